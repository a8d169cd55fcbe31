package demo

import (
	"context"
	"errors"
	"net/http"
	"strings"

	"github.com/fedhub/fedhub/internal/community"
	"github.com/fedhub/fedhub/internal/community/aup"
	"github.com/fedhub/fedhub/internal/community/group"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/guest"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/mail"
	"github.com/fedhub/fedhub/internal/platform/web"
)

var mailPage = web.NewPage[[]letter](templates, "mail.html")

const samplePolicy = `1. Use the collaboration's services for its research only.
2. Keep your login to yourself, and report it at once if someone else may have it.
3. Name the collaboration when you publish what you found with its data.`

// addOrganisation gives the community something to apply to.
func (f *federation) addOrganisation(ctx context.Context) error {
	return f.hub.Community.Do(ctx, func(t *txn.T) error {
		aurora, err := group.Create(t, group.Group{}, "aurora", group.Settings{Title: "Aurora Collaboration", Description: "Watches the northern lights from twelve stations.", Open: true, Days: 365})
		if err != nil {
			return err
		}
		_, err = group.Create(t, aurora, "analysis", group.Settings{Title: "Aurora data analysis"})
		return errors.Join(err, aup.Publish(t, aurora.ID, "Acceptable use policy of "+aurora.Title, samplePolicy))
	})
}

// The sample guest. Her password passes the check that any must.
const guestHome, guestLogin, guestPassword = "Guest account", "elif", "green arcs over the fjord"

// addGuest makes an authority with one guest, who has chosen her password.
func (f *federation) addGuest(ctx context.Context) error {
	guests := f.hub.Guests
	var issued guest.Issued
	if err := f.hub.Community.Do(ctx, func(t *txn.T) error {
		a, err := guest.NewAuthority(t, guest.Charter{Name: "Polar Network", Domains: []string{"fieldstation.example"}, Practice: "Call the person's institution on its published number."})
		if err != nil {
			return err
		}
		issued, err = guests.Add(t, guest.Command, a, guest.Draft{Login: guestLogin, Vetted: "A sample account.", Details: guest.Details{
			Contact:    guest.Contact{GivenName: "Elif", Surname: "Yılmaz", Email: "elif@fieldstation.example"},
			Attributes: guest.Attributes{OrganizationType: "research-institution", ProjectRoles: []string{"aurora:observer"}},
		}}, guest.ByPassword)
		return err
	}); err != nil {
		return err
	}
	proof, err := guests.Check(ctx, guestLogin, issued.Password, "")
	if err == nil {
		_, err = guests.Choose(ctx, proof, guest.Choice{New: guestPassword, Again: guestPassword})
	}
	return err
}

// becomeOperator does what `fedhub operator invite` does.
func (f *federation) becomeOperator(w http.ResponseWriter, r *http.Request) error {
	var path string
	if err := f.hub.Community.Do(r.Context(), func(t *txn.T) error {
		path = community.InviteOperator(t)
		return nil
	}); err != nil {
		return err
	}
	return web.Redirect(f.hubURL+path)(w, r)
}

// letter is a mail, with the link that is its last line.
type letter struct {
	mail.Message
	Link string
}

func (f *federation) showMail(w http.ResponseWriter, r *http.Request, site *web.Site) error {
	page, err := f.hub.Community.Outbox.List(r.Context(), db.Search{}, true)
	if err != nil {
		return err
	}
	var all []letter
	for _, m := range page.Items {
		text := strings.TrimSpace(m.Body)
		last := strings.LastIndex(text, "\n") + 1
		m.Body = strings.TrimSpace(text[:last])
		all = append(all, letter{m, text[last:]})
	}
	return mailPage.Render(w, site, http.StatusOK, all)
}
