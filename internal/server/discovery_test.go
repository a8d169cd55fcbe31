package server_test

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/trusttest"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

const back = "https://sp.example/back"

// newDiscovery gives a function that opens the page for a service, with more of a query.
func newDiscovery(t *testing.T) func(service, query string) *testkit.Page {
	t.Helper()
	t.Parallel()
	o := newOperator(t, "metadata: {sources: [{path: local}]}\ndiscovery: {filters: [{services: [urn:picky], select: {entities: [urn:b]}}]}",
		trusttest.IdPs(t, "a b c d")+trusttest.With(trusttest.IdPs(t, "hidden"), entity.Category, entity.HideFromDiscovery)+
			trusttest.SP(t, "urn:s", "Sigma &lt;b>")+trusttest.SP(t, "urn:picky", "Picky")+
			testkit.Replace(t, trusttest.SP(t, "urn:mute", "Mute"), `discovery-protocol" Location`, `other" Location`))
	browser := testkit.NewBrowser(t)
	return func(service, query string) *testkit.Page {
		return browser.Get(o.url + "/discovery?entityID=" + service + "&" + query)
	}
}

func offered(page *testkit.Page) string {
	return strings.ReplaceAll(strings.Join(page.Buttons("home"), " "), "urn:", "")
}

func TestDiscoveryReturnsTheChoiceAsTheProtocolSays(t *testing.T) {
	open := newDiscovery(t)
	testkit.Equal(t, open("urn:s", "isPassive=true").URL.String(), back)
	page := open("urn:s", "").Want("Log in to Sigma <b> with")
	testkit.Equal(t, offered(page), "a b c d")
	testkit.Equal(t, page.Submit("home", "urn:b").URL.String(), back+"?entityID=urn%3Ab")
	page = open("urn:s", "returnIDParam=idp&return="+url.QueryEscape(back+"?target=ss%3Amem&x=1"))
	testkit.Equal(t, page.Submit("q", "ann@c.example").Submit().URL.String(), back+"?target=ss%3Amem&x=1&idp=urn%3Ac")
	testkit.Equal(t, open("urn:s", "isPassive=true").URL.String(), back+"?entityID=urn%3Ac")
}

func TestDiscoveryNeverSendsPeopleWhereTheMetadataDoesNot(t *testing.T) {
	open := newDiscovery(t)
	refused := func(page *testkit.Page, cause string) {
		t.Helper()
		testkit.Equal(t, page.Want(cause).Status/100, 4)
	}
	for _, address := range []string{
		"https://evil.example/back", back + "/../x", back + "x", back + "#?", back + "@evil.example", "http://sp.example/back", "//sp.example/back", "javascript:x//" + back,
	} {
		refused(open("urn:s", "isPassive=true&return="+url.QueryEscape(address)), "is not a DiscoveryResponse")
	}
	refused(open("urn:s", "return="+back+"&return=https://evil.example"), "given twice")
	refused(open("urn:s", "return="+url.QueryEscape(back+"?entityID=urn:a")), "already has the parameter")
	refused(open("urn:s", "return="+back+"?target=a;b"), "semicolon")
	refused(open("urn:s", "policy=urn:many"), "the only policy")
	refused(open("urn:s", "isPassive=yes"), "neither true nor false")
	refused(open("urn:mute", ""), "no idpdisc:DiscoveryResponse")
	refused(open("urn:a", ""), "not connected")
	refused(open("urn:stranger", "return="+back), "not connected")
	refused(open("urn:s", "").Submit("home", "urn:s"), "cannot be used")
	refused(open("urn:s", "").Submit("csrf", open("urn:picky", "").Field("csrf")), "did not come from this site")
}

func TestDiscoveryRemembersThreeChoicesUntilAskedToForget(t *testing.T) {
	open := newDiscovery(t)
	for _, home := range []string{"urn:a", "urn:c", "urn:b", "urn:d", "urn:b"} {
		open("urn:s", "").Submit("home", home)
	}
	page := open("urn:s", "").Want("Used before")
	testkit.Equal(t, offered(page), "b d c a")
	page = page.Submit("home", "", "forget", "yes")
	testkit.Equal(t, fmt.Sprint(offered(page), strings.Contains(page.Text(), "Used before")), "a b c dfalse")
}

func TestHintsAndAServicesFilter(t *testing.T) {
	open := newDiscovery(t)
	for query, want := range map[string]string{
		"aarc_idp_hint=urn:a&idphint=urn:b":                             "urn:a",
		"aarc_idp_hint=urn:hidden":                                      "urn:hidden",
		"aarc_idp_hint=" + url.QueryEscape("urn:c?aarc_idp_hint=urn:x"): "urn:c",
		"idphint=urn%253Ad,urn:unknown":                                 "urn:d",
	} {
		testkit.Equal(t, open("urn:s", query).URL.Query().Get("entityID"), want)
	}
	testkit.Equal(t, offered(open("urn:s", "idphint=urn:d,urn:b").Want("Suggested")), "d b a c")
	testkit.Equal(t, offered(open("urn:s", "aarc_idp_hint=urn:unknown")), "a b c d")

	open("urn:s", "").Submit("home", "urn:a")
	page := open("urn:picky", "aarc_idp_hint=urn:a")
	testkit.Equal(t, offered(page)+offered(page.Submit("q", "a.example")), "b")
	testkit.Equal(t, page.Submit("home", "urn:a").Status, http.StatusBadRequest)
	testkit.Equal(t, open("urn:picky", "isPassive=true").URL.String(), back)
}

func TestTheHubsOwnLoginTakesHintsAndFilters(t *testing.T) {
	r := newRig(t, "login:\n", "discovery: {filters: [{services: ['https://portal.example/sp'], select: {where: '\"south.example\" in scopes'}}]}\nlogin:\n")
	hinted := func(s *service, h *home) *testkit.Page {
		return r.browser.Get(s.link(s.message(nil, nil), nil) + "&aarc_idp_hint=" + url.QueryEscape(h.ID))
	}
	r.wiki.granted(r.north.answer(hinted(r.wiki, r.north)).Submit())
	// Neither the sign-on at north nor a hint gets round the portal's filter.
	r.south.request(r.portal.begin(nil))
	r.south.request(hinted(r.portal, r.north))
}

func TestASoleHomeIsUsedEvenIfItIsHidden(t *testing.T) {
	r := newRig(t)
	r.withdraw(&r.south.Entity)
	r.north.Attributes = entity.Attributes{{Name: entity.Category, Values: saml.Texts(entity.HideFromDiscovery)}}
	r.publish(&r.north.Entity)
	r.wiki.granted(r.north.answer(r.wiki.begin(nil)).Submit())
}
