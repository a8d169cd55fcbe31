package server_test

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

func TestOneSuspensionHoldsEverywhere(t *testing.T) {
	told := newListener(t)
	s := newSociety(t, "", "name: Field Notes,", "name: Field Notes, backchannel_logout_uri: '"+told.url+"',", "organization:", "back_channel: {}\norganization:")
	ann, second, notes := s.member("ann"), s.account("anna", s.south), s.app("notes")
	s.op.api("/operators", ann.named()).has()
	ann.link(second).Submit()
	ann.api("/people").has()
	handle := s.wiki.granted(consented(ann.begin(s.wiki, nil))).NameID
	tokens := notes.logIn("scope", "openid offline_access read")
	delegated, code := s.app("agent").exchange(tokens).has(), notes.code(consented(notes.begin()))
	personal := reply{Claims: map[string]json.RawMessage{"access_token": []byte(strconv.Quote(regexp.MustCompile(`fhp_\w+`).FindString(
		consented(ann.get("/account/tokens").Submit("name", "script", "days", "7", "resource", s.url)).Body)))}}
	s.userInfo(personal).has()
	s.app("store").introspect(delegated).has("active", "true")
	ann.get("/account/activity").Want("Field Notes, passed on to Job Agent Last used 2030-01-01", "script Last used", "The wiki")
	waiting := ann.begin(s.lab, nil).Want("Share your details")

	s.op.api("/people/"+s.op.id+"/suspend", "{'reason': 'x'}").refusedWith(http.StatusConflict, "yourself")
	s.op.get("/admin/people/"+ann.id).Press("Suspend them now", "reason", "stolen password").Want("Suspended: stolen password")
	testkit.Equal(t, len(told.take()) > 0, true)
	shut := func() {
		t.Helper()
		notes.refresh(tokens).fails(http.StatusBadRequest, "invalid_grant")
		notes.redeem(code).fails(http.StatusBadRequest, "invalid_grant")
		s.app("store").introspect(delegated).inactive()
		testkit.Equal(t, fmt.Sprint(s.userInfo(tokens).status, s.userInfo(personal).status, ann.api("/people").status), "401 401 401")
		testkit.Equal(t, s.wiki.ask(handle), "UnknownPrincipal")
	}
	shut()
	s.refused(ann.pass(waiting.Submit()), "is suspended")
	s.refused(ann.get("/account"), "is suspended")
	s.lab.denied(second.begin(s.lab, nil).Want("is suspended").Click("Cancel"), saml.RequestDenied)
	s.op.api("/explain?service=notes&person=" + ann.id).has()
	for _, action := range [][2]string{{"delete", "{'confirm': true}"}, {"unlink", "{'home': '" + s.south.ID + "'}"}} {
		s.op.api("/people/"+ann.id+"/"+action[0], action[1]).refusedWith(http.StatusConflict, "as someone new")
	}
	s.op.api("/operators/remove", s.op.named()).refusedWith(http.StatusConflict, "Nobody else")

	s.op.api("/people/"+ann.id+"/resume", "").has()
	shut()
	testkit.Equal(t, second.logIn().id, ann.id)
}

func TestThePolicyItselfRefusesSomeoneWhoIsSuspended(t *testing.T) {
	r := newOIDCRig(t) // with the community off
	tokens := r.app("notes").logIn()
	_, err := r.nodes[0].DB.ExecContext(t.Context(), `UPDATE people SET status = 'suspended'`)
	testkit.Check(t, err)
	testkit.Equal(t, r.userInfo(tokens).status, http.StatusUnauthorized)
	r.refused(r.wiki.begin(nil), "is suspended")
	r.refused(r.arrive(r.wiki), "is suspended")
}

