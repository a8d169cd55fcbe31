package saml

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/attribute/access"
	"github.com/fedhub/fedhub/internal/platform/ratelimit"
	"github.com/fedhub/fedhub/internal/platform/replay"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/policy/query"
	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xmlenc"
)

// The back channel's routes.
const (
	AttributePath    = "/saml/idp/attributes"
	DecisionPath     = "/saml/idp/decisions"
	JSONDecisionPath = "/api/v1/decisions"
)

// BackChannel is the hub as an attribute authority and a decision service.
type BackChannel struct {
	*Provider
	Desk    *query.Desk
	Limiter *ratelimit.Limiter
	// Origins are where its routes are served, the one for mutual TLS first.
	Origins []string
	// Certificate, if any, is that of the listener for mutual TLS.
	Certificate []byte
	// Tokens are the hashes of the services' tokens for JSON, with each one's service.
	Tokens map[string]string
}

// Register adds the back channel's routes.
func (b *BackChannel) Register(mux *web.Mux) {
	mux.Handle("POST "+AttributePath, b.serveSOAP(AttributePath, saml.AttributeQuery, b.attributes))
	mux.Handle("POST "+DecisionPath, b.serveSOAP(DecisionPath, saml.AuthzDecisionQuery, b.decision))
	mux.HandleFunc("POST "+JSONDecisionPath, b.serveJSON)
}

func (b *BackChannel) addresses(path string) (all []string) {
	for _, origin := range b.Origins {
		all = append(all, origin+path)
	}
	return all
}

// role describes one of its two roles for the hub's metadata.
func (b *BackChannel) role(idp *entity.IdP, path string) *entity.Authority {
	role := &entity.Authority{Descriptor: entity.Descriptor{Keys: idp.Keys, Formats: idp.Formats}, Scopes: idp.Scopes}
	if b.Certificate != nil && !slices.Equal(b.Certificate, b.Signer.Certificate) {
		role.Keys = append(slices.Clip(role.Keys), entity.NewKey(entity.Signing, b.Certificate))
	}
	for _, address := range b.addresses(path) {
		role.Services = append(role.Services, entity.Endpoint{Binding: saml.BindingSOAP, Location: address})
	}
	return role
}

// clientKey gives the key that the client has proved to hold, or nil.
func clientKey(r *http.Request) crypto.PublicKey {
	if r.TLS == nil || len(r.TLS.PeerCertificates) == 0 {
		return nil
	}
	return r.TLS.PeerCertificates[0].PublicKey
}

// rejection is a request that gets no answer in SAML, since it is not known who sent it.
type rejection struct {
	status int
	error
}

func (r rejection) Unwrap() error { return r.error }

// admit reads a request's body, within the limits.
func (b *BackChannel) admit(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	if !b.Limiter.Allow(web.Client(r.Context()), b.Now()) {
		w.Header().Set("Retry-After", "10")
		return nil, rejection{http.StatusTooManyRequests, errors.New("this address is over the limit back_channel.queries_per_minute")}
	}
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, saml.MaxMessage))
	if errors.As(err, new(*http.MaxBytesError)) {
		return nil, rejection{http.StatusRequestEntityTooLarge, saml.ErrTooLarge}
	} else if err != nil {
		return nil, rejection{http.StatusBadRequest, err}
	}
	return body, nil
}

func (b *BackChannel) caller(ctx context.Context, id string) (*entity.Entity, error) {
	service, err := b.trusted(ctx, id)
	if errors.Is(err, catalog.ErrUntrusted) {
		return nil, rejection{http.StatusForbidden, err}
	}
	return service, err
}

func (b *BackChannel) asker(service *entity.Entity) query.Caller {
	c := query.Caller{Service: facts(service)}
	c.Requests, _ = b.requests(service, reply{}, nil) // fails only for an index that is not there
	for _, set := range service.SP.AttributeSets {
		more, _ := b.requests(service, reply{AttributeSet: set.Index}, nil)
		c.Requests = append(c.Requests, more...)
	}
	return c
}

