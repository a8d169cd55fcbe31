package server

import "net/http"

// RouteHomes lets a test play providers whose addresses are fixed, without contacting them.
func (s *Server) RouteHomes(transport http.RoundTripper) {
	for _, h := range s.otherHomes.Homes {
		h.HTTP.Transport = transport
	}
}

// X509Listener gives the server for logins by certificate.
func (s *Server) X509Listener() *http.Server { return s.tlsListeners[0].Server }

// ComponentListener gives the server for other components.
func (s *Server) ComponentListener() *http.Server {
	return s.tlsListeners[len(s.tlsListeners)-1].Server
}
