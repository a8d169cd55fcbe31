package xml

func (t *Tokenizer) scanStartTag() error {
	name, i, err := t.scanName(t.pos + 1)
	if err != nil {
		return err
	}
	t.token.Attrs, t.token.Decls = t.token.Attrs[:0], t.token.Decls[:0]
	for {
		next := t.skipSpace(i)
		switch {
		case next >= len(t.buf), t.buf[next] == '/' && next+1 >= len(t.buf):
			return errShort
		case t.buf[next] == '>':
			return t.openElement(name, next+1, false)
		case t.buf[next] == '/' && t.buf[next+1] == '>':
			return t.openElement(name, next+2, true)
		case next == i:
			return t.errorAt(i, "unexpected %q in the tag <%s>", t.buf[i], name.raw)
		}
		if i, err = t.scanAttribute(next); err != nil {
			return err
		}
	}
}

func (t *Tokenizer) scanAttribute(i int) (end int, err error) {
	name, i, err := t.scanName(i)
	if err != nil {
		return 0, err
	}
	if i = t.skipSpace(i); i >= len(t.buf) {
		return 0, errShort
	}
	if t.buf[i] != '=' {
		return 0, t.errorAt(i, "the attribute %s has no value", name.raw)
	}
	if i = t.skipSpace(i + 1); i >= len(t.buf) {
		return 0, errShort
	}
	if t.buf[i] != '"' && t.buf[i] != '\'' {
		return 0, t.errorAt(i, "the value of %s is not in straight quotes", name.raw)
	}
	value, end, err := t.scanValue(i+1, t.buf[i])
	switch {
	case err != nil:
		return 0, err
	case name.prefix == "xmlns":
		return end, t.declare(name.local, value, i)
	case name.raw == "xmlns":
		return end, t.declare("", value, i)
	case len(t.token.Attrs) == MaxAttributes:
		return 0, t.errorAt(i, "an element is over the limit of %d attributes", MaxAttributes)
	}
	t.token.Attrs = append(t.token.Attrs, Attr{Name: Name{Prefix: name.prefix, Local: name.local}, Value: value})
	return end, nil
}

// declare adds a declaration to the token, under the rules of Namespaces in XML 1.0 §3.
func (t *Tokenizer) declare(prefix string, value Chars, at int) error {
	uri, known := t.uris[string(value.data)]
	if !known {
		uri = value.String()
		if len(t.uris) < maxInterned && len(uri) <= maxNameBytes {
			t.uris[uri] = uri
		}
	}
	switch {
	case len(t.token.Decls) == MaxNamespaces:
		return t.errorAt(at, "an element is over the limit of %d namespace declarations", MaxNamespaces)
	case len(uri) > maxNameBytes:
		// Exclusive canonicalisation may repeat a URI on every element.
		return t.errorAt(at, "a namespace name is over the limit of %d bytes", maxNameBytes)
	case prefix == "xmlns", uri == namespaceXMLNS, (prefix == "xml") != (uri == NamespaceXML):
		return t.errorAt(at, "the prefix %q cannot be bound to %q: one of them is reserved", prefix, uri)
	case prefix != "" && uri == "":
		return t.errorAt(at, "the prefix %q is bound to an empty namespace", prefix)
	}
	for i := range t.token.Decls {
		if t.token.Decls[i].Prefix == prefix {
			return t.errorAt(at, "the prefix %q is declared twice on one element", prefix)
		}
	}
	t.token.Decls = append(t.token.Decls, Namespace{Prefix: prefix, URI: uri})
	return nil
}

func (t *Tokenizer) openElement(name *qname, end int, empty bool) error {
	switch {
	case len(t.open) == MaxDepth:
		return t.errorAt(t.pos, "elements are nested past the depth limit of %d", MaxDepth)
	case len(t.open) == 0 && t.sawRoot:
		return t.errorAt(t.pos, "a second root element, <%s>, follows the first", name.raw)
	}
	mark := t.scope.Mark()
	for _, ns := range t.token.Decls {
		t.scope.Bind(ns)
	}
	t.token.Name = Name{Prefix: name.prefix, Local: name.local}
	if err := t.resolve(&t.token.Name); err != nil {
		return err
	}
	if err := t.resolveAttributes(); err != nil {
		return err
	}
	t.open = append(t.open, openElement{qname: name, space: t.token.Name.Space, mark: mark})
	t.token.Kind, t.pos, t.closing, t.sawRoot = Start, end, empty, true
	return nil
}

func (t *Tokenizer) resolveAttributes() error {
	attrs := t.token.Attrs
	for i := range attrs {
		name := &attrs[i].Name
		if name.Prefix != "" {
			if err := t.resolve(name); err != nil {
				return err
			}
		}
		for j := range i {
			if attrs[j].Name.Is(name.Space, name.Local) {
				return t.errorAt(t.pos, "the attribute %s appears twice on <%s>", name, &t.token.Name)
			}
		}
	}
	return nil
}

func (t *Tokenizer) resolve(name *Name) error {
	if name.Prefix == "xml" {
		name.Space = NamespaceXML
		return nil
	}
	name.Space = t.scope.Lookup(name.Prefix)
	if name.Space == "" && name.Prefix != "" {
		return t.errorAt(t.pos, "the prefix of %s is not declared", name)
	}
	return nil
}

func (t *Tokenizer) scanEndTag() error {
	if len(t.open) == 0 {
		return t.errorAt(t.pos, "an end tag has no start tag")
	}
	want := t.open[len(t.open)-1].qname.raw
	i := t.pos + len("</")
	if i+len(want) > len(t.buf) && !t.eof {
		return errShort
	}
	if i+len(want) <= len(t.buf) && string(t.buf[i:i+len(want)]) == want {
		end := t.skipSpace(i + len(want))
		if end >= len(t.buf) {
			return errShort
		}
		if t.buf[end] == '>' {
			t.pos = end + 1
			t.closeElement()
			return nil
		}
	}
	found, _, err := t.scanName(i)
	if err != nil {
		return err
	}
	return t.errorAt(i, "expected </%s> but found </%s", want, found.raw)
}

func (t *Tokenizer) closeElement() {
	top := &t.open[len(t.open)-1]
	t.token.Kind = End
	t.token.Name = Name{Space: top.space, Prefix: top.qname.prefix, Local: top.qname.local}
	t.scope.Restore(top.mark)
	t.open = t.open[:len(t.open)-1]
}
