package server_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/trusttest"
)

const entities = "/mdq/entities/"

func TestMDQFindsEachEntityExactly(t *testing.T) {
	t.Parallel()
	ids := []string{
		"https://a.example", "https://a.example/", "https://a.example/m", "https://a.example/m.xml", "https://a.example/m.json",
		"https://a.example//x/../y", "https://a.example/?q=1#f", "urn:a+b", "urn:a b", "urn:a%2Fb", "urn:a/b", "urn:é",
	}
	var all strings.Builder
	for _, id := range ids {
		all.WriteString(testkit.IdP(id, "X"))
	}
	o := newOperator(t, local+"mdq: {}", all.String())
	for _, id := range ids {
		for _, spelling := range []string{url.PathEscape(id), strings.ReplaceAll(url.QueryEscape(id), "+", "%20"), entity.SHA1(id), url.PathEscape(entity.SHA1(id))} {
			got := o.signed(entities + spelling)
			testkit.Equal(t, got.Single && got.Entries[0].ID == id, true)
		}
	}
	testkit.Equal(t, len(o.signed("/mdq/entities").Entries), len(ids))
	testkit.WantSchemaValid(t, []byte(o.get(entities+"urn:a+b").body))
}

func TestMDQStatusesAndHeaders(t *testing.T) {
	t.Parallel()
	invalid := testkit.Replace(t, trusttest.IdPs(t, "invalid"), "<SingleSignOn", "<Stray/><SingleSignOn")
	o := newOperator(t, local+"mdq: {select: {roles: [idp]}}", trusttest.IdPs(t, "a")+invalid+trusttest.SP(t, "urn:s", "S"))
	const a = entities + "urn:a"
	plain, zipped := o.get(a, "Accept", entity.MediaType), o.get(a, "Accept-Encoding", "gzip")
	testkit.Equal(t, fmt.Sprint(plain.Get("Content-Type"), plain.Values("Vary"), plain.Get("Cache-Control"), plain.Get("Content-Length"), plain.Get("Last-Modified")),
		fmt.Sprint(entity.MediaType, "[Accept Accept-Encoding]max-age=3600", fmt.Sprint(len(plain.body)), "Tue, 01 Jan 2030 12:00:00 GMT"))
	testkit.Equal(t, zipped.Get("Content-Encoding")+trusttest.IDs(trusttest.Verified(t, "hub", zipped.body, testkit.Epoch)), "gzipa")
	testkit.Equal(t, zipped.Get("ETag") != plain.Get("ETag"), true)
	testkit.Equal(t, o.get(a, "Accept-Encoding", "gzip", "If-Match", `"other"`).Get("Content-Length"), "")
	testkit.Equal(t, o.get(entities+"urn:b").Get("Cache-Control"), "max-age=60")
	testkit.Equal(t, o.signed("/mdq/entities").Single, true) // one entity is never wrapped
	testkit.Equal(t, o.get("/mdq/signer.crt").body, string(testkit.Read(t, o.dir+"/hub.crt")))
	for i, c := range []struct {
		want int
		got  answer
	}{
		{304, o.get(a, "If-None-Match", plain.Get("ETag"))},
		{200, o.get(a, "If-None-Match", `"other"`)},
		{200, o.get(a, "Accept", "text/html, */*;q=0.1")},
		{406, o.get(a, "Accept", "text/html")},
		{406, o.get(a, "Accept-Charset", "iso-8859-1")},
		{405, o.send(http.MethodPost, a, "")},
		{404, o.get(entities + "urn:A")},
		{404, o.get(entities + "urn:s")},
		{404, o.get(entities + "urn:invalid")},
		{404, o.get(entities + entity.SHA1("urn:b"))},
		{400, o.get(entities + "{sha1}abc")},
	} {
		if c.got.status != c.want {
			t.Errorf("case %d: status %d, want %d", i, c.got.status, c.want)
		}
	}
	old, response := httptest.NewRequestWithContext(t.Context(), http.MethodGet, a, http.NoBody), httptest.NewRecorder()
	old.ProtoMinor, old.RemoteAddr = 0, "127.0.0.1:1"
	o.Handler.ServeHTTP(response, old)
	testkit.Equal(t, response.Code, http.StatusHTTPVersionNotSupported)
}

