package server_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/config"
	"github.com/fedhub/fedhub/internal/server"
	"github.com/fedhub/fedhub/internal/testkit"
)

// These tests are named after the sections of GÉANT2's Identity Provider Design (DS3.14.1).

func TestMust_2_1_EachGuestBelongsToOneAuthority(t *testing.T) {
	r := newGuests(t, "")
	gina, bob, other := r.guest("gina"), r.member("bob"), r.authority("other")
	r.op.api(other+"/administrators", bob.named()).has()
	bob.api(campus+"/guests").refusedWith(http.StatusForbidden, "only for")
	bob.api(other+"/guests/gina").refusedWith(http.StatusNotFound, "no guest")
	for action, body := range map[string]string{
		"": changeBody("gina"), "/reset": "", "/suspend": "{'reason': 'x'}", "/resume": "", "/delete": "{'confirm': true}", "/entitlements": "{'value': 'x'}", "/entitlements/remove": "{'value': 'x'}",
	} {
		bob.api(other+"/guests/gina"+action, body).refusedWith(http.StatusNotFound, "no guest")
	}
	found := bob.api(other + "/guests?q=" + gina.id)
	testkit.Equal(t, len(found.each("traced", "login"))+len(bob.api(other+"/guests?q=gina").each("items", "login")), 0)
	testkit.Equal(t, fmt.Sprint(bob.api("/authorities").each("items", "id")), "[other]")
	r.apply("Gus")
	request := r.ada.api("/queue").each("items", "id")[0]
	bob.api(other+"/guests", guestBody("gus", "'request': '"+request+"'")).refusedWith(http.StatusNotFound, "no request")
	bob.api("/queue/"+request, "{'approve': false}").refusedWith(http.StatusForbidden, "someone else")
	testkit.Equal(t, len(bob.api("/queue").each("items", "id")), 0)
	r.op.api(campus+"/delete", "{'confirm': true}").refusedWith(http.StatusConflict, "still has accounts")
	r.op.api(other+"/delete", "{'confirm': true}").has()
	testkit.Equal(t, bob.heard("You are no longer an administrator"), 1)
}

func TestMust_2_1_NobodyRegistersThemselves(t *testing.T) {
	r := newGuests(t, "")
	r.apply("Gus").Want("Your request is made")
	r.apply("Gus").Want("Your request is made")
	testkit.Equal(t, fmt.Sprint(r.query(`SELECT count(*) FROM guests`), len(r.inbox("gus@field.example")), r.ada.heard("Gus Berg asks to get a guest account")), "[0] 0 1")
	r.ada.api("/queue/"+r.ada.api("/queue").each("items", "id")[0], "{'approve': true}").refusedWith(http.StatusBadRequest, "how you checked")

	unvetted := r.ada.get("/admin/queue").Want("I core ice.", "not checked").Click("Check and approve").Submit("login", "gus", "projects", "Ice Cores")
	unvetted.Want("How you checked who they are is missing").Submit("vetted", "Called the station.").Want("on its way to gus@field.example")
	r.ada.get("/admin"+campus+"/guests/gus").Want("Called the station.", "Gus Berg <gus@field.example>, by ada of north.example on 1 January 2030", "ice-cores")
	r.ada.get("/admin/queue").Want("Nothing is waiting")

	r.ada.api(campus+"/guests/gus", changeBody("gus")).refusedWith(http.StatusBadRequest, "How you checked")
	testkit.Equal(t, fmt.Sprint(r.ada.api(campus+"/guests/gus", changeBody("gus", "'vetted': 'deed poll'")).has().status, r.ada.api(campus+"/guests/gus").each("vettings", "how")), "204 [Called the station. deed poll]")

	r.apply("Hal")
	r.ada.get("/admin/queue").Press("Decline", "note", "Use your university's login.")
	testkit.Equal(t, strings.Contains(r.inbox("hal@field.example")[0].Body, "was declined. Whoever decided wrote:\n\nUse your"), true)
}

