package account

import (
	"cmp"
	"net/http"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community"
	"github.com/fedhub/fedhub/internal/community/consent"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/role"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/credential/apikey"
	"github.com/fedhub/fedhub/internal/credential/holding"
	"github.com/fedhub/fedhub/internal/credential/ledger"
	"github.com/fedhub/fedhub/internal/guest"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/audit"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/policy"
)

var (
	detailsPage  = newPage[detailsView]("details.html")
	activityPage = newPage[activityView]("activity.html")
	deletedPage  = web.NewPage[struct{}](templates, "deleted.html")
)

type detailsView struct {
	Rows           []detailRow
	Silent         []string // the sources that did not answer
	Export, Delete string
}

type detailRow struct {
	Label  string
	Values []detailValue
}

type detailValue struct {
	consent.Shown
	From  string
	Until time.Time
}

// evaluate gives the person's values as a service with no rules of its own would have them to choose from.
func (v *visit) evaluate() (*policy.Outcome, error) {
	return v.Flow.Policy.Evaluate(v.ctx(), policy.Question{Subject: v.Subject, Service: attribute.Service{ID: v.Flow.Site.Address(login.AccountPath)}, Trial: true, ForSelf: true}, v.Flow.Now())
}

func (v *visit) details() error {
	outcome, err := v.evaluate()
	if err != nil {
		return err
	}
	return show(v, detailsPage, func(_ *txn.T, view *detailsView) error {
		view.Export, view.Delete = exportPath, deletePath
		rules := outcome.Under()
		for _, r := range outcome.Sources {
			if r.State == policy.Failed {
				view.Silent = append(view.Silent, rules.Label(r.Source))
			}
		}
		for _, value := range outcome.Values {
			d := rules.Schema.Of(value.Name)
			if d.URI == "" || value.Source == attribute.Hub && value.From != nil || value.Text == policy.Unissued {
				continue
			}
			if len(view.Rows) == 0 || view.Rows[len(view.Rows)-1].Label != d.Label {
				view.Rows = append(view.Rows, detailRow{Label: d.Label})
			}
			from, row := cmp.Or(rules.Label(value.Source), v.Flow.Site.Brand.Name), &view.Rows[len(view.Rows)-1]
			if value.Source == attribute.Home {
				from = v.Flow.HomeName(v.Home, v.r)
			}
			row.Values = append(row.Values, detailValue{consent.Show(d, value.Value), from, value.Expires})
		}
		return nil
	})
}

type activityView struct {
	Holdings []login.Holding
	Logins   []audit.Entry
	Use      []community.Use
	Tokens   string
}

func (v *visit) holdings() ([]login.Holding, error) {
	if v.Flow.Keeper == nil {
		return nil, nil
	}
	return v.Flow.Keeper.Holdings(v.ctx(), v.Person)
}

func (v *visit) activity() error {
	return show(v, activityPage, func(t *txn.T, view *activityView) (err error) {
		recent, err := audit.Search(t.Ctx, t.Q, audit.Filter{Person: string(v.Person), Action: "login"}, db.Search{Limit: 20})
		t.Check(err)
		view.Logins, view.Use, view.Tokens = recent.Items, community.UseBy(t, v.Person), v.TokensPath
		view.Holdings, err = v.holdings()
		for i, e := range view.Logins {
			view.Logins[i].Service, view.Logins[i].Home = v.serviceName(v.r, e.Service), v.Flow.HomeName(e.Home, v.r)
		}
		for i, u := range view.Use {
			view.Use[i].Service = v.serviceName(v.r, u.Service)
		}
		for i, h := range view.Holdings {
			view.Holdings[i].Service = v.serviceName(v.r, h.Service)
			for j, actor := range h.Actors {
				h.Actors[j] = v.serviceName(v.r, actor)
			}
		}
		return err
	})
}

// exported is all that the hub holds of a person, but for secrets and operators' notes.
type exported struct {
	community.Dossier
	Guest       []guest.Account     `json:"guest_accounts"`
	Attributes  []attribute.Named   `json:"attributes"`
	Homes       []*policy.Subject   `json:"sent_by_homes"`
	Services    []serviceView       `json:"services"`
	Tokens      []login.Holding     `json:"tokens"`
	Keys        []apikey.Key        `json:"api_keys"`
	Credentials holding.Credentials `json:"credentials"`
	History     []audit.Entry       `json:"history"`
}

func (v *visit) export() error {
	outcome, err := v.evaluate()
	if err != nil {
		return err
	}
	var all exported
	for _, value := range outcome.Values {
		all.Attributes = append(all.Attributes, value.Named)
	}
	if err := v.desk.Read(v.ctx(), func(t *txn.T) (err error) {
		all.Homes, err = v.Flow.Policy.Stored(t.Ctx, v.Person, t.Now)
		t.Check(err)
		all.Services, err = v.services(t.Ctx, v.Person, nil)
		t.Check(err)
		all.Tokens, err = v.holdings()
		t.Check(err)
		all.Keys, all.Guest = apikey.Of(t, v.Person), guest.AllOf(t, v.Person)
		all.Credentials = holding.Of(t, v.Person)
		all.Credentials.Certificates = ledger.All(t, v.Person)
		all.Dossier, err = v.desk.Dossier(t, v.Person)
		all.Flag = ""
		own := append(slices.Clone(all.Former), v.Person)
		for _, id := range own {
			t.Check(audit.Each(t.Ctx, t.Q, audit.Filter{Person: string(id)}, "", func(e audit.Entry) error {
				if e.Actor != "" && !slices.Contains(own, people.ID(e.Actor)) { // these are someone else's data
					e.Actor, e.Address = "an administrator", ""
				}
				if e.Action == "person.suspended" { // these are operators' notes on incidents
					e.Detail = ""
				}
				if e.Action != "person.flagged" {
					all.History = append(all.History, e)
				}
				return nil
			}))
		}
		return err
	}); err != nil {
		return err
	}
	v.w.Header().Set("Content-Disposition", `attachment; filename="my-data.json"`)
	web.JSON(v.w, http.StatusOK, all)
	return nil
}

func (v *visit) askDelete() error {
	return v.ask(question{Title: "Delete your account?", Button: "Delete my account for good", Back: detailsPath, Text: []string{
		"Your logins, groups, consents, second factors, keys and tokens are deleted at once, and your certificates are revoked. This cannot be undone.",
		"If you log in again you will be someone new, and services will no longer show what you had there. They keep what they already have; ask them to delete that.",
		"The security log keeps its records under your old identifier until " + web.Date(v.Flow.Now().Add(v.desk.Retention)) + " at the latest. For as long, the authority behind any guest account of yours keeps who you are, in case of abuse.",
	}})
}

func (v *visit) delete() error {
	if err := v.desk.Do(v.ctx(), func(t *txn.T) error {
		role.Lock(t)
		if err := cmp.Or(v.Hold(t), v.unflagged(t)); err != nil {
			return err
		}
		return v.desk.Delete(t, v.Person)
	}); err != nil {
		return err
	}
	return deletedPage.Render(v.w, v.Flow.Site, http.StatusOK, struct{}{})
}
