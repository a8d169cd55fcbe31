package entity

import (
	"strings"
	"unicode"

	"github.com/fedhub/fedhub/internal/wire/xml"
)

// Text is one text in several languages.
type Text []Localized

// Localized is a text in one language.
type Localized struct {
	Lang, Value string
}

// English makes a text of one English string. An empty string makes an empty text.
func English(value string) Text {
	if value == "" {
		return nil
	}
	return Text{{Lang: "en", Value: value}}
}

// In gives the version for the first of the reader's languages that there is one in, or
// else the English one, or else the first.
func (t Text) In(languages ...string) Localized {
	for i := 0; i <= len(languages); i++ {
		wanted := "en"
		if i < len(languages) {
			wanted = languages[i]
		}
		for _, form := range []func(string) string{func(tag string) string { return tag }, primaryLanguage} {
			for _, version := range t {
				if strings.EqualFold(form(version.Lang), form(wanted)) {
					return version
				}
			}
		}
	}
	if len(t) == 0 {
		return Localized{}
	}
	return t[0]
}

func primaryLanguage(tag string) string {
	primary, _, _ := strings.Cut(tag, "-")
	return primary
}

var langName = xml.Name{Space: xml.NamespaceXML, Prefix: "xml", Local: "lang"}

// readText reads the children of a name, on one line each, and leaves out those that keep refuses.
func readText(e *xml.Element, ns xml.Namespace, name string, keep func(string) bool) Text {
	var text Text
	for child := range e.All(ns.URI, name) {
		if value := oneLine(child.Text()); keep(value) {
			lang, _ := child.LookupAttr(langName.Space, langName.Local)
			text = append(text, Localized{Lang: lang, Value: value})
		}
	}
	return text
}

func notEmpty(s string) bool { return s != "" }

// oneLine folds white space and control characters, which could otherwise drive a terminal.
func oneLine(s string) string {
	gap := func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) }
	if !strings.Contains(s, "  ") && !strings.ContainsFunc(s, func(r rune) bool { return r != ' ' && gap(r) }) {
		return s
	}
	return strings.Join(strings.FieldsFunc(s, gap), " ")
}

func (t Text) addTo(e *xml.Element, ns xml.Namespace, name string) {
	for _, version := range t {
		e.Add(ns.New(name).SetName(langName, version.Lang).AddText(version.Value))
	}
}
