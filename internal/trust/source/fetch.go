package source

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"time"

	"github.com/fedhub/fedhub/internal/platform/atomicfile"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/feed"
)

var (
	errUnchanged = errors.New("it has not changed")
	errAbsent    = errors.New("the server answered 404 Not Found")
)

// Watcher wraps a download, to show its progress.
type Watcher func(content io.ReadCloser, name string) io.ReadCloser

// validators tell an origin which version we have.
type validators struct {
	ETag         string `json:"etag,omitempty"`
	LastModified string `json:"last_modified,omitempty"`
}

// origin is where a document comes from: a URL or a file.
type origin string

func (o origin) isWeb() bool { return entity.IsWebURL(string(o)) }

// String leaves out a password and a query, either of which may be a secret.
func (o origin) String() string {
	if u, err := url.Parse(string(o)); err == nil && o.isWeb() {
		u.User, u.RawQuery = nil, ""
		return u.String()
	}
	return string(o)
}

// stamp changes when a file does. It is empty for a URL, or a file that is not there.
func (o origin) stamp() string {
	if o.isWeb() {
		return ""
	}
	info, err := os.Stat(string(o))
	if err != nil {
		return ""
	}
	return atomicfile.Stamp(info)
}

// fetch copies the document to w, unless it is still the one that we have.
func (o origin) fetch(ctx context.Context, have validators, w io.Writer, limit int64, watch Watcher) (validators, error) {
	body, got, err := o.open(ctx, have)
	if err != nil {
		return got, err
	}
	if watch != nil {
		body = watch(body, o.String())
	}
	defer body.Close()
	n, err := io.Copy(w, io.LimitReader(body, limit+1))
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return got, fmt.Errorf("the download was cut short after %d bytes", n)
	case n > limit:
		return got, fmt.Errorf("it is over the limit of %d MiB", limit>>20)
	}
	return got, err
}

func (o origin) open(ctx context.Context, have validators) (io.ReadCloser, validators, error) {
	if !o.isWeb() {
		got := validators{ETag: o.stamp()}
		if got.ETag != "" && got == have {
			return nil, got, errUnchanged
		}
		file, err := os.Open(string(o))
		return file, got, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, string(o), http.NoBody)
	if err != nil {
		return nil, have, err
	}
	// The transport asks for gzip, and unpacks it.
	request.Header.Set("Accept", entity.MediaType+", application/xml;q=0.9, */*;q=0.1")
	request.Header.Set("User-Agent", "Fedhub")
	if have.ETag != "" {
		request.Header.Set("If-None-Match", have.ETag)
	} else if have.LastModified != "" {
		request.Header.Set("If-Modified-Since", have.LastModified)
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, have, errors.Unwrap(err) // without the URL
	}
	switch {
	case response.StatusCode == http.StatusOK:
		return response.Body, validators{response.Header.Get("ETag"), response.Header.Get("Last-Modified")}, nil
	case response.StatusCode == http.StatusNotModified && have != validators{}:
		err = errUnchanged
	case response.StatusCode == http.StatusNotFound:
		err = errAbsent
	default:
		err = fmt.Errorf("the server answered %d %s", response.StatusCode, http.StatusText(response.StatusCode))
	}
	return nil, have, errors.Join(err, response.Body.Close())
}

// Backoff gives the wait after a number of failures in a row: 30 seconds, doubling up to an hour.
func Backoff(failures int) time.Duration {
	return min(30*time.Second<<min(failures-1, 7), time.Hour)
}

const maxSingle = feed.MaxEntity + 1<<20 // with room for its signature
