package server_test

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/guest"
	"github.com/fedhub/fedhub/internal/testkit"
)

func TestNoLinkOutlastsTheLossOfAPassword(t *testing.T) {
	for _, way := range []string{"reset", "forgot", "suspended"} {
		t.Run(way, func(t *testing.T) {
			r := newGuests(t, "")
			gina, gus, thief, crook := r.guest("gina"), r.guest("gus"), r.account("thief", r.south), r.account("crook", r.south).logIn()
			gina.link(thief).Submit()
			crook.link(gus).Submit()
			testkit.Equal(t, thief.logIn().id == gina.id && r.asGuest("gus", goodPassword).logIn().id == crook.id, true)
			for _, login := range []string{"gina", "gus"} {
				switch at := campus + "/guests/" + login; way {
				case "forgot":
					r.forgot(login)
				case "reset":
					r.ada.api(at+"/reset", "").has()
					testkit.Equal(t, r.account("thief", r.south).logIn().id == gina.id, false)
				default:
					r.ada.api(at+"/suspend", "{'reason': 'stolen'}").has()
					r.ada.api(at+"/reset", "").has()
					r.ada.api(at+"/resume", "").has()
				}
				r.choose(r.mailed(login), nextPassword).Want("is set")
			}
			testkit.Equal(t, fmt.Sprint(way, r.asGuest("gina", nextPassword).logIn().id == gina.id, r.account("crook", r.south).logIn().id == crook.id), fmt.Sprint(way, true, true))
			testkit.Equal(t, fmt.Sprint(way, r.account("thief", r.south).logIn().id == gina.id, r.asGuest("gus", nextPassword).logIn().id == crook.id), fmt.Sprint(way, false, false))
		})
	}
}

func (r *guests) endsSoon(login string) reply {
	r.Helper()
	return r.ada.api(campus+"/guests/"+login, changeBody(login, "'ends': '"+r.clock.Now().Add(2*time.Second).UTC().Format(time.RFC3339)+"'"))
}

func TestAnAuthorityCannotReachAnOperator(t *testing.T) {
	r := newGuests(t, "")
	r.op.api("/operators", r.guest("kim").named()).has()
	r.ada.api(campus+"/guests/kim/suspend", "{'reason': 'x'}").refusedWith(http.StatusForbidden, "only an operator")
	testkit.Equal(t, r.endsSoon("kim").status, http.StatusBadRequest)
	for _, address := range []string{"\u212aim@field.example", "kim@f\u0130eld.example"} {
		testkit.Equal(t, r.ada.api(campus+"/guests/kim", changeBody("kim", "'email': '"+address+"'", "'vetted': 'x'")).status, http.StatusBadRequest)
	}
	r.guest("gina")
	r.op.api(campus+"/guests/gina/suspend", "{'reason': 'police'}").has()
	testkit.Equal(t, r.ada.api(campus+"/guests/gina", changeBody("gina", "'vetted': 'x'", "'surname': 'Other'")).status, http.StatusBadRequest)
	testkit.Equal(t, r.ada.api(campus+"/guests/gina/reset", "").status, http.StatusForbidden)
}

func TestAnExpiredGuestIsNobodysSuccessor(t *testing.T) {
	r := newGuests(t, "")
	una := r.guest("una", "'ends': '2030-01-03'")
	r.ada.api(campus+"/administrators", una.named()).has()
	r.op.api("/operators", una.named()).has()
	r.clock.Advance(5 * day)
	testkit.Equal(t, r.ada.api(campus+"/administrators/remove", r.ada.named()).status, http.StatusConflict)
	testkit.Equal(t, r.op.api("/operators/remove", r.op.named()).status, http.StatusConflict)
}

func TestARoleNeitherUnmasksAGuestNorShieldsThem(t *testing.T) {
	r := newGuests(t, "")
	gina, owen, bob, other := r.guest("gina"), r.owner("owen", "lab"), r.member("bob"), r.authority("other")
	r.op.api(other+"/administrators", bob.named()).has()
	testkit.Equal(t, owen.api("/resources/lab/owners", gina.named()).status, http.StatusForbidden)
	testkit.Equal(t, bob.api(other+"/administrators", "{'person': 'gina'}").status, http.StatusForbidden)
	r.op.api("/resources/lab/owners", gina.named()).has()
	r.ada.api(campus+"/guests/gina/suspend", "{'reason': 'x'}").has()
}

func TestADeletedGuestWhoLivesOnIsFreeOfTheirAuthority(t *testing.T) {
	r := newGuests(t, "")
	gina, other := r.guest("gina"), r.account("georgina", r.south)
	gina.link(other).Submit()
	r.ada.api(campus+"/guests/gina/suspend", "{'reason': 'x'}").has()
	testkit.Equal(t, r.ada.api(campus+"/guests/gina/delete", "{'confirm': true}").status, http.StatusConflict)
	r.ada.api(campus+"/guests/gina/resume", "").has()
	r.ada.api(campus+"/guests/gina/delete", "{'confirm': true}").has()
	testkit.Equal(t, len(r.ada.api(campus+"/guests?q="+r.told(other.logIn(), attribute.PairwiseID, "")).each("traced", "email")), 0)
}

func TestAFormThatWaitsBehindAResetIsRefused(t *testing.T) {
	r := newGuests(t, "")
	una := r.guest("una")
	r.ada.api(campus+"/administrators", una.named()).has()
	page, answer := una.get("/admin/keys/new"), make(chan *testkit.Page, 1)
	testkit.Check(t, r.nodes[0].Community.Do(t.Context(), func(x *txn.T) error {
		_, err := r.nodes[0].Guests.Reset(x, guest.Command, "una", guest.ByLink)
		go func() { answer <- page.Submit("label", "late", "days", "365") }()
		time.Sleep(200 * time.Millisecond) // for the form to pass its first check
		return err
	}))
	<-answer
	testkit.Equal(t, len(r.query(`SELECT id FROM api_keys WHERE label = 'late'`)), 0)
}

func TestARenewalRevivesNothing(t *testing.T) {
	r := newGuests(t, "")
	gina, notes := r.guest("gina"), r.app("notes")
	r.ada.api(campus+"/administrators", gina.named()).has()
	gina.api(campus).has()
	tokens := notes.redeem(notes.code(consented(gina.pass(notes.begin("scope", "openid offline_access"))))).has()
	r.endsSoon("gina").has()
	r.clock.Advance(3 * time.Second)
	r.ada.api(campus+"/guests/gina", changeBody("gina", "'ends': '2030-06-01'")).has()
	testkit.Equal(t, fmt.Sprint(gina.api(campus).status, notes.refresh(tokens).status), "401 400")
}
