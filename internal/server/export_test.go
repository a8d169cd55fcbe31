package server

import "net/http"

// RouteHomes lets a test play providers whose addresses are fixed, without contacting them.
func (s *Server) RouteHomes(transport http.RoundTripper) {
	for _, h := range s.otherHomes.Homes {
		h.HTTP.Transport = transport
	}
}
