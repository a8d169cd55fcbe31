package aggregate

import (
	"bytes"
	"context"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/theory/jsonpath"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/platform/outbound"
	"github.com/fedhub/fedhub/internal/platform/web"
)

// JSON gets a document about the person from a web service.
type JSON struct {
	URL           attribute.Template
	Roots         *x509.CertPool // nil for the system's
	Authorization string
	// Fields say where each attribute is. With none, each member of the document is one.
	Fields []Field

	once   sync.Once
	client *http.Client
}

// Field finds an attribute's values in a document.
type Field struct {
	Name string `yaml:",key"`
	Path Path   `yaml:",value"`
}

// Path is a JSONPath query (RFC 9535).
type Path struct{ query *jsonpath.Path }

// UnmarshalText implements encoding.TextUnmarshaler.
func (p *Path) UnmarshalText(text []byte) (err error) {
	if p.query, err = jsonpath.Parse(string(text)); err != nil {
		return fmt.Errorf("%q is not a JSONPath such as $.groups[*].name: %w", text, err)
	}
	return nil
}

func (p Path) String() string { return p.query.String() }

// CheckURL reports whether a template gives a secure address on one host, whatever is filled in.
func CheckURL(template attribute.Template) error {
	var hosts []string
	for _, filling := range []string{"a", "b"} {
		text := template.Fill(func(attribute.Name) string { return filling })
		if !web.IsSecure(text) {
			return errors.New("this is not an https URL, or an http one on loopback")
		}
		address, _ := url.Parse(text) // it has just been parsed
		if hosts = append(hosts, address.Host); address.User != nil || address.Fragment != "" {
			return errors.New("the URL may have no user, password or fragment")
		}
	}
	if hosts[0] != hosts[1] {
		return errors.New("an attribute may stand in the path or the query, not in the host")
	}
	return nil
}

// Keys implements [Fetcher].
func (j *JSON) Keys() []attribute.Name { return j.URL.Names }

func (j *JSON) address(person attribute.Set) string {
	return j.URL.Fill(func(name attribute.Name) string {
		return strings.ReplaceAll(url.QueryEscape(person.First(name)), "+", "%20")
	})
}

// Query implements [Fetcher].
func (j *JSON) Query(person attribute.Set) string {
	query := fmt.Sprintf("%q %q", j.address(person), j.Authorization)
	for _, field := range j.Fields {
		query += fmt.Sprintf(" %q=%q", field.Name, field.Path)
	}
	return query
}

// Fetch implements [Fetcher].
func (j *JSON) Fetch(ctx context.Context, person attribute.Set, now time.Time) (Answer, error) {
	j.once.Do(func() { j.client = outbound.Trusting(j.Roots) })
	address := j.address(person)
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, http.NoBody)
	if err != nil || attribute.Ambiguous(address) {
		return Answer{}, errors.New("the person's attributes do not make a plain URL")
	}
	if request.Header.Set("Accept", "application/json"); j.Authorization != "" {
		request.Header.Set("Authorization", j.Authorization)
	}
	got, err := outbound.Do(j.client, request)
	switch {
	case err != nil:
		return Answer{}, err
	// Any other 404 may come from a web server that does not know the route, and says nothing of the person.
	case got.Status == http.StatusNotFound && (len(got.Body) == 0 && !strings.Contains(got.Header.Get("Content-Type"), "html") || json.Valid(got.Body)), got.Status == http.StatusNoContent:
		return Answer{Unknown: true}, nil
	case got.Status != http.StatusOK:
		return Answer{}, got.Unexpected()
	}
	sent, err := ReadJSON(got.Body, j.Fields)
	return Answer{Sent: sent, Until: freshUntil(got.Header, now)}, err
}

// ReadJSON finds attributes in a document. With no fields, each member is one.
func ReadJSON(body []byte, fields []Field) (sent []attribute.Statement, err error) {
	var document any // JSONPath's own form of input
	body = bytes.TrimPrefix(body, []byte("\uFEFF"))
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.UseNumber()
	if !json.Valid(body) || decoder.Decode(&document) != nil {
		return nil, errors.New("the answer is not JSON")
	}
	members, isObject := document.(map[string]any)
	if complaint, plain := texts([]any{members["error"], members["errors"]}); !plain || slices.ContainsFunc(complaint, func(text string) bool { return text != "" && text != "false" && text != "0" }) {
		return nil, errors.New("the answer has an error member, although its status is 200")
	}
	for _, field := range fields {
		values, plain := texts(field.Path.query.Select(document))
		if !plain {
			return nil, fmt.Errorf("the path of %s leads to an object, not to values", field.Name)
		}
		sent = append(sent, attribute.Statement{Name: field.Name, Values: values})
	}
	if fields == nil {
		if !isObject {
			return nil, errors.New("the answer is not a JSON object; say where the attributes are with fields")
		}
		for _, name := range slices.Sorted(maps.Keys(members)) {
			values, plain := texts([]any{members[name]})
			if !plain {
				values = []string{attribute.Unreadable}
			}
			sent = append(sent, attribute.Statement{Name: name, Values: values})
		}
	}
	return slices.DeleteFunc(sent, func(s attribute.Statement) bool { return len(s.Values) == 0 }), nil
}

// texts flattens arrays, and reports whether it met no object.
func texts(nodes []any) (all []string, plain bool) {
	for _, node := range nodes {
		switch node := node.(type) {
		case nil:
		case []any:
			inner, plain := texts(node)
			if !plain {
				return nil, false
			}
			all = append(all, inner...)
		case map[string]any:
			return nil, false
		default:
			all = append(all, fmt.Sprint(node))
		}
	}
	return all, true
}

// freshUntil reads how long a response may be kept (RFC 9111 §4.2.1). What cannot be read counts as stale.
func freshUntil(header http.Header, now time.Time) (until time.Time) {
	if expires := header.Get("Expires"); expires != "" {
		if until, _ = http.ParseTime(expires); until.Before(now) {
			until = now
		}
	}
	for directive := range strings.SplitSeq(strings.ToLower(strings.Join(header.Values("Cache-Control"), ",")), ",") {
		switch name, value, _ := strings.Cut(strings.TrimSpace(directive), "="); name {
		case "no-store", "no-cache":
			return now
		case "max-age":
			seconds, _ := strconv.ParseInt(strings.Trim(value, `"`), 10, 32)
			age, _ := strconv.ParseUint(header.Get("Age"), 10, 31)
			until = now.Add(time.Duration(max(0, seconds-int64(age))) * time.Second)
		}
	}
	return until
}