func TestMust_2_1_AssuranceFollowsTheAuthoritysPractice(t *testing.T) {
	r := newGuests(t, "")
	charter := func(proofing string) string {
		return "{'name': 'Campus', 'domains': ['field.example'], 'practice': 'See a passport.', 'days': 30, 'unlisted': false, 'proofing': '" + proofing + "'}"
	}
	level := func(m *member) bool { return strings.Contains(r.told(m, attribute.Assurance, ""), "/IAP/medium") }
	early := r.guest("early")
	r.ada.api(campus+"/settings", charter("high")).refusedWith(http.StatusForbidden, "operator")
	r.op.api(campus+"/settings", charter("medium")).has()
	r.ada.get("/admin" + campus + "/new-guest").Want("The rule here: See a passport.")
	late := r.guest("late")
	testkit.Equal(t, fmt.Sprint(level(early), level(late)), "false true")
	r.ada.api(campus+"/guests/early", changeBody("early", "'vetted': 'saw a passport'")).has()
	testkit.Equal(t, level(early), true)
	r.op.api(campus+"/settings", charter("low")).has()
	testkit.Equal(t, level(late), false)
}

func TestMust_2_1_CredentialsReachTheRegisteredPerson(t *testing.T) {
	r := newGuests(t, "")
	for i, address := range []string{"a@elsewhere.example", "a@field.example.org", "a@myfield.example", "a%evil.example@field.example"} {
		body := func(more ...string) string {
			return guestBody(fmt.Sprint("out", i), append(more, "'email': '"+address+"'")...)
		}
		r.ada.api(campus+"/guests", body("'delivery': 'link'")).refusedWith(http.StatusConflict, "no link can go there")
		r.ada.api(campus+"/guests", body()).has("delivery", "password")
		r.forgot(address).Want("Look in your mail")
		testkit.Equal(t, len(r.inbox(address)), 0)
	}
	r.ada.api(campus+"/guests", guestBody("sub", "'email': 'Sub@LAB.field.example'")).has("delivery", "link", "password", "")

	r.ada.api(campus+"/guests", guestBody("gina")).has()
	link := r.mailed("gina")
	r.browser.Get(link).Want("Choose your password") // as a mail scanner does
	second := r.browser.Get(link)
	r.choose(link, goodPassword).Want("Your password is set")
	r.refused(second.Submit("new", nextPassword, "again", nextPassword), "no longer works")

	r.ada.api(campus+"/guests", guestBody("moved")).has()
	r.ada.api(campus+"/guests/moved", changeBody("other", "'vetted': 'x'")).has()
	r.refused(r.browser.Get(r.mailed("moved")), "no longer works")
	r.ada.api(campus+"/guests", guestBody("slow")).has()
	r.clock.Advance(14 * day)
	r.refused(r.browser.Get(r.mailed("slow")), "no longer works")
}

func TestMust_2_1_AnAccountCanBeBlockedWhileItIsInvestigated(t *testing.T) {
	r := newGuests(t, "")
	gina, linked := r.guest("gina"), r.account("georgina", r.south)
	gina.link(linked).Submit()
	for _, seen := range []string{r.told(gina, attribute.PairwiseID, ""), "gina@guests.hub.example", gina.id + "@guests.hub.example"} {
		testkit.Equal(t, fmt.Sprint(r.ada.api(campus+"/guests?q="+seen).each("traced", "email")), "[gina@field.example]")
	}
	r.ada.get("/admin"+campus+"/guests/gina").Want("login.granted", "The portal").Press("Suspend them now", "reason", "scanning").Want("Suspended: scanning")
	r.refused(gina.get("/account"), "is suspended")
	r.refused(linked.get("/account"), "is suspended")
	r.forgot("gina")
	testkit.Equal(t, gina.heard("Choose a new password"), 0)
	r.ada.get("/admin" + campus + "/guests/gina").Press("Lift").Want("can log in again")
	gina.logIn()
}

