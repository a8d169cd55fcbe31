package feed

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/c14n"
	"github.com/fedhub/fedhub/internal/wire/saml"
	"github.com/fedhub/fedhub/internal/wire/xml"
	"github.com/fedhub/fedhub/internal/wire/xmldsig"
)

// Publication describes an aggregate to be written.
type Publication struct {
	Name       string
	ValidUntil time.Time
	Signer     keys.Pair
}

// Write signs entries into an aggregate. It streams them twice, since the signature comes
// first in the document and is known last.
func Write(w io.Writer, entries []*Entry, p Publication) error {
	if len(entries) == 0 {
		return errors.New("there is no entity to publish")
	}
	root := entity.MD.New(groupName).Set("ID", saml.NewID()).Set("Name", p.Name).
		Set("validUntil", saml.FormatTime(p.ValidUntil)).Set("cacheDuration", "PT6H")
	empty := c14n.Bytes(root)
	cut := bytes.LastIndex(empty, []byte("</"))
	opening, closing := empty[:cut], slices.Concat([]byte("\n"), empty[cut:], []byte("\n"))
	document := func(head ...[]byte) io.Reader {
		return io.MultiReader(bytes.NewReader(slices.Concat(head...)), &entryReader{entries: entries}, bytes.NewReader(closing))
	}
	signature, err := xmldsig.SignStream(xml.NewTokenizer(document(opening)), p.Signer)
	if err != nil {
		return err
	}
	_, err = io.Copy(w, document([]byte(entity.XMLDeclaration), opening, c14n.Bytes(signature)))
	return err
}

// entryReader reads entries one after the other, each on a new line.
type entryReader struct {
	entries []*Entry
	pending []byte
}

func (r *entryReader) Read(p []byte) (n int, err error) {
	switch {
	case len(r.pending) > 0 || len(p) == 0:
		n = copy(p, r.pending)
		r.pending = r.pending[n:]
		return n, nil
	case len(r.entries) == 0:
		return 0, io.EOF
	}
	r.pending, err = r.entries[0].XML()
	r.entries, p[0] = r.entries[1:], '\n'
	return 1, err
}
