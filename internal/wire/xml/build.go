package xml

import "slices"

// New starts an element in the namespace. The writer declares the namespaces that names use.
func (ns Namespace) New(local string) *Element { return &Element{Name: ns.Name(local)} }

// Leaf makes an element that holds text, or nil if the text is empty.
func (ns Namespace) Leaf(local, text string) *Element {
	if text == "" {
		return nil
	}
	return ns.New(local).AddText(text)
}

// Set sets an attribute that is in no namespace. An empty value removes it.
func (e *Element) Set(local, value string) *Element { return e.SetName(Name{Local: local}, value) }

// SetName sets an attribute. An empty value removes it.
func (e *Element) SetName(name Name, value string) *Element {
	e.Attrs = slices.DeleteFunc(e.Attrs, func(a Attr) bool { return a.Name.Is(name.Space, name.Local) })
	if value != "" {
		e.Attrs = append(e.Attrs, Attr{Name: name, Value: NewChars(value)})
	}
	return e
}

// Add appends children, passing over nil ones.
func (e *Element) Add(children ...*Element) *Element {
	for _, child := range children {
		if child != nil {
			e.Insert(len(e.Children), child)
		}
	}
	return e
}

// Insert puts a child at an index of Children. A parsed child goes on seeing the
// namespaces of the place where it was parsed.
func (e *Element) Insert(index int, child *Element) *Element {
	e.Children = slices.Insert(e.Children, index, Node{Kind: Start, Element: child})
	return e
}

// AddText appends text.
func (e *Element) AddText(text string) *Element {
	e.Children = append(e.Children, Node{Kind: Text, Chars: NewChars(text)})
	return e
}

// UsePrefix gives a prefix to every element of its namespace, in a tree that was built rather than parsed.
func (e *Element) UsePrefix(namespaces ...Namespace) *Element {
	for element := range e.Tree() {
		for _, ns := range namespaces {
			if element.Name.Space == ns.URI {
				element.Name.Prefix = ns.Prefix
			}
		}
	}
	return e
}

// Remove takes out the child elements that match.
func (e *Element) Remove(match func(*Element) bool) {
	e.Children = slices.DeleteFunc(e.Children, func(n Node) bool { return n.Kind == Start && match(n.Element) })
}
