package source

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"mime/multipart"
	"time"

	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/feed"
)

// readAll reads one signed document, or the several that a metadata service sends as the parts of one message.
func (d *document) readAll(r io.Reader, now time.Time, held Edition) (*feed.Feed, error) {
	const longestBoundary = 70
	buffered := bufio.NewReader(r)
	start, _ := buffered.Peek(len("--") + longestBoundary + len("\r\n")) // a fault comes again with the next read
	line, _, _ := bytes.Cut(start, []byte("\r\n"))
	boundary, several := bytes.CutPrefix(line, []byte("--"))
	if !several {
		return d.readOne(buffered, now, held)
	}
	parts := multipart.NewReader(buffered, string(boundary))
	// Only the aggregate has a place in the order of editions. A single entity takes the place of its namesake there.
	whole, aggregate := &feed.Feed{Header: feed.Header{Created: held.Created}}, new(feed.Feed)
	for {
		part, err := parts.NextRawPart()
		if err == io.EOF { //nolint:errorlint // one that is wrapped means a message that is cut short
			break
		} else if err != nil {
			return nil, err
		}
		read, err := d.readOne(part, now, Edition{})
		switch {
		case err != nil:
			return nil, fmt.Errorf("one of its documents: %w", err)
		case read.Single:
			whole.Entries, whole.SetAside = append(whole.Entries, read.Entries...), append(whole.SetAside, read.SetAside...)
		case aggregate.Entries != nil:
			return nil, errors.New("it has several aggregates; name one federation")
		default:
			aggregate, whole.Header = read, read.Header
			if err := d.Admit(read.Header, held, now); err != nil {
				return nil, err
			}
		}
		whole.RoleEnd = entity.Earlier(whole.RoleEnd, read.RoleEnd)
	}
	whole.Entries, whole.SetAside = append(whole.Entries, aggregate.Entries...), append(whole.SetAside, aggregate.SetAside...)
	if len(whole.Entries)+len(whole.SetAside) == 0 {
		return nil, errors.New("it has no document")
	}
	return whole, nil
}

func (d *document) readOne(r io.Reader, now time.Time, held Edition) (*feed.Feed, error) {
	read, err := feed.Read(r, d.origin.String(), d.Options(now), d.Spool)
	if err == nil {
		err = d.Admit(read.Header, held, now)
	}
	return read, err
}
