// Package login is the one login flow. It knows no protocol.
//
// A [Downstream] adapter turns a service's request into a [Request] and calls [Flow.Begin].
// The flow has the person choose a home, and has an [Upstream] adapter send a [Challenge]
// there. That adapter hands the home's [Answer] to [Flow.Answer]. The flow then finds the
// person, asks the policy what to release, asks for consent, and has the downstream adapter
// deliver a [Grant] or a [Denial].
//
// All state is in the database, so each step may be served by another node.
package login

import (
	"encoding/json"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/policy"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

// Protocol names a downstream adapter.
type Protocol string

// Request is what a service asks for.
type Request struct {
	Protocol   Protocol            `json:"protocol"`
	Service    string              `json:"service"`
	Attributes []attribute.Request `json:"attributes,omitempty"`
	Demands
	// Homes, if there are any, are the only ones that the service accepts.
	Homes []string `json:"homes,omitempty"`
	// Hints are the homes that the service suggests. One alone is taken without asking.
	Hints []string `json:"hints,omitempty"`
	// Own marks the hub's own pages, which are told nothing and so need no policy.
	Own bool `json:"own,omitempty"`
	// Reply is the adapter's own note of how to answer.
	Reply json.RawMessage `json:"reply"`
}

// Demands are the part of a request that the home must meet.
type Demands struct {
	Fresh   bool         `json:"fresh,omitempty"`   // the person must authenticate anew
	Passive bool         `json:"passive,omitempty"` // the person must not be asked anything
	Context *Requirement `json:"context,omitempty"`
	// Hops, if set, is how many more proxies the request may pass after this one.
	Hops *int `json:"hops,omitempty"`
	// Requesters are those on whose behalf it is made, the service last.
	Requesters []string `json:"requesters,omitempty"`
}

// Challenge is one sending of a person to a home. It takes one authentication.
type Challenge struct {
	ID   string    `json:"id"`
	Home string    `json:"home"`
	Sent time.Time `json:"sent"`
	Demands

	login    string
	answered bool
}

// Answer is a home's verdict: an authentication, or else a denial.
type Answer struct {
	Authentication *Authentication `json:"authentication,omitempty"`
	Denial         Denial          `json:"denial,omitempty"`
	// Key, if set, is unique among the home's answers, so that none is taken twice.
	Key string `json:"-"`
}

// Authentication is what a home vouches for. The adapter has checked that it is the
// home's word; its attributes are as they were sent, and the policy judges them.
type Authentication struct {
	Home        string                `json:"home"`
	Identifiers []people.Identifier   `json:"identifiers,omitempty"`
	Sent        []attribute.Statement `json:"sent,omitempty"`
	Instant     time.Time             `json:"instant"`
	Class       string                `json:"class,omitempty"`
	// Authorities are the parties behind the home, if that is a proxy itself.
	Authorities []string `json:"authorities,omitempty"`

	// The home's limits on what is made of it.
	Until time.Time `json:"until,omitzero"` // the sign-on must end by then
	Once  bool      `json:"once,omitempty"` // it is good for one login
	policy.Limits

	// The flow sets these.
	Received  time.Time `json:"received"`
	KeepUntil time.Time `json:"keep_until,omitzero"` // zero if its attributes may not be stored
}

// Grant is a login that has succeeded.
type Grant struct {
	policy.Disclosure
	// Handle is a name for the person that is good for this login alone.
	Handle      string
	Instant     time.Time
	Class       string
	Authorities []string // ending with the home
	Until       time.Time
	Once        bool
}

// Denial is why a service gets no login.
type Denial string

// The denials.
const (
	DeniedInteraction    Denial = "interaction-needed" // a passive request could not be met
	DeniedContext        Denial = "context-not-met"
	DeniedHome           Denial = "no-acceptable-home"
	DeniedAuthentication Denial = "authentication-failed"
	DeniedConsent        Denial = "consent-declined"
	DeniedAttributes     Denial = "attributes-missing"
	DeniedAccess         Denial = "access-denied"
	DeniedUndecided      Denial = "access-undecided"
	DeniedProxying       Denial = "proxying-forbidden"
)

// Party describes a service or a home to people, and to the policy.
type Party struct {
	Name, Description, PrivacyURL entity.Text
	HelpEmail, HelpURL            string

	attribute.Service                   // what rules know of a service
	Scopes            []attribute.Scope // what a home may assert
}

// PartyOf describes a role of a SAML entity.
func PartyOf(e *entity.Entity, role *entity.Descriptor) Party {
	return Party{
		Name: e.Name(role.UI), Description: role.UI.Description, PrivacyURL: role.UI.PrivacyURL,
		HelpEmail: e.HelpEmail(), HelpURL: role.ErrorURL,
	}
}

// Help names the party on an error page.
func (p Party) Help(languages []string) web.Party {
	return web.Party{Name: p.Name.In(languages...).Value, Email: p.HelpEmail, URL: p.HelpURL}
}

// Downstream is an adapter towards services. Each method fails if the service is no longer
// trusted. The handlers are run once the outcome is on record.
type Downstream interface {
	Service(id string) (Party, error)
	Grant(Request, Grant) (web.Handler, error)
	Deny(Request, Denial) (web.Handler, error)
}

// Upstream is an adapter towards homes.
type Upstream interface {
	// Home fails, with catalog.ErrUntrusted, if the home is no longer trusted.
	Home(id string) (Party, error)
	// Challenge gives the handler that sends the browser to the home.
	Challenge(Challenge) (web.Handler, error)
}