func TestAnOperatorFindsAPersonByWhateverAServiceSaw(t *testing.T) {
	s := newSociety(t, "audit_retention: 30d")
	ann := s.member("ann", sending(sent(attribute.DisplayName, "Ånn Müller")))
	a, maps := s.wiki.granted(consented(ann.begin(s.wiki, nil))), s.app("maps")
	s.portal.granted(consented(ann.begin(s.portal, nil)))
	tokens := maps.logIn()
	ann.get("/account").Press("Retire this pseudonym")
	for _, seen := range []string{a.NameID.Value, a.SessionIndex, maps.idToken(tokens).text("sub"), maps.idToken(tokens).text("sid"), ann.id + "@hub.example", "ANN@north.example"} {
		testkit.Equal(t, fmt.Sprint(seen, s.op.api("/people?q="+url.QueryEscape(seen)).each("traced", "id")), seen+"["+ann.id+"]")
	}
	testkit.Equal(t, fmt.Sprint(s.op.api("/people?q=mull+ann").each("items", "id")), "["+ann.id+"]")
	testkit.Equal(t, s.op.api("/audit?q="+s.verified(tokens.text("access_token"), s.url, "at+jwt").text("jti")).each("items", "person")[0], ann.id)

	s.clock.Advance(day)
	s.wiki.granted(consented(ann.begin(s.wiki, nil)))
	testkit.Equal(t, fmt.Sprint(s.op.api("/people/"+ann.id).each("use", "logins"), s.op.api("/usage?days=3").each("days", "logins"), s.op.api("/usage").each("services", "logins")), "[2 1 1] [0 3 1] [2 1 1]")
	for query, want := range map[string]int{"action=login": 4, "action=log": 0, "action=login.granted&from=2030-01-02": 1, "action=login&until=2030-01-02&service=maps": 1, "q=%25": 0} {
		testkit.Equal(t, len(s.op.api("/audit?person="+ann.id+"&"+query).each("items", "id")), want)
	}
	s.op.api("/audit?persn=x").refusedWith(http.StatusBadRequest, "no parameter")

	s.clock.Advance(30 * day)
	s.sweep()
	testkit.Equal(t, fmt.Sprint(len(s.op.api("/audit?action=login").each("items", "id")), len(s.op.api("/people?q="+a.NameID.Value).each("traced", "id"))), "1 0")
}

func TestAFlagIsForRulesAlone(t *testing.T) {
	s := newSociety(t, "")
	ann := s.member("ann")
	s.policy(requested + `access: [{services: [notes], deny: 'flagged()'}, {services: [maps], deny: 'flagged("other")'}]`)
	notes, maps := s.app("notes").logIn(), s.app("maps").logIn()
	s.op.api("/people/"+ann.id+"/flag", "{'flag': 'Watch'}").has()
	testkit.Equal(t, fmt.Sprint(s.userInfo(notes).status, s.userInfo(maps).names()), "401sub")
	s.refused(ann.get("/account/delete").Submit(), "only an operator")
	testkit.Equal(t, strings.Contains(ann.get("/account/export").Want("history").Body, "watch"), false)
	s.op.api("/people/"+ann.id+"/flag", "{'flag': ''}").has()
	s.userInfo(notes).has()
}

func TestAPersonCanTakeTheirDataAndGo(t *testing.T) {
	s := newSociety(t, "")
	ann, polar := s.member("zelda"), s.op.group("", "polar")
	s.op.api(polar+"/members", ann.named()).has()
	seed, codes := ann.enrol()
	tokens, old := s.app("notes").logIn("scope", "openid email offline_access"), ann.id
	export := ann.get("/account/details").Click("Download my data").Want("zelda@north.example", `"path":"polar"`, "Field Notes", "member.added", `"kind":"totp"`)
	for _, secret := range []string{seed, codes[0], s.op.id} {
		testkit.Equal(t, strings.Contains(export.Body, secret), false)
	}
	ann.get("/account/delete").Submit().Want("Your account is deleted")
	s.app("notes").refresh(tokens).fails(http.StatusBadRequest, "invalid_grant")
	for _, table := range []string{"home_identifiers", "identities", "identity_keys", "home_attributes", "consents", "memberships", "factors", "sign_ons", "authorisations", "person_logins"} {
		testkit.Equal(t, table+fmt.Sprint(s.query(`SELECT person FROM `+table+` WHERE person = '`+old+`'`)), table+"[]")
	}
	s.op.api("/people/"+old).has("status", "deleted", "name", `""`, "mail", `""`)
	testkit.Equal(t, len(s.op.api("/people?q=zelda").each("items", "id")), 0)
	testkit.Equal(t, ann.logIn().id != old, true)
}