func TestMDQAnswersAreAlikeOnAllNodesAndNeverStale(t *testing.T) {
	t.Parallel()
	const a = entities + "urn:a"
	o := newOperator(t, local+"mdq: {}", trusttest.IdPs(t, "a b"))
	tag := o.get(a).Get("ETag")
	o.Server = o.after(time.Hour).node()
	testkit.Equal(t, o.get(a).Get("ETag"), tag)
	for range 10 {
		testkit.Equal(t, o.after(day).signed(a).ValidUntil.Sub(o.clock.Now()) >= 6*day, true)
	}
	o.signed(entities + "urn:b")
	testkit.Write(t, o.dir, "local/all.xml", testkit.Group("", trusttest.Until(trusttest.IdP(t, "urn:a", "Renamed", "a.example"), o.clock.Now().Add(time.Minute))))
	testkit.Equal(t, o.after(0).signed(a).Entries[0].Name.In().Value, "Renamed")
	testkit.Equal(t, o.get(a).Get("Cache-Control"), "max-age=60")
	testkit.Equal(t, o.get(entities+"urn:b").status, http.StatusNotFound)
	o.clock.Advance(time.Minute)
	testkit.Equal(t, o.get(a).status, http.StatusNotFound)
}

func TestMDQSearchGivesTheJSONOfDiscoveryClients(t *testing.T) {
	t.Parallel()
	o := newOperator(t, local+"mdq: {}\ndiscovery: {filters: [{services: [urn:s], select: {entities: [urn:b]}}]}",
		trusttest.IdP(t, "urn:a", "Université &lt;A>", "ua.example")+trusttest.IdP(t, "urn:b", "University B", "ub.example")+trusttest.SP(t, "urn:s", "University Shop")+
			trusttest.With(trusttest.IdP(t, "urn:hidden", "University H", "uh.example"), entity.Category, entity.HideFromDiscovery))
	const want = `{"entityID":"urn:a","entity_id":"urn:a","id":"%s","auth":"saml","type":"idp","title":"Université \u003cA\u003e","descr":"",` +
		`"title_langs":{"en":"Université \u003cA\u003e"},"descr_langs":{},"hidden":"false","scope":"ua.example","domain":"ua.example","name_tag":"UA",` +
		`"registrationAuthority":"urn:federation","md_source":["local"]}`
	one := fmt.Sprintf(want, entity.SHA1("urn:a"))
	found := o.get(entities + "?q=UNIVERSIT%C3%89")
	testkit.Equal(t, found.body+found.Get("Content-Type")+found.Get("Access-Control-Allow-Origin"), "["+one+"]application/json*")
	testkit.Equal(t, o.get(entities+entity.SHA1("urn:a")+".json").body, one)
	for query, want := range map[string]string{"?q=univ": "[{urn:a} {urn:b}]", "": "[{urn:a} {urn:b}]", "?q=univ&entityID=urn:s": "[{urn:b}]", "?q=zzz": "[]"} {
		var results []struct{ EntityID string }
		testkit.Check(t, json.Unmarshal([]byte(o.get("/mdq/entities"+query, "Accept", "application/json").body), &results))
		testkit.Equal(t, fmt.Sprint(results, results != nil), want+" true")
	}
}

func TestOneHubFollowsAnothersMDQ(t *testing.T) {
	t.Parallel()
	upstream := newOperator(t, local+"mdq: {}", trusttest.IdPs(t, "a b"))
	o := newOperator(t, signing+`  sources: [{path: local}, {mdq: "`+upstream.url+`/mdq", certs: [hub.crt]}]
  feeds: [{name: all}]
mdq: {}`, trusttest.IdPs(t, "own"))
	testkit.Equal(t, trusttest.IDs(o.signed(entities+"urn:a"), o.signed(entities+entity.SHA1("urn:b"))), "a b")
	testkit.Equal(t, o.get(entities+"urn:c").status, http.StatusNotFound)
	testkit.Equal(t, trusttest.IDs(o.after(0).signed("/feeds/all.xml")), "own") // a feed does not depend on who has asked

	testkit.Write(t, upstream.dir, "local/all.xml", testkit.Group("", trusttest.IdPs(t, "b")))
	upstream.after(time.Hour)
	testkit.Equal(t, o.after(time.Hour).get(entities+"urn:a").status, http.StatusNotFound)
}
