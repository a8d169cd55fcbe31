package login

import (
	"embed"
	"net/http"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community"
	"github.com/fedhub/fedhub/internal/community/consent"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

//go:embed *.html
var templates embed.FS

var (
	consentPage  = web.NewPage[consentView](templates, "consent.html")
	finishedPage = web.NewPage[finishedView](templates, "finished.html")
)

type consentView struct {
	Action, CSRF, Shown            string
	Service, Description, Home     entity.Localized
	PrivacyURL, OtherHome, Account string
	Fixed, Optional                []consentRow
	Terms
	Inform, CanRemember, Own bool
	Link                     string // the page for linking, if that is suggested
}

type consentRow struct {
	Key, Label string
	Ticked     bool
	Values     []consentValue
}

type consentValue struct {
	consent.Shown
	From string // unless it is the home
}

func (r *release) showConsent(home Party, earlier consent.Agreement, shown string) error {
	languages, service := web.Languages(r.r), r.service
	view := consentView{
		Action: r.login.path(), CSRF: r.browser.CSRF(r.login.id), Shown: shown,
		Service: service.Name.In(languages...), Description: service.Description.In(languages...), Home: home.Name.In(languages...),
		PrivacyURL: service.PrivacyURL.In(languages...).Value, Account: AccountPath,
		Terms: r.login.Request.Terms, Inform: r.Offer.Mode == consent.Inform && !r.login.Request.confirms(), CanRemember: r.canRemember(), Own: service.Own,
	}
	view.Queries = r.queried()
	if twin, err := r.hasTwin(); err != nil {
		return err
	} else if twin {
		view.Link = community.LoginsPath
	}
	if len(r.possibleHomes()) > 1 {
		view.OtherHome = homesPath(r.login.id)
	}
	for _, row := range r.Offer.Rows() {
		laid := consentRow{Key: row.Key, Label: row.Label, Ticked: !row.WithheldIn(earlier)}
		for _, value := range row.Values {
			from := r.Under().Label(value.Source)
			if value.Source == attribute.Hub {
				from = r.Site.Brand.Name
			}
			laid.Values = append(laid.Values, consentValue{value, from})
		}
		if row.Optional {
			view.Optional = append(view.Optional, laid)
		} else {
			view.Fixed = append(view.Fixed, laid)
		}
	}
	return r.commit(func(w http.ResponseWriter, _ *http.Request) error {
		return consentPage.Render(w, r.Site, http.StatusOK, view)
	}, nil)
}

type finishedView struct {
	Action, CSRF string
	Service      entity.Localized
	Granted, Own bool
}

// showFinished is where the back button leads. Sending the person forward again by itself
// would trap them.
func (s *step) showFinished() error {
	service, err := s.downstream().Service(s.ctx, s.login.Request.Service)
	if err != nil {
		return err
	}
	return finishedPage.Render(s.w, s.Site, http.StatusOK, finishedView{
		Action: s.login.path(), CSRF: s.browser.CSRF(s.login.id),
		Service: service.Name.In(web.Languages(s.r)...), Granted: s.login.Denial == "", Own: service.Own,
	})
}
