package source

import (
	"errors"
	"fmt"
	"time"

	"github.com/fedhub/fedhub/internal/trust/feed"
	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xmldsig"
)

// Why a well-signed document is refused.
var (
	ErrValidity = errors.New("its validity is not acceptable")
	ErrOlder    = errors.New("it is older than the copy that is held")
)

// Policy says what a signed document must be.
type Policy struct {
	Trust xmldsig.Trust
	// MaxValidity bounds how long a replay of a document could do harm. If it is 0, a
	// document may have any validUntil, or none.
	MaxValidity time.Duration
	Registrar   string
}

// Options gives the options to read a document with.
func (p *Policy) Options(now time.Time) feed.Options {
	return feed.Options{Trust: &p.Trust, Now: now, Registrar: p.Registrar}
}

// Edition places a document among its publisher's others.
type Edition struct {
	Created    time.Time `json:"created,omitzero"`
	ValidUntil time.Time `json:"valid_until,omitzero"`
}

// EditionOf gives a document's edition.
func EditionOf(h feed.Header) Edition { return Edition{h.Created, h.ValidUntil} }

// Admit checks that a document may replace the one held, which may be none.
func (p *Policy) Admit(h feed.Header, held Edition, now time.Time) error {
	if err := h.Check(now); err != nil {
		return err
	}
	days := p.MaxValidity.Hours() / 24
	switch bounded := p.MaxValidity > 0; {
	case bounded && h.ValidUntil.IsZero():
		return fmt.Errorf("%w: it has no validUntil, and max_validity is %.4g days", ErrValidity, days)
	case bounded && h.ValidUntil.After(now.Add(p.MaxValidity+saml.ClockSkew)):
		return fmt.Errorf("%w: it is valid for too long, until %s, and max_validity is %.4g days", ErrValidity, saml.FormatTime(h.ValidUntil), days)
	case h.Created.After(now.Add(time.Hour)): // it would outrank every honest one that follows
		return fmt.Errorf("%w: its creationInstant, %s, is in the future", ErrValidity, saml.FormatTime(h.Created))
	}
	what, offered, ours := "creationInstant", h.Created, held.Created
	if offered.IsZero() || ours.IsZero() {
		what, offered, ours = "validUntil", h.ValidUntil, held.ValidUntil
	}
	if !offered.IsZero() && offered.Before(ours) {
		return fmt.Errorf("%w: its %s is %s, against %s", ErrOlder, what, saml.FormatTime(offered), saml.FormatTime(ours))
	}
	return nil
}