func TestMust_2_1_AServiceAdministratorCanBlockAnyoneAtOnce(t *testing.T) {
	r := newGuests(t, "")
	gina := r.guest("gina")
	r.op.api(campus+"/guests/gina/suspend", "{'reason': 'police matter'}").has()
	r.refused(gina.begin(r.all, nil), "is suspended")
	testkit.Equal(t, r.ada.heard("An operator has suspended your guest gina"), 1)
	r.ada.api(campus+"/guests/gina").has("status", "suspended", "reason", "")
	for action, body := range map[string]string{"resume": "", "suspend": "{'reason': 'mine now'}", "delete": "{'confirm': true}"} {
		r.ada.api(campus+"/guests/gina/"+action, body).refusedWith(http.StatusForbidden, "only an operator")
	}
	r.op.api(campus+"/guests/gina/delete", "{'confirm': true}").has()
	r.op.api("/people/"+r.ada.id+"/suspend", "{'reason': 'x'}").has()
	testkit.Equal(t, r.ada.api(campus+"/guests").status, http.StatusUnauthorized)
}

func TestMust_2_1_OnlyAResourcesOwnerCanAskForItsValues(t *testing.T) {
	r := newGuests(t, "")
	gina, owen, rita := r.guest("gina"), r.owner("owen", "lab"), r.owner("rita", "lab-2")
	r.refused(rita.get("/account/resource").Submit("name", "LAB", "title", "x"), "has been, a resource called lab")
	ask := func(value string) string { return "{'guest': 'Gina@guests.hub.example', 'value': '" + value + "'}" }
	rita.api("/resources/lab/requests", ask("read")).refusedWith(http.StatusForbidden, "only for")
	for _, value := range []string{guestURN + "lab-2:read", groupURN + "polar", "urn:mace:dir:entitlement:common-lib-terms"} {
		owen.api("/resources/lab/requests", ask(value)).refusedWith(http.StatusForbidden, "begin with")
	}
	for _, value := range []string{"", "../lab-2:read", "a#b", "a%3Ab", "a::b"} {
		owen.api("/resources/lab/requests", ask(value)).refusedWith(http.StatusBadRequest, "A value is")
	}
	owen.api("/resources/lab/requests", ask("read")).has()
	owen.api("/resources/lab/requests", ask("write")).has()
	requests := r.ada.api("/queue").each("items", "id")
	owen.api("/queue/"+requests[0], "{'approve': true}").refusedWith(http.StatusForbidden, "someone else")
	testkit.Equal(t, r.told(gina, attribute.Entitlement, guestURN), "")
	r.ada.api("/queue/"+requests[0], "{'approve': true}").has()
	testkit.Equal(t, fmt.Sprint(len(strings.Fields(r.told(gina, attribute.Entitlement, guestURN))), owen.heard("was approved")), "1 2")
	testkit.Equal(t, strings.Contains(owen.get("/admin/resources/lab").Want("gina").Body, "field.example"), false)

	owen.api("/resources/lab/owners", rita.named()).has()
	rita.api("/resources/lab/owners/remove", owen.named()).has()
	r.ada.api("/queue/"+requests[1], "{'approve': true}").refusedWith(http.StatusConflict, "no longer owns")
	testkit.Equal(t, r.member("mallory", sending(sent(attribute.Entitlement, guestURN+"lab:read"))).gets(attribute.Entitlement, ""), "")
}

func TestMust_2_1_AResourcesValueLeavesOtherAccessAlone(t *testing.T) {
	r := newGuests(t, "")
	gina, owen := r.guest("gina", "'projects': ['ice']"), r.owner("owen", "lab")
	r.owner("rita", "maps")
	r.op.api(r.op.group("", "polar")+"/members", gina.named()).has()
	r.ada.api(campus+"/guests/gina/entitlements", "{'value': '"+guestURN+"maps:read'}").has()
	r.ada.api(campus+"/guests/gina/entitlements", "{'value': '"+groupURN+"admins'}").refusedWith(http.StatusBadRequest, "A value is")
	told := func() string { return values(r.all.granted(consented(gina.begin(r.all, nil)))) }
	before := told()
	owen.get("/admin/resources/lab").Submit("guest", gina.id+"@hub.example", "value", "read").Want("give " + guestURN + "lab:read to the guest gina")
	r.ada.get("/admin/queue").Press("Approve")
	testkit.Equal(t, testkit.Replace(t, told(), "eduPersonEntitlement="+guestURN+"lab:read; ", ""), before)
	owen.get("/admin/resources/lab").Press("Ask to remove")
	r.ada.get("/admin/queue").Press("Approve")
	testkit.Equal(t, told(), before)
}

