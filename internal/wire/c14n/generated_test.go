package c14n_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/wire/xml"
)

// generator writes documents full of what canonicalisation must settle.
type generator struct {
	*rapid.T
	out strings.Builder
}

func (g *generator) pick(options ...string) string { return rapid.SampledFrom(options).Draw(g.T, "") }

func (g *generator) some(most int, options ...string) []string {
	return rapid.SliceOfNDistinct(rapid.SampledFrom(options), 0, most, rapid.ID).Draw(g.T, "")
}

func (g *generator) chars() string {
	return strings.Join(g.some(4, "a", " ", "\n", "\r\n", "\r", "\t", ">", "é", "😀", "&amp;", "&lt;", "&gt;", "&quot;",
		"&apos;", "&#13;", "&#xA;", "&#9;", "&#x20AC;", "]", "plain text of some length"), "")
}

func (g *generator) aside() string {
	return g.pick("", "", "\n", "<!-- c\r\n<&> -->", "<!---->", "<?p?>", "<?p  a<b ?>")
}

func (g *generator) element(depth int, prefixes []string) {
	var attrs []string
	for _, prefix := range g.some(3, "", "a", "b", "z") {
		uri := g.pick("urn:1", "urn:2", "http://example.org/3")
		if prefix == "" {
			attrs = append(attrs, fmt.Sprintf("xmlns=%q", g.pick(uri, "")))
			continue
		}
		attrs = append(attrs, fmt.Sprintf("xmlns:%s=%q", prefix, uri))
		prefixes = append(slices.Clip(prefixes), prefix+":")
	}
	for _, local := range g.some(4, "x", "y", "Z", "é", "lang") {
		prefix, quote := g.pick(prefixes...), g.pick(`"`, `'`)
		if local == "lang" {
			prefix = "xml:"
		}
		attrs = append(attrs, prefix+local+g.pick("=", " = ")+quote+g.chars()+quote)
	}
	name := g.pick(prefixes...) + g.pick("e", "f", "g.h-1")
	g.out.WriteString("<" + name)
	for _, attr := range rapid.Permutation(attrs).Draw(g.T, "") {
		g.out.WriteString(g.pick(" ", "\n\t") + attr)
	}
	children := rapid.IntRange(0, 4-depth).Draw(g.T, "")
	if children == 0 {
		g.out.WriteString(g.pick("/>", " />", "></"+name+" >"))
		return
	}
	g.out.WriteString(">")
	for range children {
		g.out.WriteString(g.chars() + g.aside() + g.pick("", "", "<![CDATA[<&>\r\n]]]>"))
		g.element(depth+1, prefixes)
	}
	g.out.WriteString("</" + name + ">")
}

var documents = rapid.Custom(func(t *rapid.T) string {
	g := &generator{T: t}
	g.out.WriteString(g.pick("", `<?xml version="1.0" encoding="UTF-8"?>`) + g.aside() + g.aside())
	g.element(0, []string{""})
	return g.out.String() + g.aside() + g.aside()
})

const seeds = 400

func TestGeneratedDocumentsEqualXmllint(t *testing.T) {
	for seed := range seeds {
		document := documents.Example(seed)
		if difference := differsFromXmllint(t, []byte(document)); difference != "" {
			t.Fatalf("seed %d: %q\n%s", seed, document, difference)
		}
	}
}

func TestWhatXmllintCallsMalformedIsRefused(t *testing.T) {
	const markup, refusedAtLeast = `<>&"'/=:;-]?! #`, seeds / 4
	refused := 0
	for seed := range seeds {
		data := []byte(documents.Example(seed))
		data[seed*7919%len(data)] = markup[seed%len(markup)]
		verdict := testkit.Run(t, data, "xmllint", "--nonet", "--noout", "-")
		// xmllint reports a fault of namespaces and still exits 0. A URI's syntax is no such fault.
		malformed := verdict.Err != nil || strings.Contains(verdict.Stderr, "namespace error") && !strings.Contains(verdict.Stderr, "not a valid URI")
		if _, err := xml.Parse(data); malformed && err == nil {
			t.Errorf("seed %d: accepted %q\n%s", seed, data, verdict.Stderr)
		} else if malformed {
			refused++
		}
	}
	if refused < refusedAtLeast {
		t.Errorf("only %d of the damaged documents were malformed", refused)
	}
}
