package testkit

import (
	"cmp"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"golang.org/x/net/html"
)

func elements(root *html.Node, names ...string) []*html.Node {
	var found []*html.Node
	if root != nil {
		for node := range root.Descendants() {
			if node.Type == html.ElementNode && slices.Contains(names, node.Data) {
				found = append(found, node)
			}
		}
	}
	return found
}

func attr(node *html.Node, name string) string {
	for _, a := range node.Attr {
		if a.Key == name {
			return cmp.Or(a.Val, map[string]string{"checked": "checked"}[name])
		}
	}
	return ""
}

func text(root *html.Node) string {
	var all strings.Builder
	for node := range root.Descendants() {
		if node.Type == html.TextNode {
			all.WriteString(node.Data)
		} else if node.Data == "dd" || node.Data == "small" {
			all.WriteString(" ")
		}
	}
	return strings.Join(strings.Fields(all.String()), " ")
}

func (p *Page) resolve(reference string) *url.URL {
	address, err := p.URL.Parse(reference)
	Check(p.browser.tb, err)
	return address
}

// readForm takes the first submit button whose text has a phrase as pressed.
func (p *Page) readForm(node *html.Node, phrase string) Form {
	form := Form{strings.ToUpper(cmp.Or(attr(node, "method"), http.MethodGet)), p.resolve(attr(node, "action")), url.Values{}}
	pressed := false
	for _, field := range elements(node, "input", "button") {
		button := field.Data == "button" || attr(field, "type") == "submit"
		if button && !strings.Contains(text(field), phrase) {
			continue
		}
		if name := attr(field, "name"); name != "" && (!button || !pressed) && (attr(field, "type") != "checkbox" || attr(field, "checked") != "") {
			form.Fields.Add(name, attr(field, "value"))
		}
		pressed = pressed || button
	}
	for _, field := range elements(node, "textarea", "select") {
		form.Fields.Set(attr(field, "name"), "")
	}
	return form
}

// Text gives what a reader sees.
func (p *Page) Text() string {
	if p.root == nil {
		return p.Body
	}
	return text(p.root)
}

// Want stops the test unless the page says all of these.
func (p *Page) Want(phrases ...string) *Page {
	p.browser.tb.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(p.Text(), phrase) {
			p.browser.tb.Fatalf("%.200s (status %d) lacks %q: %.2000s", p.URL, p.Status, phrase, p.Text())
		}
	}
	return p
}

// Field gives the value of a field in any form.
func (p *Page) Field(name string) string {
	for _, form := range p.Forms {
		if form.Fields.Has(name) {
			return form.Fields.Get(name)
		}
	}
	return ""
}

// Buttons gives the values of the buttons with a name.
func (p *Page) Buttons(name string) []string {
	var values []string
	for _, button := range elements(p.root, "button") {
		if attr(button, "name") == name {
			values = append(values, attr(button, "value"))
		}
	}
	return values
}

// Submit changes fields, given as names and values in turn, and sends the form that has the
// first of them, or else the last form. An empty value removes a field.
func (p *Page) Submit(changes ...string) *Page {
	p.browser.tb.Helper()
	if len(p.Forms) == 0 {
		p.browser.tb.Fatalf("%s (status %d) has no form: %.2000s", p.URL, p.Status, p.Text())
	}
	form := p.Forms[len(p.Forms)-1]
	if i := slices.IndexFunc(p.Forms, func(f Form) bool { return len(changes) > 0 && f.Fields.Has(changes[0]) }); i >= 0 {
		form = p.Forms[i]
	}
	fields := maps.Clone(form.Fields)
	for change := range slices.Chunk(changes, 2) {
		if fields.Set(change[0], change[1]); change[1] == "" {
			fields.Del(change[0])
		}
	}
	if form.Method == http.MethodGet {
		address := *form.Action
		address.RawQuery = fields.Encode()
		return p.browser.Get(address.String())
	}
	return p.browser.fetch(form.Method, form.Action.String(), fields, form.Action.Host == p.URL.Host)
}

// Press is [Page.Submit] by the first button whose text has a phrase.
func (p *Page) Press(phrase string, changes ...string) *Page {
	p.browser.tb.Helper()
	for _, node := range elements(p.root, "form") {
		if slices.ContainsFunc(elements(node, "button"), func(button *html.Node) bool { return strings.Contains(text(button), phrase) }) {
			return p.With(p.readForm(node, phrase)).Submit(changes...)
		}
	}
	p.browser.tb.Fatalf("%s has no button %q: %.2000s", p.URL, phrase, p.Text())
	return nil
}

// With gives the same page with another form in place of its own.
func (p *Page) With(form Form) *Page {
	copied := *p
	copied.Forms = []Form{form}
	return &copied
}

// Element gives the text of the element with an ID, or "".
func (p *Page) Element(id string) string {
	for _, node := range elements(p.root, "code", "p") {
		if attr(node, "id") == id {
			return text(node)
		}
	}
	return ""
}

// Click follows the link whose text has a phrase.
func (p *Page) Click(phrase string) *Page {
	p.browser.tb.Helper()
	for _, link := range elements(p.root, "a") {
		if strings.Contains(text(link), phrase) {
			return p.browser.Get(p.resolve(attr(link, "href")).String())
		}
	}
	p.browser.tb.Fatalf("%s has no link %q: %.2000s", p.URL, phrase, p.Text())
	return nil
}

// In gives the same page in another browser, as if it had been copied there.
func (p *Page) In(other *Browser) *Page {
	copied := *p
	copied.browser = other
	return &copied
}