func TestRules_3_2_1_AdministratorsAreEqualsAndTheLastOneStays(t *testing.T) {
	r := newGuests(t, "")
	bob, cyd := r.member("bob"), r.member("cyd")
	r.ada.api(campus+"/administrators/remove", r.ada.named()).refusedWith(http.StatusConflict, "Nobody else") // rule 6
	r.ada.api(campus+"/administrators", bob.named()).has()                                                    // rule 4
	bob.api(campus+"/guests", guestBody("gina")).has()                                                        // rules 1 and 5
	bob.api(campus+"/administrators", cyd.named()).has()
	cyd.api(campus+"/administrators/remove", r.ada.named()).has() // rules 3 and 6
	r.ada.api(campus+"/guests").refusedWith(http.StatusForbidden, "only for")
	r.op.api(campus+"/administrators/remove", bob.named()).has() // rule 2
	r.op.api(campus+"/administrators/remove", cyd.named()).refusedWith(http.StatusConflict, "Nobody else")
}

func TestRule_3_2_1_6_TwoWhoOustEachOtherAtOnceLeaveOne(t *testing.T) {
	r := newGuests(t, "")
	pair := []*member{r.guest("one"), r.guest("two")}
	for _, m := range pair {
		r.op.api(campus+"/administrators", m.named()).has()
		m.api(campus).has()
	}
	r.op.api(campus+"/administrators/remove", r.ada.named()).has()
	atOnce := func(do func(m, other *member)) {
		var both sync.WaitGroup
		both.Go(func() { do(pair[0], pair[1]) })
		both.Go(func() { do(pair[1], pair[0]) })
		both.Wait()
		testkit.Equal(t, r.query(`SELECT count(*) FROM roles JOIN people ON id = person WHERE kind = 'administrator' AND status = 'active'`)[0], "1")
	}
	for round := range 20 {
		atOnce(func(m, other *member) { m.api(campus+"/administrators/remove", []*member{other, m}[round%2].named()) })
		r.op.api(campus+"/administrators", pair[0].named()).has()
		r.op.api(campus+"/administrators", pair[1].named()).has()
	}
	atOnce(func(m, other *member) { m.api(campus+"/guests/"+other.name+"/suspend", "{'reason': 'x'}") })
}

func TestMust_3_2_1_7_WhoGainsOrLosesARightGetsMail(t *testing.T) {
	r := newGuests(t, "")
	bob := r.member("bob")
	r.ada.api(campus+"/administrators", bob.named()).has()
	r.ada.api(campus+"/administrators/remove", bob.named()).has()
	r.op.api("/operators", bob.named()).has()
	r.op.api("/operators/remove", bob.named()).has()
	testkit.Equal(t, fmt.Sprint(bob.heard("You are now an administrator of the guest authority campus"), bob.heard("You are no longer an administrator"), bob.heard("You are now an operator"), bob.heard("You are no longer an operator")), "1 1 1 1")
	r.ada.api(campus+"/administrators", r.member("mute", sending(sent(attribute.Mail))).named()).refusedWith(http.StatusConflict, "no address")
}

