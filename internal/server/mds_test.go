package server_test

import (
	"encoding/json"
	"fmt"
	"io"
	"mime"
	"mime/multipart"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/trust/mds"
	"github.com/fedhub/fedhub/internal/trust/trusttest"
)

func token(federation string) string { return federation + "-0123456789abcdef0123456789abcdef" }

func newMDS(t *testing.T, more string) *operator {
	t.Helper()
	t.Parallel()
	return newOperator(t, `mds:
  federations:
    - {name: north, certs: [north.crt], token: `+token("north")+`, registrar: "urn:federation"}
    - {name: south, certs: [south.crt], token: `+token("south")+"}\n"+more, "")
}

func (o *operator) publish(federation, path, document string) answer {
	return o.send(http.MethodPost, "/mds/"+path, document, "Authorization", "Bearer "+token(federation))
}

func (o *operator) mustPublish(federation, document string) string {
	o.Helper()
	if got := o.publish(federation, federation, document); got.status != http.StatusOK {
		o.Fatal(got.body)
	}
	return document
}

// outcome gives an answer's status, and its reason if it is a fault.
func (a answer) outcome() string {
	var fault mds.Fault
	if json.Unmarshal([]byte(a.body), &fault) != nil {
		return fmt.Sprint(a.status)
	}
	return strings.TrimSpace(fmt.Sprint(a.status, " ", fault.Reason))
}

func (o *operator) matches(query string) string {
	var found []struct {
		Federation string `json:"federation"`
		EntityID   string `json:"entity_id"`
	}
	got := o.get("/mds/"+query, "Accept", "application/json")
	if json.Unmarshal([]byte(got.body), &found) != nil {
		return got.outcome()
	}
	return fmt.Sprint(found)
}

func (o *operator) alone(signer, entity string) string {
	return trusttest.Sign(o, signer, trusttest.Alone(trusttest.Until(entity, o.clock.Now().Add(day))))
}

func TestTheMDSForwardsDocumentsUntouchedFromEveryNode(t *testing.T) {
	o := newMDS(t, "")
	second := o.node()
	const id = "https://b.example/idp/"
	north := o.mustPublish("north", "\uFEFF<!-- as sent -->\r\n"+o.edition("north", trusttest.IdPs(t, "a shared"))+strings.Repeat("\n", 3<<20))
	south := o.mustPublish("south", o.alone("south", trusttest.IdP(t, id, "B", "shared.example")))
	o.Server = second
	o.after(0)
	for path, want := range map[string]string{"north": north, "north/urn:a": north, "?netID=ann@a.example": north, "south/" + url.PathEscape(id): south} {
		testkit.Equal(t, o.get("/mds/"+path).body == want, true)
	}

	both := o.get("/mds/?homeDomain=shared.example")
	_, parameters, err := mime.ParseMediaType(both.Get("Content-Type"))
	testkit.Check(t, err)
	parts := multipart.NewReader(strings.NewReader(both.body), parameters["boundary"])
	for _, want := range []string{"north" + north, "south" + south} {
		part, err := parts.NextPart()
		testkit.Check(t, err)
		content, err := io.ReadAll(part)
		testkit.Equal(t, err == nil && part.Header.Get("Federation")+string(content) == want, true)
	}

	o.clock.Advance(day)
	testkit.Equal(t, o.matches("?homeDomain=shared.example"), "[{north urn:shared}]")
}