// rejected logs an error, and gives what the caller may know of it.
func (b *BackChannel) rejected(r *http.Request, err error) (known rejection, ours bool) {
	if errors.As(err, &known) {
		b.Site.Log.WarnContext(r.Context(), "query refused", "route", r.Pattern, "client", web.Client(r.Context()), "error", err)
		return known, false
	}
	b.Site.Log.ErrorContext(r.Context(), "query failed", "route", r.Pattern, "client", web.Client(r.Context()), "error", err)
	return rejection{http.StatusInternalServerError, errors.New("the hub has failed, and has logged why")}, true
}

// asked is an authentic query, with what is needed to answer it.
type asked struct {
	*saml.Query
	service   *entity.Entity
	reply     saml.Reply
	recipient *xmlenc.Recipient
}

type answerer func(context.Context, *asked) ([]byte, error)

func (b *BackChannel) serveSOAP(path string, kind saml.QueryKind, answer answerer) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", saml.SOAPMediaType)
		w.Header().Set("Cache-Control", "no-cache, no-store, must-revalidate, private") // SAML Bindings §3.2.3.2
		w.Header().Set("Pragma", "no-cache")
		response, err := b.exchange(w, r, path, kind, answer)
		if err == nil {
			_, _ = w.Write(saml.Envelop(response)) //nolint:gosec // XML, with its text escaped; a caller that has gone needs no answer
			return
		}
		known, ours := b.rejected(r, err)
		fault := &saml.FaultError{Code: saml.FaultClient, Err: known}
		if errors.As(known, &fault); ours {
			fault.Code = saml.FaultServer
		}
		w.WriteHeader(known.status)
		_, _ = w.Write(fault.Marshal())
	})
}

func (b *BackChannel) exchange(w http.ResponseWriter, r *http.Request, path string, kind saml.QueryKind, answer answerer) ([]byte, error) {
	body, err := b.admit(w, r)
	if err != nil {
		return nil, err
	}
	received, err := saml.ReadQuery(body)
	if err != nil {
		return nil, rejection{http.StatusInternalServerError, err} // as SOAP 1.1 has it for every fault
	}
	q := new(asked)
	if q.service, err = b.caller(r.Context(), received.Issuer); err != nil {
		return nil, err
	}
	q.Query, err = received.Verify(q.service.SP.Trust(b.Peers[q.service.ID].AllowLegacy), clientKey(r))
	if q.Query == nil {
		return nil, rejection{http.StatusForbidden, fmt.Errorf("the query from %s: %w", q.service.ID, err)}
	}
	q.reply = b.writer(q.service, reply{RequestID: q.ID})
	var response []byte
	if err == nil {
		err = b.checkQuery(r.Context(), q, path, kind)
	}
	if err == nil {
		response, err = answer(r.Context(), q)
	}
	if status := statusOf(err); status != nil {
		b.Site.Log.WarnContext(r.Context(), "query answered with an error", "service", q.service.ID, "error", status)
		return q.reply.Failure(status)
	}
	return response, err
}

// statusOf gives the status for an error that the caller is to know, or nil.
func statusOf(err error) (status *saml.StatusError) {
	switch {
	case errors.As(err, &status):
	case errors.Is(err, query.ErrUnknown):
		status = requesterError(saml.UnknownPrincipal, err.Error())
	case errors.Is(err, query.ErrQuestion):
		status = requesterError("", err.Error())
	case errors.Is(err, query.ErrRefused):
		status = &saml.StatusError{Code: saml.Responder, Detail: saml.RequestDenied, Message: err.Error()}
	case errors.Is(err, query.ErrUnavailable):
		status = &saml.StatusError{Code: saml.Responder, Message: err.Error()}
	}
	return status
}

// maxQueryAge allows for the clock skew, and for a slow network.
const maxQueryAge = saml.ClockSkew + time.Minute

