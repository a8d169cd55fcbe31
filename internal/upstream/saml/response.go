package saml

import (
	"cmp"
	"crypto"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

// freshnessSlack allows for times that are rounded to seconds, and a home's nodes differing.
const freshnessSlack = 5 * time.Second

func (c *Consumer) receive(w http.ResponseWriter, r *http.Request) error {
	form, err := web.ReadForm(w, r, saml.MaxForm, saml.ErrTooLarge)
	if err != nil {
		return err
	}
	var response *saml.Response
	envelope, err := saml.DecodePOST(form, saml.ParamResponse)
	if err == nil {
		response, err = saml.ParseResponse(envelope.XML)
	}
	if err != nil {
		return &web.Problem{
			Title:   "Your institution’s answer was refused",
			Message: "It is not in a form that this hub can accept, so you are not logged in. Go back to the service and try again.",
			Detail:  err, Fixer: web.Party{Name: "your institution’s help desk"},
		}
	}
	challenge, err := c.Flow.Challenged(r.Context(), c.Protocol(), strings.TrimPrefix(response.InResponseTo, idPrefix))
	if err != nil {
		return err
	}
	return c.Flow.Limited(func(w http.ResponseWriter, r *http.Request) error { return c.answer(w, r, challenge, response) })(w, r)
}

func (c *Consumer) answer(w http.ResponseWriter, r *http.Request, challenge *login.Challenge, response *saml.Response) error {
	deadline := time.NewTimer(saml.ConcealedDelay)
	defer deadline.Stop()
	answer, err := c.check(challenge, response)
	var status *saml.StatusError
	var concealed *saml.ConcealedError
	switch {
	case err == nil:
		return c.Flow.Answer(w, r, challenge, answer)
	case errors.As(err, &status):
		c.Site.Log.InfoContext(r.Context(), "home answered with an error", "home", challenge.Home, "error", status)
		return c.Flow.Answer(w, r, challenge, login.Answer{Denial: denial(status)})
	case errors.As(err, &concealed):
		refusal := c.Flow.Reject(r, challenge, concealed, concealed.Reveal())
		<-deadline.C
		return refusal
	}
	return c.Flow.Reject(r, challenge, err, err)
}

// check verifies a response with the keys of the home that was asked, whoever it claims to be from.
func (c *Consumer) check(challenge *login.Challenge, response *saml.Response) (login.Answer, error) {
	home, err := c.home(challenge.Home)
	if err != nil {
		return login.Answer{}, err
	}
	now := c.Now()
	want := saml.Expectation{Issuer: home.ID, Audience: c.Self.ID, ACS: c.Site.Address(ACSPath), RequestID: idPrefix + challenge.ID, Now: now}
	signed, err := response.Verify(home.IdP.Trust(c.Peers[home.ID].AllowLegacy), []crypto.Signer{c.Decryption.Key})
	if errors.As(err, new(*saml.StatusError)) {
		err = cmp.Or(response.CheckFailure(want), err)
	}
	if err != nil {
		return login.Answer{}, err
	}
	assertion, err := signed.Accept(want)
	if err != nil {
		return login.Answer{}, err
	}
	if challenge.Fresh && !fresh(assertion, challenge.Sent, now) {
		return login.Answer{}, &saml.StatusError{
			Code: saml.Responder, Detail: saml.AuthnFailed, Message: "ForceAuthn was ignored: the authentication is from " + saml.FormatTime(assertion.AuthnInstant),
		}
	}
	return login.Answer{Authentication: c.authentication(home, assertion), Key: assertion.ID}, nil
}

// fresh reports whether the authentication came after our request. The first test compares two
// clocks, and so allows the skew. The second compares a span on each and needs none, but a
// browser can loosen it by holding the answer back.
func fresh(a *saml.Assertion, sent, now time.Time) bool {
	return !a.AuthnInstant.Before(sent.Add(-saml.ClockSkew)) && a.IssueInstant.Sub(a.AuthnInstant) <= now.Sub(sent)+freshnessSlack
}

func denial(status *saml.StatusError) login.Denial {
	switch status.Detail {
	case saml.NoPassive:
		return login.DeniedInteraction
	case saml.NoAuthnContext:
		return login.DeniedContext
	case saml.ProxyCountExceeded:
		return login.DeniedProxying
	default:
		return login.DeniedAuthentication
	}
}
