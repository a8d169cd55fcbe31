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
	if !several || !d.Parts {
		return d.readOne(buffered, now, held)
	}
	aggregate, singles, err := d.readParts(multipart.NewReader(buffered, string(boundary)), now)
	if err != nil {
		return nil, err
	}
	latest := Edition{Created: held.Created}
	if aggregate == nil {
		aggregate = &feed.Feed{Header: feed.Header{Created: held.Created}}
	} else if err := d.Admit(aggregate.Header, held, now); err != nil {
		return nil, err
	} else {
		latest = Edition{Created: aggregate.Created, ValidUntil: aggregate.ValidUntil}
	}
	// A single entity goes before its namesake in the aggregate. An old one would bring back what has been withdrawn.
	whole := &feed.Feed{Header: aggregate.Header}
	for _, read := range append(singles, aggregate) {
		err := d.Admit(read.Header, latest, now)
		if read.Created.IsZero() && !latest.Created.IsZero() && latest.ValidUntil.IsZero() {
			err = fmt.Errorf("%w: nothing shows that it is later than the last aggregate", ErrOlder)
		}
		for _, entry := range read.Entries {
			if err == nil {
				whole.Entries = append(whole.Entries, entry)
			} else {
				whole.SetAside = append(whole.SetAside, entry.Problem(err.Error()))
			}
		}
		whole.SetAside, whole.RoleEnd = append(whole.SetAside, read.SetAside...), entity.Earlier(whole.RoleEnd, read.RoleEnd)
	}
	if len(whole.Entries)+len(whole.SetAside) == 0 {
		return nil, errors.New("it has no document")
	}
	return whole, nil
}

func (d *document) readParts(parts *multipart.Reader, now time.Time) (aggregate *feed.Feed, singles []*feed.Feed, err error) {
	for {
		part, err := parts.NextRawPart()
		if err == io.EOF { // one that is wrapped means a message that is cut short
			return aggregate, singles, nil
		} else if err != nil {
			return nil, nil, err
		}
		switch read, err := d.readOne(part, now, Edition{}); {
		case err != nil:
			return nil, nil, fmt.Errorf("one of its documents: %w", err)
		case read.Single:
			singles = append(singles, read)
		case aggregate != nil:
			return nil, nil, errors.New("it has several aggregates; name one federation")
		default:
			aggregate = read
		}
	}
}

func (d *document) readOne(r io.Reader, now time.Time, held Edition) (*feed.Feed, error) {
	read, err := feed.Read(r, d.origin.String(), d.Options(now), d.Spool)
	if err == nil {
		err = d.Admit(read.Header, held, now)
	}
	return read, err
}
