package server_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

func TestANewLoginDoesNotUndoAFailureThatWasShown(t *testing.T) {
	for _, button := range []string{"stay", "logout"} {
		t.Run(button, func(t *testing.T) {
			s := newSession(t)
			s.oidc.status = http.StatusInternalServerError
			page := s.front.send(s.front.request(s.at)).Want("Did not confirm Field Notes")
			s.portal.granted(s.through(s.portal.begin(nil)))
			testkit.Equal(t, s.front.status(page.Submit().Want("Log out?").Submit("do", button)), "Success PartialLogout")
		})
	}
}

func TestAHomeThatRefusesOneOfTwoLogoutsIsNamed(t *testing.T) {
	s := newSession(t)
	north := s.north.withLogout()
	s.clock.Advance(time.Minute)
	tokens := s.app("notes").logIn("prompt", "login")
	page := s.front.respond(s.endSession("id_token_hint", tokens.text("id_token"), "post_logout_redirect_uri", bye), saml.Success)
	north.respond(page, saml.Responder).Want("You may still be logged in", "Did not confirm", "The next step logs you out")
}

func TestAHomesNinthLoginIsNotConfirmed(t *testing.T) {
	s := newSession(t)
	north := s.north.withLogout()
	for range 8 {
		s.clock.Advance(time.Minute)
		s.app("notes").logIn("prompt", "login")
	}
	page := s.front.send(s.front.request(s.at)).Want("Did not confirm").Submit()
	for range 8 {
		page = north.respond(page, saml.Success)
	}
	testkit.Equal(t, s.front.status(page), "Success PartialLogout")
}

func TestAVagueRequestIsMetOnlyByTheEndOfALoginThatItNames(t *testing.T) {
	s := newSession(t)
	own, link := s.browser, s.front.link(s.front.request(s.at, func(m *saml.Logout) { m.SessionIndexes = nil }), nil)
	s.browser = testkit.NewBrowser(t)
	s.portal.granted(s.through(s.portal.begin(nil), sending(sent("eduPersonPrincipalName", "bob@north.example"))))
	testkit.Equal(t, s.front.status(s.browser.Get(link).Want("Log out?").Submit()), "Responder RequestDenied")
	s.browser = own
	testkit.Equal(t, s.front.status(s.front.respond(own.Get(link).Want("Log out?").Submit(), saml.Success)), "Success")
}

func TestAGuestWhoHasUsedNoServiceIsLoggedOutToo(t *testing.T) {
	gina := newGuests(t, "").guest("gina")
	gina.get("/account").Click("Log out").Want("Log out?").Submit().Want("has ended")
	testkit.Equal(t, gina.browser.Get(gina.url+"/account").URL.Path, "/discovery")
}
