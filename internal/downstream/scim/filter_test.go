package scim

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
)

// What a blank user accepts as a filter must work on any, and a filter that pins a name must match no other.
func FuzzFilter(f *testing.F) {
	for _, seed := range []string{`userName eq "ann" and not (emails[value co "\u00e9"] or active eq true)`, `id eq "a" or userName pr`, `(((groups.display sw "x")))`} {
		f.Add(seed)
	}
	ann := &user{common: common{ID: "ann"}, UserName: "ann", Active: true, Emails: []item{{Value: "ann@mail.example"}}}
	f.Fuzz(func(t *testing.T, text string) {
		_, _ = changeAt(text) // it must not panic
		e, err := (&request{r: &http.Request{URL: &url.URL{RawQuery: url.Values{"filter": {text}}.Encode()}}}).filter(new(user).fields())
		if e == nil || err != nil {
			return
		}
		met, err := ann.fields().meet(e)
		if name, is := pinned(e, "id", "username"); err != nil || met && is && !strings.EqualFold(name, "ann") {
			t.Errorf("%q: met %t, pinned to %q, %v", text, met, name, err)
		}
	})
}
