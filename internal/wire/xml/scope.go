package xml

// Scope tracks namespace bindings through nested elements. Every operation takes constant
// time, however many prefixes a document declares. The zero value binds nothing.
type Scope struct {
	uris map[string]string
	undo []Namespace
	// Neighbouring elements mostly share a prefix, so the latest answer is kept.
	latest Namespace
}

// Bind binds a prefix until a Restore to an earlier mark.
func (s *Scope) Bind(ns Namespace) {
	if s.uris == nil {
		s.uris = make(map[string]string)
	}
	s.undo = append(s.undo, Namespace{Prefix: ns.Prefix, URI: s.uris[ns.Prefix]})
	s.set(ns)
}

// Lookup gives the URI of a prefix, or "" if it has none.
func (s *Scope) Lookup(prefix string) string {
	if s.latest.Prefix != prefix {
		s.latest = Namespace{Prefix: prefix, URI: s.uris[prefix]}
	}
	return s.latest.URI
}

// Mark names the present bindings for Restore.
func (s *Scope) Mark() int { return len(s.undo) }

// Restore undoes every Bind since the mark.
func (s *Scope) Restore(mark int) {
	for i := len(s.undo) - 1; i >= mark; i-- {
		s.set(s.undo[i])
	}
	s.undo = s.undo[:mark]
}

func (s *Scope) set(ns Namespace) {
	s.latest = ns
	if ns.URI == "" {
		delete(s.uris, ns.Prefix)
		return
	}
	s.uris[ns.Prefix] = ns.URI
}