func (b *BackChannel) checkQuery(ctx context.Context, q *asked, path string, kind saml.QueryKind) (err error) {
	if q.recipient, err = b.recipient(q.service); err != nil {
		return requesterError(saml.RequestDenied, "The encryption key in the service's metadata cannot be used.")
	}
	name := q.Subject
	switch age := b.Now().Sub(q.IssueInstant); {
	case q.Version != "2.0":
		return &saml.StatusError{Code: saml.VersionMismatch, Message: "Only SAML 2.0 is supported."}
	case q.Kind != kind:
		return requesterError(saml.RequestUnsupported, fmt.Sprintf("This endpoint takes an %s.", kind))
	case age > maxQueryAge || age < -saml.ClockSkew:
		return requesterError(saml.RequestDenied, "The query has expired or is from the future; the hub's time is "+saml.FormatTime(b.Now())+".")
	case q.Destination != "" && !slices.Contains(b.addresses(path), q.Destination):
		return requesterError(saml.RequestDenied, "The query's Destination is not this endpoint.")
	case name.NameQualifier != "" && name.NameQualifier != b.Self.ID, name.SPNameQualifier != "" && name.SPNameQualifier != q.service.ID:
		return query.ErrUnknown
	case q.OverTLS:
		return nil
	// Another authority that was sent this query could pass it on, and read the answer.
	case q.Destination == "" && name.NameQualifier == "" && q.recipient == nil:
		return requesterError(saml.RequestDenied, "A signed query needs a Destination, or the hub as its NameQualifier, unless the answer can be encrypted.")
	}
	if first, err := replay.FirstTime(ctx, b.Flow.DB, q.service.ID, q.ID, q.IssueInstant.Add(maxQueryAge+saml.ClockSkew)); err != nil || first {
		return err
	}
	return requesterError(saml.RequestDenied, "This query has been answered before.")
}

func (b *BackChannel) attributes(ctx context.Context, q *asked) ([]byte, error) {
	var wanted []attribute.Statement
	for _, a := range q.Attributes {
		wanted = append(wanted, attribute.Statement{Name: a.Name, Values: a.Texts()})
	}
	disclosure, err := b.Desk.Attributes(ctx, b.asker(q.service), q.Subject.Value, wanted)
	if err != nil {
		return nil, err
	}
	asked := q.Attributes
	if len(asked) == 0 {
		asked, _ = requested(q.service, nil)
	}
	a := q.reply.NewAnswer(q.Subject)
	a.Proxy = restriction(disclosure.Limits)
	if a.Attributes = b.encode(q.service, asked, disclosure); len(a.Attributes) == 0 {
		return q.reply.Nothing()
	}
	return q.reply.Success(a, q.recipient)
}

func (b *BackChannel) decision(ctx context.Context, q *asked) ([]byte, error) {
	names := make([]string, len(q.Actions))
	for i, action := range q.Actions {
		names[i] = action.Name
	}
	ruling, err := b.Desk.Decide(ctx, b.asker(q.service), q.Subject.Value, q.Resource, names)
	if err != nil {
		return nil, err
	}
	a := q.reply.NewAnswer(q.Subject)
	a.OneTimeUse, a.Decision = !ruling.Reusable, &saml.Decision{Resource: q.Resource, Verdict: string(ruling.Verdict), Actions: q.Actions}
	if a.Proxy = restriction(ruling.Limits); ruling.Verdict == access.Permit {
		a.Decision.Actions = slices.DeleteFunc(slices.Clone(q.Actions), func(action saml.Action) bool { return !slices.Contains(ruling.Permitted, action.Name) })
	}
	if ruling.Failed {
		q.reply.Message = ruling.Reason
	}
	for _, referral := range ruling.Referrals { // where the eduGAIN architecture puts them
		q.reply.Message = strings.TrimSpace(q.reply.Message + " " + string(referral))
	}
	return q.reply.Success(a, q.recipient)
}
