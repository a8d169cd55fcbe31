package factor

import (
	"encoding/json"
	"errors"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/webauthn"

	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/platform/replay"
	"github.com/fedhub/fedhub/internal/platform/secret"
)

// Ceremony is a challenge for the browser. Sealed comes back with the answer, which counts once.
type Ceremony struct{ Options, Sealed string }

// stored is a passkey. It keeps the handle that it was made for, since accounts can be merged.
type stored struct {
	Handle     string              `json:"handle"`
	Credential webauthn.Credential `json:"credential"`
}

type holder struct {
	handle, name string
	credentials  []webauthn.Credential
}

func (h holder) WebAuthnID() []byte                         { return []byte(h.handle) }
func (h holder) WebAuthnName() string                       { return h.name }
func (h holder) WebAuthnDisplayName() string                { return h.name }
func (h holder) WebAuthnCredentials() []webauthn.Credential { return h.credentials }

func (f Factor) passkey(t *txn.T) (s stored) {
	t.Check(json.Unmarshal([]byte(f.secret), &s))
	return s
}

func holderOf(t *txn.T, p people.Card) holder {
	h := holder{handle: string(p.ID), name: p.Called()}
	for _, f := range all(t, p.ID, Passkey) {
		h.credentials = append(h.credentials, f.passkey(t).Credential)
	}
	return h
}

func marshal[V any](t *txn.T, value V) string {
	data, err := json.Marshal(value)
	t.Check(err)
	return string(data)
}

// OfferPasskey begins adding one. It gives nil if the hub's address allows none.
func (k *Keyring) OfferPasskey(t *txn.T, p people.Card, signOn string) *Ceremony {
	if k.passkeys == nil {
		return nil
	}
	h := holderOf(t, p)
	options, session, err := k.passkeys.BeginRegistration(h, webauthn.WithExclusions(webauthn.Credentials(h.credentials).CredentialDescriptors()))
	if t.Check(err); err != nil {
		return nil
	}
	return &Ceremony{marshal(t, options.Response), k.seal(marshal(t, session), "create", signOn, t.Now)}
}

// AskPasskey begins a check. It gives nil if the person has none that can be used.
func (k *Keyring) AskPasskey(t *txn.T, person people.ID, signOn string) *Ceremony {
	h := holderOf(t, people.Card{ID: person})
	if k.passkeys == nil || len(h.credentials) == 0 {
		return nil
	}
	options, session, err := k.passkeys.BeginLogin(h, webauthn.WithUserVerification(protocol.VerificationDiscouraged))
	if t.Check(err); err != nil {
		return nil
	}
	return &Ceremony{marshal(t, options.Response), k.seal(marshal(t, session), "get", signOn, t.Now)}
}

var errStale = errors.New("the page was left open for too long, or was sent twice")

func (k *Keyring) resume(t *txn.T, sealed, purpose, signOn string) (session webauthn.SessionData, err error) {
	text, good := k.open(sealed, purpose, signOn, t.Now)
	if !good || k.passkeys == nil || json.Unmarshal([]byte(text), &session) != nil {
		return session, errStale
	}
	first, err := replay.FirstTime(t.Ctx, t.Q, "passkey", session.Challenge, t.Now.Add(patience))
	if t.Check(err); !first {
		return session, errStale
	}
	return session, nil
}

func passkeyID(credential []byte) string { return secret.Hash("passkey", string(credential)) }

// AddPasskey takes the browser's answer to an offer.
func (k *Keyring) AddPasskey(t *txn.T, person people.ID, signOn, sealed, label, answer string) error {
	session, err := k.resume(t, sealed, "create", signOn)
	var parsed *protocol.ParsedCredentialCreationData
	if err == nil {
		parsed, err = protocol.ParseCredentialCreationResponseBytes([]byte(answer))
	}
	var credential *webauthn.Credential
	if err == nil {
		credential, err = k.passkeys.CreateCredential(holder{handle: string(person)}, session, parsed)
	}
	if err != nil {
		return refusal.Conflict("The passkey was not added: %v.", err)
	}
	return add(t, person, Factor{
		ID: passkeyID(credential.ID), Kind: Passkey, Label: label, secret: marshal(t, stored{string(person), *credential}), counter: int64(credential.Authenticator.SignCount),
	})
}

// CheckPasskey takes the browser's answer to a check.
func (k *Keyring) CheckPasskey(t *txn.T, person people.ID, signOn, sealed, answer string) Verdict {
	if err := k.checkPasskey(t, person, signOn, sealed, answer); err != nil {
		people.Record(t, "factor.refused", person, string(Passkey))
		return Verdict("The passkey was refused: " + err.Error() + ".")
	}
	return ""
}

func (k *Keyring) checkPasskey(t *txn.T, person people.ID, signOn, sealed, answer string) error {
	session, err := k.resume(t, sealed, "get", signOn)
	if err != nil {
		return err
	}
	parsed, err := protocol.ParseCredentialRequestResponseBytes([]byte(answer))
	if err != nil {
		return err
	}
	for _, f := range all(t, person, Passkey) {
		if f.ID != passkeyID(parsed.RawID) {
			continue
		}
		s := f.passkey(t)
		session.UserID, session.AllowedCredentialIDs = []byte(s.Handle), [][]byte{s.Credential.ID}
		if _, err := k.passkeys.ValidateLogin(holder{handle: s.Handle, credentials: []webauthn.Credential{s.Credential}}, session, parsed); err != nil {
			return err
		} else if !f.advance(t, person, int64(parsed.Response.AuthenticatorData.Counter)) {
			return errors.New("its counter has gone back, so it may have been copied")
		}
		return nil
	}
	return errors.New("it is not one of yours")
}
