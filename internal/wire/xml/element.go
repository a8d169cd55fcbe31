package xml

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"iter"
	"slices"
	"strings"
)

// Element is an element with its content. It offers no way up to its parent, so whoever is
// handed a verified element cannot stray into the unverified document around it.
//
// The reading methods accept a nil element, and find nothing in it.
type Element struct {
	Name     Name
	Attrs    []Attr
	Decls    []Namespace
	Children []Node
	Line     int // where it began in its document; 0 if it was built
	parent   *Element
}

// Node is one item of an element's content.
type Node struct {
	Kind    Kind     // Start for an element
	Element *Element // for an Instruction, it only carries the target as Name.Local
	Chars   Chars
}

// Is compares the element's name.
func (e *Element) Is(space, local string) bool { return e != nil && e.Name.Is(space, local) }

// Attr gives the value of an attribute that is in no namespace, or "".
func (e *Element) Attr(local string) string {
	value, _ := e.LookupAttr("", local)
	return value
}

// LookupAttr gives the value of an attribute, and whether it is there.
func (e *Element) LookupAttr(space, local string) (string, bool) {
	if e != nil {
		for i := range e.Attrs {
			if e.Attrs[i].Name.Is(space, local) {
				return e.Attrs[i].Value.String(), true
			}
		}
	}
	return "", false
}

// Text gives all of the element's own text, without the white space around it. A comment
// is not signed and so must not end the text: "a<!---->b" is "ab".
func (e *Element) Text() string {
	if e == nil {
		return ""
	}
	if len(e.Children) == 1 && e.Children[0].Kind == Text {
		return string(bytes.Trim(e.Children[0].Chars.data, whiteSpace))
	}
	var text strings.Builder
	for i := range e.Children {
		if e.Children[i].Kind == Text {
			text.Write(e.Children[i].Chars.data)
		}
	}
	return Trim(text.String())
}

// Trim removes the white space of XML, and no other, from both ends of s.
func Trim(s string) string { return strings.Trim(s, whiteSpace) }

const whiteSpace = " \t\r\n"

// Elements yields the child elements.
func (e *Element) Elements() iter.Seq[*Element] {
	return func(yield func(*Element) bool) {
		if e == nil {
			return
		}
		for i := range e.Children {
			if e.Children[i].Kind == Start && !yield(e.Children[i].Element) {
				return
			}
		}
	}
}

// All yields the children of one name.
func (e *Element) All(space, local string) iter.Seq[*Element] {
	return func(yield func(*Element) bool) {
		for child := range e.Elements() {
			if child.Name.Is(space, local) && !yield(child) {
				return
			}
		}
	}
}

// First gives the first child of a name, or nil.
func (e *Element) First(space, local string) *Element {
	for child := range e.All(space, local) {
		return child
	}
	return nil
}

// Optional gives the child of a name, or nil. Two of them are an error, since another
// reader might believe the other one.
func (e *Element) Optional(space, local string) (*Element, error) {
	var found *Element
	for child := range e.All(space, local) {
		if found != nil {
			return nil, fmt.Errorf("%s has more than one %s", e.Name.Local, local)
		}
		found = child
	}
	return found, nil
}

// One gives the only child of a name. The element must not be nil.
func (e *Element) One(space, local string) (*Element, error) {
	found, err := e.Optional(space, local)
	if err == nil && found == nil {
		err = fmt.Errorf("%s has no %s", e.Name.Local, local)
	}
	return found, err
}

// Tree yields the element and all elements inside it, in document order.
func (e *Element) Tree() iter.Seq[*Element] {
	return func(yield func(*Element) bool) { e.walk(yield) }
}

func (e *Element) walk(yield func(*Element) bool) bool {
	if !yield(e) {
		return false
	}
	for i := range e.Children {
		if e.Children[i].Kind == Start && !e.Children[i].Element.walk(yield) {
			return false
		}
	}
	return true
}

// InScope lists the namespace declarations in force on the element, its own and inherited.
func (e *Element) InScope() []Namespace {
	var all []Namespace
	seen := make(map[string]bool)
	for at := e; at != nil; at = at.parent {
		for _, ns := range at.Decls {
			if !seen[ns.Prefix] {
				seen[ns.Prefix] = true
				all = append(all, ns)
			}
		}
	}
	return all
}

// InheritedAttrs lists the xml: attributes, such as xml:lang, that the element takes from
// its ancestors.
func (e *Element) InheritedAttrs() []Attr {
	var all []Attr
	seen := make(map[string]bool)
	for at := e; at != nil; at = at.parent {
		for _, a := range at.Attrs {
			if a.Name.Space == NamespaceXML && !seen[a.Name.Local] {
				seen[a.Name.Local] = true
				if at != e {
					all = append(all, a)
				}
			}
		}
	}
	return all
}

// Without gives a copy of the element that lacks one child and shares the rest.
func (e *Element) Without(child *Element) *Element {
	rest := *e
	rest.Children = slices.DeleteFunc(slices.Clone(e.Children), func(n Node) bool { return n.Kind == Start && n.Element == child })
	return &rest
}

// Emit passes the element's tokens to write. The first declares every namespace in scope.
func (e *Element) Emit(write func(*Token)) { e.emit(e.InScope(), new(Token), write) }

func (e *Element) emit(decls []Namespace, token *Token, write func(*Token)) {
	token.Kind, token.Name, token.Attrs, token.Decls = Start, e.Name, e.Attrs, decls
	write(token)
	for i := range e.Children {
		node := &e.Children[i]
		if node.Kind == Start {
			node.Element.emit(node.Element.Decls, token, write)
		} else {
			node.Fill(token)
			write(token)
		}
	}
	token.Kind, token.Name = End, e.Name
	write(token)
}

// Fill turns a node other than an element back into its token.
func (n *Node) Fill(token *Token) {
	token.Kind, token.Chars = n.Kind, n.Chars
	if n.Kind == Instruction {
		token.Name = n.Element.Name
	}
}

// Base64 decodes the element's text as xs:base64Binary. The element must not be nil.
func (e *Element) Base64() ([]byte, error) {
	data, err := DecodeBase64(e.Text())
	if err != nil {
		return nil, fmt.Errorf("%s is not valid base64", e.Name.Local)
	}
	return data, nil
}

// DecodeBase64 decodes base64 that may be wrapped and indented.
func DecodeBase64(s string) ([]byte, error) {
	return base64.StdEncoding.DecodeString(strings.ReplaceAll(strings.ReplaceAll(s, " ", ""), "\t", ""))
}