func TestMDSLocators(t *testing.T) {
	o := newMDS(t, "")
	pattern := testkit.Replace(t, trusttest.IdP(t, "urn:p", "P", `.+\.p\.example`), "<shibmd:Scope>", `<shibmd:Scope regexp="true">`)
	o.mustPublish("north", o.edition("north", trusttest.IdPs(t, "a geant:b")+pattern))
	o.mustPublish("south", o.edition("south", trusttest.With(trusttest.IdPs(t, "c"), "urn:locator", "urn:geant:c")))
	const invalid, absent = "400 InvalidQueryParameters", "404 InvalidQueryParameters"
	for query, want := range map[string]string{
		"?homeDomain=A.example":                 "[{north urn:a}]",
		"?homeDomain=cs.p.example":              "[{north urn:p}]",
		"?netID=ann@c.example&version=2.0":      "[{south urn:c}]",
		"?URN=URN:Geant:b&URN=urn:geant:c":      "[{north urn:geant:b} {south urn:c}]",
		"south?homeDomain=c.example":            "[{south urn:c}]",
		"north?homeDomain=c.example":            absent,
		"?homeDomain=cs.p.example.evil.example": absent,
		"?URN=urn:geant:B":                      absent,
		"north/urn:c":                           absent,
		"east":                                  absent,
		"":                                      invalid,
		"?netID=ann":                            invalid,
		"?homeDomain=":                          invalid,
		"?colour=red":                           invalid,
		"?homeDomain=a.example&homeDomain=%zz":  invalid,
		"?homeDomain=a.example&version=1.1":     "400 IncompatibleVersions",
	} {
		testkit.Equal(t, query+" "+o.matches(query), query+" "+want)
	}
}

func TestTheMDSRefusesWithTheArchitecturesReasons(t *testing.T) {
	o := newMDS(t, "")
	x := trusttest.IdPs(t, "x")
	older := o.edition("north", x)
	held := o.mustPublish("north", o.after(time.Hour).edition("north", trusttest.IdPs(t, "a")))
	o.mustPublish("south", o.edition("south", trusttest.IdPs(t, "s")))
	good := o.edition("north", x)
	north := func(document string) answer { return o.publish("north", "north", document) }
	for i, c := range []struct {
		want string
		got  answer
	}{
		{"401 InvalidCredentials", o.send(http.MethodPost, "/mds/north", good)},
		{"401 InvalidCredentials", o.publish("guess", "north", good)},
		{"403 InvalidCredentials", o.publish("south", "north", good)},
		{"403 InvalidCredentials", o.send(http.MethodDelete, "/mds/north/urn:a", "", "Authorization", "Bearer "+token("south"))},
		{"403 TrustError", north(o.edition("south", x))},
		{"403 TrustError", north(trusttest.Aggregate(o.clock.Now(), x))},
		{"403 TrustError", north(testkit.Replace(t, good, "urn:x", "urn:y"))},
		{"403 TrustError", north(trusttest.Sign(t, "north", testkit.Group("", x)))},
		{"403 TrustError", north(o.edition("north", testkit.Replace(t, x, "urn:federation", "urn:abroad")))},
		{"403 TrustError", north(o.edition("north", trusttest.IdPs(t, "s")))},
		{"403 TrustError", north(o.edition("north", x+strings.NewReplacer("urn:federation", "urn:abroad", " protocol", ` WantAuthnRequestsSigned="yes" protocol`).Replace(x)))},
		{"403 TrustError", north(o.edition("north", testkit.Replace(t, x, "urn:federation", "")))},
		{"400 ExpiredMessage", north(older)},
		{"400 ExpiredMessage", north(o.alone("north", testkit.Replace(t, x, "</Extensions>", `<mdrpi:PublicationInfo publisher="p" creationInstant="2030-01-01T12:00:00Z"/></Extensions>`)))},
		{"400 ExpiredMessage", north(trusttest.Sign(t, "north", trusttest.Aggregate(o.clock.Now().Add(-8*day), x)))},
		{"400 MalformedMessage", north(good[:len(good)-30])},
		{"400 MalformedMessage", north("<html/>")},
		{"400 MalformedMessage", north("")},
		{"400 MalformedMessage", north(o.edition("north", ""))},
		{"400 IncompatibleVersions", north(`<SiteGroup xmlns="urn:mace:shibboleth:1.0"/>`)},
		{"400 InvalidQueryParameters", o.publish("north", "north/urn:y", o.alone("north", x))},
	} {
		if c.got.outcome() != c.want {
			t.Errorf("case %d: got %d %s, want %s", i, c.got.status, c.got.body, c.want)
		}
	}
	testkit.Equal(t, o.after(0).get("/mds/north").body, held)
}

