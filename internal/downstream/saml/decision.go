package saml

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/fedhub/fedhub/internal/attribute/access"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/policy/query"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

// question is an AuthzDecisionQuery in JSON.
type question struct {
	Service  string   `json:"service"`
	Subject  string   `json:"subject"`
	Resource string   `json:"resource"`
	Actions  []string `json:"actions"`
}

type ruling struct {
	access.Ruling
	// MaxAge is for how many seconds the service may rely on it.
	MaxAge int `json:"max_age"`
}

// reuseFor is as long as an assertion is valid.
const reuseFor = 300

func (b *BackChannel) serveJSON(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	answer, err := b.answerJSON(w, r)
	if err == nil {
		_ = json.NewEncoder(w).Encode(answer) // a caller that has gone needs no answer
		return
	}
	known, _ := b.rejected(r, err)
	if known.status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	w.WriteHeader(known.status)
	_ = json.NewEncoder(w).Encode(struct {
		Error string `json:"error"`
	}{known.Error()})
}

func (b *BackChannel) answerJSON(w http.ResponseWriter, r *http.Request) (answer ruling, err error) {
	body, err := b.admit(w, r)
	if err != nil {
		return answer, err
	}
	var q question
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&q); err != nil || !json.Valid(body) {
		return answer, rejection{http.StatusBadRequest, errors.New(`the body must be one JSON object with "subject", "resource", a list of "actions", and perhaps "service"`)}
	}
	service, err := b.authenticate(r, q.Service)
	if err != nil {
		return answer, err
	}
	decision, err := b.Desk.Decide(r.Context(), b.asker(service), q.Subject, query.Question{Resource: q.Resource, Actions: q.Actions})
	switch answer.Ruling = decision.Ruling; {
	case errors.Is(err, query.ErrUnknown):
		return answer, rejection{http.StatusNotFound, err}
	case errors.Is(err, query.ErrQuestion):
		return answer, rejection{http.StatusBadRequest, err}
	case errors.Is(err, query.ErrRefused):
		return answer, rejection{http.StatusForbidden, err}
	case errors.Is(err, query.ErrHomeDown), errors.Is(err, query.ErrNoHome):
		return answer, rejection{http.StatusBadGateway, err}
	case decision.Reusable:
		answer.MaxAge = reuseFor
	}
	return answer, err
}

// authenticate knows a service by its token, or else by its key as the TLS client's.
func (b *BackChannel) authenticate(r *http.Request, claimed string) (*entity.Entity, error) {
	if header := r.Header.Get("Authorization"); header != "" {
		scheme, token, _ := strings.Cut(header, " ")
		id, known := b.Tokens[secret.Hash(strings.TrimSpace(token))]
		if !known || !strings.EqualFold(scheme, "Bearer") || claimed != "" && claimed != id {
			return nil, rejection{http.StatusUnauthorized, errors.New("this is not the service's bearer token")}
		}
		return b.caller(r.Context(), id)
	}
	if claimed == "" || clientKey(r) == nil {
		return nil, rejection{http.StatusUnauthorized, errors.New(`send a bearer token, or name the "service" and use its key as the TLS client's`)}
	}
	service, err := b.caller(r.Context(), claimed)
	if err == nil && !service.SP.Trust(b.Peers[service.ID].AllowLegacy).Holds(clientKey(r)) {
		err = rejection{http.StatusUnauthorized, fmt.Errorf("the client certificate's key is not a signing key in the metadata of %s", service.ID)}
	}
	return service, err
}
