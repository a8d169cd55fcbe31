package mds

import (
	"io"
	"mime/multipart"
	"net/http"
	"net/textproto"
	"net/url"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/feed"
)

// Match is an entity that a query found, and the document that holds it.
type Match struct {
	Federation string `json:"federation"`
	EntityID   string `json:"entity_id"`
	Name       string `json:"name"`
	URL        string `json:"url"`
	document   *document
}

// each yields the entities that the federation now vouches for.
func (f *Federation) each(now time.Time, visit func(*document, *feed.Entry)) {
	for _, d := range f.documents() {
		if d.own == nil {
			continue
		}
		for _, e := range d.own.Entries {
			if !entity.Expired(e.ValidUntil, now) {
				visit(d, e)
			}
		}
	}
}

func (f *Federation) find(id string, now time.Time) (in *document, found *feed.Entry) {
	f.each(now, func(d *document, e *feed.Entry) {
		if e.ID == id && found == nil {
			in, found = d, e
		}
	})
	return in, found
}

func errNoEntity(f *Federation, id string) error {
	return fault(http.StatusNotFound, InvalidQueryParameters, "%s has no valid entity %.200q", f.Name, id)
}

func (s *Service) match(f *Federation, d *document, e *feed.Entry) Match {
	return Match{f.Name, e.ID, e.Name.In().Value, s.Site.Address(Path + f.Name + "/" + url.PathEscape(e.ID)), d}
}

// ready refuses to answer for a federation whose holdings this node could not read, which a 404 would misreport.
func ready(f *Federation) error {
	if f.holdings.Load() == nil {
		return fault(http.StatusServiceUnavailable, "", "the metadata of %s has not been loaded yet", f.Name)
	}
	return nil
}

func (s *Service) lookUp(w http.ResponseWriter, r *http.Request) error {
	if r.PathValue("entity") == "" {
		return s.search(w, r)
	}
	f, err := s.federation(r)
	if err == nil {
		err = ready(f)
	}
	if err != nil {
		return err
	}
	d, e := f.find(r.PathValue("entity"), s.Now())
	if e == nil {
		return errNoEntity(f, r.PathValue("entity"))
	}
	answer(w, r, []Match{s.match(f, d, e)})
	return nil
}

func (s *Service) search(w http.ResponseWriter, r *http.Request) error {
	federations := s.Federations
	if r.PathValue("federation") != "" {
		f, err := s.federation(r)
		if err != nil {
			return err
		}
		federations = []*Federation{f}
	}
	locators, err := readLocators(r.URL.RawQuery)
	if err != nil {
		return err
	}
	if len(locators) == 0 && r.PathValue("federation") == "" {
		return fault(http.StatusBadRequest, InvalidQueryParameters, "name a federation in the path, or give homeDomain, netID or URN")
	}
	var matches []Match
	for _, f := range federations {
		if err := ready(f); err != nil {
			return err
		}
		f.each(s.Now(), func(d *document, e *feed.Entry) {
			if len(locators) == 0 || slices.ContainsFunc(locators, func(l locator) bool { return l(e) }) {
				matches = append(matches, s.match(f, d, e))
			}
		})
	}
	if len(matches) == 0 {
		return fault(http.StatusNotFound, InvalidQueryParameters, "no valid entity matches")
	}
	answer(w, r, matches)
	return nil
}

// answer sends the documents that hold the matches, untouched: one as it is, and several as
// the parts of one message. A client that prefers JSON gets the list of matches.
func answer(w http.ResponseWriter, r *http.Request, matches []Match) {
	w.Header().Set("Vary", "Accept")
	if web.Quality(r, "Accept", "application/json") > web.Quality(r, "Accept", entity.MediaType) {
		web.JSON(w, http.StatusOK, matches)
		return
	}
	matches = slices.CompactFunc(matches, func(a, b Match) bool { return a.document == b.document })
	if d := matches[0].document; len(matches) == 1 {
		w.Header().Set("Federation", matches[0].Federation)
		web.Representation{MediaType: entity.MediaType, Tag: d.id, Modified: d.published, MaxAge: time.Minute, Plain: d.content}.ServeHTTP(w, r)
		return
	}
	parts := multipart.NewWriter(w)
	w.Header().Set("Content-Type", "multipart/mixed; boundary="+parts.Boundary())
	for _, m := range matches {
		content := m.document.content
		web.AllowTransfer(w, content.Size())
		part, err := parts.CreatePart(textproto.MIMEHeader{"Content-Type": {entity.MediaType}, "Federation": {m.Federation}})
		if err == nil {
			_, err = io.Copy(part, io.NewSectionReader(content, 0, content.Size()))
		}
		if err != nil {
			return // without its closing boundary, the message is plainly cut short
		}
	}
	_ = parts.Close() // it fails only when the client has gone
}