func TestAnEntityBelongsToTheFederationThatPublishedItFirst(t *testing.T) {
	o := newMDS(t, signing+"  sources: [{mds: south}, {mds: north}]\nmdq: {}\n")
	o.mustPublish("north", o.edition("north", trusttest.IdPs(t, "a b")))
	south := o.edition("south", trusttest.IdPs(t, "c")+trusttest.IdP(t, "urn:a", "Moved", "a.example"))
	testkit.Equal(t, strings.Contains(o.publish("south", "south", south).body, "another federation published it first"), true)
	testkit.Equal(t, o.matches("?homeDomain=a.example")+o.signed(entities + "urn:a").Entries[0].Name.In().Value, "[{north urn:a}]a")

	testkit.Equal(t, o.send(http.MethodDelete, "/mds/north/urn:a", "", "Authorization", "Bearer "+token("north")).outcome(), "200")
	testkit.Equal(t, o.get(entities+"urn:a").status, http.StatusNotFound)
	o.mustPublish("south", south)
	testkit.Equal(t, o.matches("?homeDomain=a.example")+o.signed(entities + "urn:a").Entries[0].Name.In().Value, "[{south urn:a}]Moved")

	// One entity is added to an aggregate, and the next aggregate replaces both.
	o.mustPublish("north", o.alone("north", trusttest.IdPs(t, "d")))
	testkit.Equal(t, o.after(0).matches("north"), "[{north urn:b} {north urn:d}]")
	o.mustPublish("north", o.edition("north", trusttest.IdPs(t, "e")))
	testkit.Equal(t, o.matches("north"), "[{north urn:e}]")
}

func TestAnAggregateThatIsSentAgainUndoesNothing(t *testing.T) {
	o := newMDS(t, "")
	aggregate := o.mustPublish("north", o.edition("north", trusttest.IdPs(t, "a b")))
	o.after(time.Minute).send(http.MethodDelete, "/mds/north/urn:a", "", "Authorization", "Bearer "+token("north"))
	testkit.Equal(t, o.publish("north", "north", aggregate).outcome(), "400 ExpiredMessage")

	aggregate = o.mustPublish("north", o.edition("north", trusttest.IdPs(t, "b")))
	o.after(time.Minute).mustPublish("north", o.alone("north", trusttest.IdPs(t, "c")))
	testkit.Equal(t, o.publish("north", "north", aggregate).outcome(), "400 ExpiredMessage")
	testkit.Equal(t, o.matches("north"), "[{north urn:b} {north urn:c}]")
	testkit.Equal(t, o.after(day).status().Sources[0].Health, "ok") // though urn:c has expired
}

func TestAPeeringPointPushesEachEditionUntilItArrives(t *testing.T) {
	service, way := newMDS(t, ""), trusttest.NewOrigin(t)
	point := newOperator(t, `metadata:
  signing: {key: north.key, cert: north.crt}
  sources: [{path: local}]
  feeds: [{name: up, push: {url: "`+way.URL+`/mds/north", token: `+token("north")+`}}]`, trusttest.IdPs(t, "a"))
	testkit.Equal(t, strings.Contains(point.after(0).status().Feeds[0].PushError, "status 404"), true)
	way.Handle(service.Handler.ServeHTTP)
	point.after(time.Second).after(time.Minute).after(time.Hour)
	testkit.Equal(t, len(way.Requests()), 2)
	testkit.Equal(t, service.get("/mds/north").body, point.get("/feeds/up.xml").body)

	service.after(day + time.Hour)
	testkit.Equal(t, point.after(day).status().Feeds[0].Pushed, point.clock.Now())
	testkit.Equal(t, trusttest.Verified(t, "north", service.get("/mds/north").body, point.clock.Now()).Created, point.clock.Now())
}
