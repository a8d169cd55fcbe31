package admin

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/google/jsonschema-go/jsonschema"

	"github.com/fedhub/fedhub/internal/community/role"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/credential/apikey"
	"github.com/fedhub/fedhub/internal/guest"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/platform/web"
)

const (
	apiPath = "/api/v1"
	// maxInput has room for the longest policy in any script, escaped.
	maxInput = 256 << 10
)

// keyHolder takes no cookie, so no other site can have a browser call the API.
func (a *Admin) keyHolder(r *http.Request) (who caller, err error) {
	err = a.Flow.Community.Read(r.Context(), func(t *txn.T) error {
		key, found := apikey.Use(t, web.Bearer(r))
		if who = (caller{person: key.Person, mfa: key.MFA, object: key.Object}); !found {
			return refusal.Unauthorized("Send an API key from /admin/keys as a bearer token. This is none, or it has expired or been revoked.")
		} else if guest.Lapsed(t, key.Person) {
			return refusal.Unauthorized("This key has ended with its person's guest account.")
		} else if a.NeedsMFA && !key.MFA {
			return refusal.Forbidden("Administration needs a second factor, and this key was made without one.")
		}
		return web.CheckText(r)
	})
	return who, err
}

func (o operation[In, Out]) asAPI(a *Admin) http.HandlerFunc {
	schema := sync.OnceValues(func() (*jsonschema.Resolved, error) { return schemaOf[In]().Resolve(nil) })
	return func(w http.ResponseWriter, r *http.Request) {
		who, err := a.keyHolder(r)
		var out Out
		if err == nil && who.object != "" && (o.needs != contacts || o.inPerson || who.object != role.Contact.On(r.PathValue("entity")).Object) {
			err = refusal.Forbidden("This key is only for one entity, and not for changing its contacts.")
		}
		if err == nil && o.upload > 0 { // before so much is read
			err = a.admits(r, who.person, o.needs)
			web.AllowTransfer(w, o.limit())
		}
		if err == nil {
			out, err = o.call(a, r, who, func() (In, error) { return readInput[In](w, r, o.limit(), schema) }, nil)
		}
		if err != nil {
			a.Flow.Site.FailAPI(w, r, err)
			return
		}
		switch result := any(out).(type) {
		case none:
			w.WriteHeader(http.StatusNoContent)
		case download:
			result.send(w, r, a.Flow.Site)
		default:
			web.JSON(w, statusOf(out), out)
		}
	}
}

// readInput is strict, since a misspelt or missing member would otherwise quietly mean its default.
func readInput[In any](w http.ResponseWriter, r *http.Request, limit int64, schema func() (*jsonschema.Resolved, error)) (in In, err error) {
	if r.Method != http.MethodPost {
		in, unknown, err := bind[In](r.URL.Query())
		if len(unknown) > 0 {
			err = refusal.Invalid("There is no parameter %.100q.", unknown[0])
		}
		return in, err
	}
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, limit))
	if err != nil {
		return in, &refusal.Error{Status: http.StatusRequestEntityTooLarge, Message: fmt.Sprintf("The body broke off, or is over the limit of %d KiB.", limit>>10)}
	} else if body = bytes.TrimSpace(bytes.TrimPrefix(body, []byte("\uFEFF"))); len(body) == 0 {
		body = []byte("{}")
	}
	var members map[string]any // for the validator
	if !utf8.Valid(body) || bytes.Contains(bytes.ReplaceAll(body, []byte(`\\`), nil), []byte(`\u0000`)) || json.Unmarshal(body, &members) != nil {
		return in, refusal.Invalid("The body is not a JSON object of text in UTF-8.")
	}
	resolved, err := schema()
	if err != nil {
		return in, err
	} else if err := errors.Join(resolved.Validate(members), json.Unmarshal(body, &in)); err != nil {
		return in, refusal.Invalid("The body does not fit the operation: %.300s.", strings.SplitN(err.Error(), "\n", 2)[0])
	}
	return in, nil
}
