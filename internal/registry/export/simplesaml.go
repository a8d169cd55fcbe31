package export

import (
	"encoding/base64"
	"fmt"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/attribute/convert"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

// PHP writes a text as a literal in which nothing is evaluated.
func PHP(text string) string {
	return "'" + strings.NewReplacer(`\`, `\\`, `'`, `\'`).Replace(text) + "'"
}

func phpList[T any](items []T, write func(T) string) string {
	written := make([]string, len(items))
	for i, item := range items {
		written[i] = write(item)
	}
	return "[" + strings.Join(written, ", ") + "]"
}

// simpleSAML writes each service's metadata with its filters, since SimpleSAMLphp takes an entity from one place alone.
func simpleSAML(releases []Release, until time.Time) []byte {
	var file strings.Builder
	file.WriteString("<?php\n// " + heading + "\n")
	for _, r := range releases {
		sp := r.Service.SP
		fmt.Fprintf(&file, "\n$metadata[%s] = [\n", PHP(r.Service.ID))
		set := func(key, value string) { fmt.Fprintf(&file, "    '%s' => %s,\n", key, value) }
		set("name", "['en' => "+PHP(r.Service.Name(sp.UI).In().Value)+"]")
		set("expire", fmt.Sprint(entity.Earlier(until, r.Service.ValidUntil).Unix()))
		set("AssertionConsumerService", phpList(sp.ACS, phpEndpoint))
		set("SingleLogoutService", phpList(sp.Logout, phpEndpoint))
		set("keys", phpKeys(sp.Keys))
		if len(sp.Formats) > 0 {
			set("NameIDFormat", PHP(string(sp.Formats[0])))
		}
		if sp.SignsRequests { // false would overrule the home's own setting
			set("validate.authnrequest", "true")
		}
		set("attributes.NameFormat", PHP(saml.NameFormatURI))
		var filters strings.Builder
		for i, filter := range r.filters() {
			const first = 1000 // after the home's own
			fmt.Fprintf(&filters, "        %d => %s,\n", first+i, filter)
		}
		set("authproc", "[\n"+filters.String()+"    ]")
		file.WriteString("];\n")
	}
	return []byte(file.String())
}

func phpEndpoint(e entity.Endpoint) string {
	text := "['Binding' => " + PHP(string(e.Binding)) + ", 'Location' => " + PHP(e.Location)
	if e.ResponseLocation != "" {
		text += ", 'ResponseLocation' => " + PHP(e.ResponseLocation)
	}
	if e.Index != nil {
		text += fmt.Sprint(", 'index' => ", *e.Index)
	}
	if e.Default != nil {
		text += fmt.Sprint(", 'isDefault' => ", *e.Default)
	}
	return text + "]"
}

func phpKeys(keys []entity.Key) string {
	var written []string
	for _, key := range keys {
		if material, err := key.Material(); err == nil && material.Certificate != nil {
			written = append(written, fmt.Sprintf("['type' => 'X509Certificate', 'signing' => %t, 'encryption' => %t, 'X509Certificate' => '%s']",
				key.For(entity.Signing), key.For(entity.Encryption), base64.StdEncoding.EncodeToString(material.Certificate)))
		}
	}
	return "[" + strings.Join(written, ", ") + "]"
}

// chain is a list of SimpleSAMLphp's filters.
type chain []string

func (c *chain) add(class, format string, args ...any) {
	*c = append(*c, "['class' => 'core:"+class+"', "+fmt.Sprintf(format, args...)+"]")
}

func (c *chain) copy(from, to string) { c.add("AttributeCopy", "%s => %s", PHP(from), PHP(to)) }

func (c *chain) alter(id, pattern, replacement string) {
	c.add("AttributeAlter", "'subject' => %s, 'pattern' => %s, 'replacement' => %s", PHP(id), PHP("/"+pattern+"/u"), PHP(replacement))
}

// join adds to target a value of left, @ and what follows the first @ in a value of right, for each pair of them.
// It is the one stock filter that puts values together.
func (c *chain) join(left, right, target string) {
	c.add("ScopeAttribute", "'sourceAttribute' => %s, 'scopeAttribute' => %s, 'targetAttribute' => %s", PHP(left), PHP(right), PHP(target))
}

// glue marks the @ that a join has put in. No attribute can have it, since XML cannot.
const glue = "\x1f"

func phpReplacement(pieces ...convert.Piece) (text string) {
	for _, p := range pieces {
		if p.Text == "" {
			text += fmt.Sprintf("${%d}", p.Group)
		}
		text += strings.NewReplacer(`\`, `\\`, `$`, `\$`).Replace(p.Text)
	}
	return text
}

func (r Release) filters() (c chain) {
	const mark = "fedhub_mark"
	c.add("AttributeAdd", "'%%replace', %s => 'x'", PHP(mark))
	for _, n := range ordered(r.sources) {
		var parts []string // of a union
		switch {
		case n.offer.URI != "":
			c.add("AttributeCopy", "%s => %s, %s => %[2]s", PHP(n.offer.ID), PHP(n.id), PHP(n.offer.URI))
		case n.offer.ID != "":
			c.copy(n.offer.ID, n.id)
		case n.step.Literals != nil:
			c.compose(n)
		case n.step.Rewrites != nil:
			for i, rewrite := range n.step.Rewrites {
				part := fmt.Sprint(n.id, "_", i)
				c.copy(n.inputs[0].id, part)
				c.add("AttributeAlter", "'subject' => %s, 'pattern' => %s, '%%remove'", PHP(part), PHP(`/\A(?!`+rewrite.Pattern+`)/u`))
				c.alter(part, rewrite.Pattern, phpReplacement(rewrite.Into...))
				parts = append(parts, part)
			}
		default:
			for _, input := range n.inputs {
				parts = append(parts, input.id)
			}
		}
		if len(parts) == 1 {
			c.copy(parts[0], n.id)
		} else if len(parts) > 1 {
			for _, part := range parts {
				c.join(part, mark, n.id)
			}
			c.alter(n.id, `@x\z`, "")
		}
	}
	// An empty limit would be none.
	limit, names := []string{PHP("fedhub_none")}, []string{"'fedhub_none' => 'fedhub_none'"}
	for i, w := range r.Given {
		id := PHP(r.sources[i].id)
		if names = append(names, id+" => "+PHP(w.URI)); len(w.Values) > 0 {
			id += " => " + phpList(w.Values, PHP)
		}
		limit = append(limit, id)
	}
	c.add("AttributeLimit", "%s", strings.Join(limit, ", "))
	c.add("AttributeMap", "%s", strings.Join(names, ", "))
	return c
}

func (c *chain) compose(n *node) {
	literal := func(i int) string {
		if text := n.step.Literals[i]; text != "" {
			return phpReplacement(convert.Piece{Text: text})
		}
		return ""
	}
	const whole = `\A[\s\S]*\z`
	left := n.id + "_0"
	c.copy(n.inputs[0].id, left)
	c.alter(left, whole, literal(0)+"${0}"+literal(1))
	for i, input := range n.inputs[1:] {
		right, joined := fmt.Sprint(n.id, "_right", i), fmt.Sprint(n.id, "_", i+1)
		c.copy(input.id, right)
		c.alter(right, whole, "@"+glue+"${0}"+literal(i+2))
		c.join(left, right, joined)
		c.alter(joined, `@\x{1f}`, "")
		left = joined
	}
	c.copy(left, n.id)
}
