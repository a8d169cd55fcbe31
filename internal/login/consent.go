package login

import (
	"embed"
	"net/http"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

// doubleClick is how long a finished login answers its consent form again. A browser drops
// the answer to the first click of two, so the second must work.
const doubleClick = 10 * time.Second

// consentForm is what the present request says of consent.
type consentForm struct {
	showHere bool   // the request is for the login's own address, where the page belongs
	accepted string // the fingerprint of what the person saw and accepted
	remember bool
}

// fingerprint changes with any name or value, and the person is then asked again.
func fingerprint(released attribute.Set) string {
	var parts []string
	for _, name := range released.Names() {
		parts = append(parts, string(name), secret.Hash(slices.Sorted(slices.Values(released[name]))...))
	}
	return secret.Hash(parts...)
}

func (s *step) seekConsent(service Party, on *signOn, released attribute.Set, form consentForm) error {
	request, details := &s.login.Request, fingerprint(released)
	if len(released) == 0 {
		return s.grant(on, released, nil)
	}
	shown := secret.Hash(on.id, details)
	if form.accepted == shown {
		return s.grant(on, released, func(tx db.Querier) error { return s.recordConsent(tx, on, released, details, form.remember) })
	}
	var remembered bool
	err := s.DB.QueryRowContext(s.ctx, `SELECT count(*) > 0 FROM consents WHERE person = $1 AND service = $2 AND fingerprint = $3`,
		string(on.person), request.Service, details).Scan(&remembered)
	switch {
	case err != nil:
		return err
	case remembered:
		return s.grant(on, released, nil)
	case request.Passive:
		return s.deny(DeniedInteraction, on)
	case !form.showHere:
		return s.moveTo(s.login.path())
	}
	return s.showConsent(service, on, released, shown)
}

func (s *step) recordConsent(tx db.Querier, on *signOn, released attribute.Set, details string, remember bool) error {
	summary := joinNames(released.Names())
	if remember && on.person != "" {
		if _, err := tx.ExecContext(s.ctx,
			`INSERT INTO consents (person, service, fingerprint, given_at) VALUES ($1, $2, $3, $4)
			 ON CONFLICT (person, service) DO UPDATE SET fingerprint = excluded.fingerprint, given_at = excluded.given_at`,
			string(on.person), s.login.Request.Service, details, s.now.UnixMilli()); err != nil {
			return err
		}
		summary += " (remembered)"
	}
	return s.record(tx, "consent.given", on, summary)
}

// decide takes the form of the consent page, or of a finished login.
func (f *Flow) decide(w http.ResponseWriter, r *http.Request) error {
	s := f.step(w, r)
	if _, err := web.ReadForm(w, r, web.MaxForm, nil); err != nil {
		return err
	}
	if err := s.load(r.PathValue("login")); err != nil {
		return err
	}
	if err := s.browser.CheckCSRF(r, s.login.id); err != nil {
		return err
	}
	decision, finished := r.PostForm.Get("decision"), s.login.Finished
	if decision == "decline" {
		on, err := s.signOnByID(s.ctx, s.login.SignOn)
		if err != nil {
			return err
		}
		return s.deny(DeniedConsent, on)
	}
	var form consentForm
	if decision == "accept" {
		form = consentForm{accepted: r.PostForm.Get("shown"), remember: r.PostForm.Has("remember")}
	}
	if !finished.IsZero() && (decision != "accept" || s.login.Denial != "" || s.now.Sub(finished) > doubleClick) {
		s.login.restart()
	}
	return s.advance(form)
}

//go:embed *.html
var templates embed.FS

var (
	consentPage  = web.NewPage[consentView](templates, "consent.html")
	finishedPage = web.NewPage[finishedView](templates, "finished.html")
)

type consentView struct {
	Action, CSRF, Shown        string
	Service, Description, Home entity.Localized
	PrivacyURL, OtherHome      string
	Rows                       []consentRow
	CanRemember                bool
}

type consentRow struct {
	Label  string
	Values []string
}

func (s *step) showConsent(service Party, on *signOn, released attribute.Set, shown string) error {
	home, err := s.Upstream.Home(on.Home)
	if err != nil {
		return err
	}
	languages := web.Languages(s.r)
	view := consentView{
		Action: s.login.path(), CSRF: s.browser.CSRF(s.login.id), Shown: shown,
		Service: service.Name.In(languages...), Description: service.Description.In(languages...), Home: home.Name.In(languages...),
		PrivacyURL: service.PrivacyURL.In(languages...).Value, CanRemember: on.person != "",
	}
	if len(s.possibleHomes()) > 1 {
		view.OtherHome = homesPath(s.login.id)
	}
	for _, name := range released.Names() {
		label := name.Definition().Label
		if last := len(view.Rows) - 1; last >= 0 && view.Rows[last].Label == label {
			continue // one identifier in two spellings
		}
		view.Rows = append(view.Rows, consentRow{label, released[name]})
	}
	return s.commit(func(w http.ResponseWriter, _ *http.Request) error {
		return consentPage.Render(w, s.Site, http.StatusOK, view)
	}, nil)
}

type finishedView struct {
	Action, CSRF string
	Service      entity.Localized
	Granted      bool
}

// showFinished is where the back button leads. Sending the person forward again by itself
// would trap them.
func (s *step) showFinished() error {
	service, err := s.downstream().Service(s.login.Request.Service)
	if err != nil {
		return err
	}
	return finishedPage.Render(s.w, s.Site, http.StatusOK, finishedView{
		Action: s.login.path(), CSRF: s.browser.CSRF(s.login.id),
		Service: service.Name.In(web.Languages(s.r)...), Granted: s.login.Denial == "",
	})
}