func TestMust_3_4_ALoginNameIsUniqueAndNeverUsedAgain(t *testing.T) {
	r := newGuests(t, "")
	gina, other := r.guest("gina"), r.authority("other")
	r.op.api(other+"/guests", guestBody("GINA")).refusedWith(http.StatusBadRequest, "is taken")
	r.ada.api(campus+"/guests", guestBody("gina2", "'email': 'GINA@field.example'")).refusedWith(http.StatusBadRequest, "already has the address")
	gina.get("/account/delete").Submit()
	r.ada.api(campus+"/guests/gina").has("status", "deleted", "surname", "Øst")
	r.asGuest("gina", goodPassword).get("/account").Want("is wrong")

	var made []string
	for range 2 {
		made = append(made, r.ada.api(campus+"/guests", guestBody("x", "'login': ''")).has().text("login"))
		r.ada.api(campus+"/guests/"+made[len(made)-1]+"/delete", "{'confirm': true}").has()
	}
	testkit.Equal(t, made[0] != made[1], true)
	r.clock.Advance(401 * day)
	r.sweep()
	r.ada.key = ""
	r.ada.api(campus+"/guests/gina").has("status", "deleted", "surname", `""`, "vettings", "[]")
	r.ada.api(campus+"/guests", guestBody("gina")).refusedWith(http.StatusBadRequest, "or has been")
}

func TestMust_3_4_1_ServiceAdministratorsManageAdministrators(t *testing.T) {
	r := newGuests(t, "")
	for _, c := range [][2]string{{"sam", "/operators"}, {"una", campus + "/administrators"}} {
		local, at := r.guest(c[0]), campus+"/guests/"+c[0]
		r.op.api(c[1], local.named()).has()
		local.get("/admin" + campus + "/guests").Want("Guests of campus")
		r.op.api(at, changeBody(c[0], "'phone': '+47 1'")).has()
		r.op.api(at+"/reset", "").has("delivery", "link", "phone", "+47 1")
		r.choose(r.mailed(c[0]), nextPassword)
		r.asGuest(c[0], nextPassword).get("/admin/queue").Want("Queue")
		r.op.api(at+"/delete", "{'confirm': true}").has()
		testkit.Equal(t, len(r.op.api("/operators").each("items", "id"))+len(r.op.api(campus).each("administrators", "id")), 2)
	}
}

func TestMust_3_4_1_UserAdministratorsManageTheirGuestsAndEachOther(t *testing.T) {
	r := newGuests(t, "")
	una, owen, at := r.guest("una"), r.owner("owen", "lab"), "/admin"+campus+"/guests/una"
	r.ada.get("/admin"+campus).Press("Make an administrator", "person", "UNA").Want("They are an administrator")
	r.ada.get(at).Press("Save the account", "positions", "Head of NOC").Want("is saved", "head-of-noc")
	r.ada.get(at).Press("Save the account", "email", "una", "phone", "12 34").Want("not one e-mail address").Submit("email", "una@field.example").Want("is saved", "12 34")
	r.ada.get(at).Press("Give it", "value", guestURN+"lab:read").Want("They have the value").Press("Remove").Want("is removed")
	testkit.Equal(t, owen.heard("The guest una"), 2)

	// Nobody gives themselves time or rights, or reaches a role that they lack.
	una.api(campus+"/guests/una", changeBody("una", "'ends': '2040-01-01'")).refusedWith(http.StatusForbidden, "your own")
	una.api(campus+"/guests/una/entitlements", "{'value': '"+guestURN+"lab:read'}").refusedWith(http.StatusForbidden, "your own")
	r.op.api(r.op.group("", "polar")+"/managers", r.guest("mia").named()).has()
	for action, body := range map[string]string{"/reset": "", "/delete": "{'confirm': true}"} {
		r.ada.api(campus+"/guests/mia"+action, body).refusedWith(http.StatusForbidden, "only an operator")
	}
	r.ada.api(campus+"/guests/mia", changeBody("ada", "'vetted': 'x'")).refusedWith(http.StatusBadRequest, "only an operator")
	r.ada.api(campus+"/guests/mia", changeBody("mia", "'ends': '2040-01-01'")).has()

	r.ada.get(at).Press("Mail them a link").Want("on its way")
	una.get("/account").Want("is wrong")
	testkit.Equal(t, una.api(campus).status, http.StatusUnauthorized)
	r.ada.get(at).Press("Delete the account", "confirm", "true").Want("is deleted")
	testkit.Equal(t, len(r.ada.api(campus).each("administrators", "id")), 1)
}