func TestListsPageWithNoGapOrRepeat(t *testing.T) {
	s := newSociety(t, "")
	polar := s.op.group("", "polar")
	for i := range 5 {
		m := s.member(fmt.Sprint("m", i), sending(sent(attribute.DisplayName, "Same Name")))
		s.op.api(polar+"/members", m.named()).has()
		m.get("/account" + s.op.group(polar, fmt.Sprint("g", i), "'open': true")).Submit()
	}
	for path, want := range map[string]int{"/people?": 6, "/people?q=same": 5, "/groups?": 6, "/groups?q=g3": 1, polar + "/members?": 5, "/queue?": 5, "/clients?": 9, "/audit?action=member": 5, "/mail?q=asks+to": 5} {
		seen := make(map[string]bool)
		for after, pages := "", 0; pages == 0 || after != ""; pages++ {
			page := s.op.api(path + "&limit=2&after=" + after)
			var items []json.RawMessage
			testkit.Check(t, json.Unmarshal(page.has().Claims["items"], &items))
			for _, item := range items {
				testkit.Equal(t, seen[string(item)] || len(items) > 2, false)
				seen[string(item)] = true
			}
			after = page.text("next")
		}
		testkit.Equal(t, fmt.Sprint(path, len(seen)), fmt.Sprint(path, want))
	}
	s.op.get("/admin/people?status=suspended").Submit("q", "same").Want("Nobody was found")
	s.op.get("/admin/people?limit=4").Click("Next page").Want("Same Name")
}

func TestTypedTextStaysText(t *testing.T) {
	const hostile = `=cmd|"><script>alert(1)</script><img src=x>;+1`
	s := newSociety(t, "")
	ann := s.member("ann", sending(sent(attribute.DisplayName, hostile)))
	polar := s.op.get("/admin/groups").Press("Make it", "name", "polar", "title", hostile).URL.Path[len("/admin"):]
	for path, pairs := range map[string][]string{
		polar + "/settings": {"title", hostile, "description", hostile, "open", "true"}, polar + "/policy": {"text", hostile}, "/policy": {"text", hostile},
		polar + "/managers": {"person", ann.id}, polar + "/rules": {"rules", "urn:x:'=1"}, "/clients": {"client_name", hostile, "redirect_uris", "https://x.example/"},
	} {
		testkit.Equal(t, s.op.post("/admin"+path, pairs...).Status, http.StatusOK)
	}
	pages := []*testkit.Page{ann.get("/account" + polar), ann.begin(s.lab, nil)}
	pages[0].Submit("accept", "1", "note", hostile+"\r\nBcc: x@evil.example")
	offer := ann.get("/account/factors/app")
	offer.Submit("code", s.code(offer.Element("key")), "label", hostile)
	pages = append(pages, ann.get("/account/factors"), ann.get("/account/details"), ann.get("/account/logins"), ann.get("/account/groups"), ann.get("/policies/hub/1"), s.op.get("/admin/queue"))
	s.op.get("/admin/queue").Press("Approve")
	s.op.post("/admin/people/"+ann.id+"/suspend", "reason", hostile)
	for _, path := range []string{"/people", "/people/" + ann.id, "/groups", polar, polar + "/members", "/clients", "/audit", "/mail", "/policy"} {
		pages = append(pages, s.op.get("/admin"+path))
	}
	for _, page := range pages {
		if page.Want(hostile); strings.Contains(page.Body, "<script>alert") || strings.Contains(page.Body, "<img src=x") {
			t.Errorf("%s has it as markup", page.URL)
		}
	}
	s.refused(s.op.post("/admin"+polar+"/settings", "title", "a\r\nBcc: x"), "one line")
	s.refused(s.op.get("/admin/people?q=%00"), "not text")
	s.op.api(polar+"/settings", `{'title': 'a\u0000'}`).refusedWith(http.StatusBadRequest, "UTF-8")

	export := s.op.get("/admin/audit").Click("Export").Want("cmd|").Body
	for _, comma := range []rune{',', ';', '\t'} {
		reader := csv.NewReader(strings.NewReader(export))
		reader.Comma, reader.LazyQuotes, reader.FieldsPerRecord = comma, true, -1
		rows, err := reader.ReadAll()
		testkit.Check(t, err)
		for _, cell := range slices.Concat(rows...) {
			if strings.IndexAny(strings.TrimSpace(cell), "=+-@") == 0 {
				t.Errorf("%q is a formula", cell)
			}
		}
	}
	for line := range strings.Lines(s.log.String()) {
		testkit.Equal(t, strings.HasPrefix(line, "time=") && !strings.Contains(line, "script"), true)
	}
}