func TestMust_3_4_1_GuestsChangeTheirPasswordAndSeeTheirAttributesAndAdministrators(t *testing.T) {
	r := newGuests(t, "")
	gina := r.guest("gina", "'project_roles': ['perfSONAR:developer']")
	elsewhere := r.asGuest("gina@field.example", goodPassword).logIn()
	page := gina.get("/account").Click("Guest account").Want("ends on 1 January 2031", "urn:schac:projectSpecificRole:perfsonar:developer", "ada of north.example ada@north.example", "No service is told it")
	page.Submit("password", "guess", "new", nextPassword, "again", nextPassword).Want("not your present password")
	page.Submit("password", goodPassword, "new", goodPassword, "again", goodPassword).Want("must differ")
	page.Submit("password", goodPassword, "new", nextPassword, "again", nextPassword).Want("is changed")
	elsewhere.get("/account").Want("is wrong")
	testkit.Equal(t, fmt.Sprint(r.asGuest("gina", nextPassword).logIn().id, gina.heard("Your password was changed")), fmt.Sprint(gina.id, 1))
}

func TestMust_3_4_1_AccountsAreStoredInTheDatabase(t *testing.T) {
	r := newGuests(t, "")
	id := r.guest("gina").id
	testkit.Equal(t, strings.HasPrefix(r.query(`SELECT password FROM guests`)[0], "$argon2id$"), true)
	testkit.Equal(t, strings.Contains(r.log.String(), goodPassword), false)

	// Even under another entityID, a hub that starts afresh knows her.
	c, err := config.Load(testkit.Write(t, r.dir, config.FileName, testkit.Replace(t, r.config, "guests: {", "guests: {entity_id: 'urn:example:guests'")))
	testkit.Check(t, err)
	for i := range r.nodes {
		node, err := server.New(t.Context(), c, server.NewLog(&r.log, c.Log), r.clock.Now)
		testkit.Check(t, err)
		t.Cleanup(func() { testkit.Check(t, node.Close()) })
		r.nodes[i] = node
	}
	gina := r.asGuest("gina", goodPassword)
	gina.home.ID = "urn:example:guests"
	testkit.Equal(t, gina.logIn().id, id)
}

func TestMust_3_4_1_AGeneratedPasswordIsChangedAtFirstUse(t *testing.T) {
	r := newGuests(t, "")
	generated := r.ada.api(campus+"/guests", guestBody("gina", "'delivery': 'password'")).has().text("password")
	r.ada.api(campus+"/guests", guestBody("other", "'delivery': 'password'")).has()
	r.asGuest("other", generated).get("/account").Want("is wrong")
	gina := r.asGuest("gina", strings.ToUpper(generated))
	page := gina.begin(r.all, nil).Want("Choose your own password")
	testkit.Equal(t, gina.browser.Get(r.url+"/account").URL.Path, "/discovery")
	page = page.Submit("new", generated, "again", generated).Want("must differ")
	r.all.granted(consented(page.Submit("new", goodPassword, "again", goodPassword)))
	r.asGuest("gina", generated).get("/account").Want("is wrong")
}

func TestMust_3_4_1_WeakPasswordsAreRefusedWithAdvice(t *testing.T) {
	r := newGuests(t, "")
	r.ada.api(campus+"/guests", guestBody("gina", "'surname': 'Qvistgaard'")).has()
	link := r.mailed("gina")
	for password, flaw := range map[string]string{"xk7": "needs at least 12", "Password2030!": "common passwords", "qvistgaard-field": "your name"} {
		r.choose(link, password).Want(flaw, "unrelated words")
	}
	r.browser.Get(link).Submit("new", goodPassword, "again", nextPassword).Want("differ")
	r.choose(link, goodPassword).Want("is set")
	r.asGuest("gina", goodPassword).get("/account/guest").Submit("password", goodPassword, "new", "qwertyuiop123", "again", "qwertyuiop123").Want("too easy")
	r.asGuest("gina", r.ada.api(campus+"/guests/gina/reset", "{'delivery': 'password'}").has().text("password")).get("/account").Submit("new", "aaaaaaaaaaaaaaaa", "again", "aaaaaaaaaaaaaaaa").Want("repeats")
}
