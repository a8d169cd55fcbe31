package account

import (
	"cmp"
	"net/http"
	"slices"

	"github.com/fedhub/fedhub/internal/community/factor"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/platform/secret"
)

var (
	factorsPage = newPage[factorsView]("factors.html")
	appPage     = newPage[appView]("app.html")
	passkeyPage = newPage[*factor.Ceremony]("passkey.html")
	codesPage   = newPage[factorsView]("codes.html")
)

type factorsView struct {
	Factors  []factor.Factor
	Left     int
	Codes    []string
	Passkeys bool
	// Resume is a login that waits for a factor to be set up.
	Resume string
}

const resumeCookie = "resume"

func (v *visit) resume() string {
	id := v.form.Get(login.Param)
	if secret.IsID(id) {
		v.Flow.Site.SetCookie(v.w, resumeCookie, id, 3600)
	}
	if id = cmp.Or(id, v.Flow.Site.Cookie(v.r, resumeCookie)); !secret.IsID(id) {
		return ""
	}
	return v.Flow.Waiting(v.ctx(), id)
}

func (v *visit) factors() error {
	return show(v, factorsPage, func(t *txn.T, view *factorsView) error {
		*view = factorsView{Factors: factor.Of(t, v.Person), Left: factor.CodesLeft(t, v.Person), Passkeys: v.desk.Factors.HasPasskeys(), Resume: v.resume()}
		return nil
	})
}

type appView struct {
	factor.Seed
	Label   string
	Verdict factor.Verdict
}

func (v *visit) offerApp() error { return v.showApp("") }

func (v *visit) showApp(verdict factor.Verdict) error {
	return show(v, appPage, func(t *txn.T, view *appView) error {
		p, err := people.Get(t, v.Person)
		if err == nil {
			view.Label, view.Verdict = cmp.Or(v.r.PostForm.Get("label"), "My phone"), verdict
			view.Seed, err = v.desk.Factors.NewSeed(cmp.Or(p.Mail, p.Called()), v.ID(), v.r.PostForm.Get("seed"), t.Now)
		}
		return err
	})
}

func (v *visit) addApp() error {
	return v.addFactor(func(t *txn.T) (factor.Verdict, error) {
		return v.desk.Factors.AddApp(t, v.Person, v.ID(), v.form.Get("seed"), v.form.Get("label"), v.form.Get("code"))
	})
}

func (v *visit) offerPasskey() error {
	return show(v, passkeyPage, func(t *txn.T, view **factor.Ceremony) error {
		p, err := people.Get(t, v.Person)
		if *view = v.desk.Factors.OfferPasskey(t, p.Card, v.ID()); *view == nil {
			return refusal.NotFound("Passkeys need a hub with a host name, and this one has an IP address.")
		}
		return err
	})
}

func (v *visit) addPasskey() error {
	return v.addFactor(func(t *txn.T) (factor.Verdict, error) {
		return "", v.desk.Factors.AddPasskey(t, v.Person, v.ID(), v.form.Get("ceremony"), v.form.Get("label"), v.form.Get("passkey"))
	})
}

// addFactor gives recovery codes to someone who has none.
func (v *visit) addFactor(add func(*txn.T) (factor.Verdict, error)) error {
	var verdict factor.Verdict
	var codes []string
	var setCookie func(http.ResponseWriter)
	if err := v.do(func(t *txn.T) (err error) {
		// Another browser may have added the first factor since this request was let in.
		if _, err := people.Hold(t, v.Person); err != nil || !v.MFA() && len(factor.Of(t, v.Person)) > 0 {
			return cmp.Or(err, refusal.Conflict("Another factor has just been added. Start again."))
		}
		if verdict, err = add(t); verdict != "" || err != nil {
			return err
		}
		if setCookie, codes = v.Flow.Raise(t, v.r, v.Session), nil; factor.CodesLeft(t, v.Person) == 0 {
			codes, err = factor.NewCodes(t, v.Person)
		}
		return err
	}); err != nil {
		return err
	} else if verdict != "" {
		return v.showApp(verdict)
	}
	if setCookie(v.w); codes == nil {
		return v.goTo(factor.Path, "added")
	}
	return v.showCodes(codes)
}

func (v *visit) showCodes(codes []string) error {
	return show(v, codesPage, func(_ *txn.T, view *factorsView) error {
		view.Codes, view.Resume = codes, v.resume()
		return nil
	})
}

func (v *visit) askCodes() error {
	return v.ask(question{Title: "Make new recovery codes?", Button: "Make new codes", Back: factor.Path, Text: []string{"Your present codes will stop working."}})
}

func (v *visit) newCodes() error {
	var codes []string
	if err := v.do(func(t *txn.T) (err error) {
		codes, err = factor.NewCodes(t, v.Person)
		return err
	}); err != nil {
		return err
	}
	return v.showCodes(codes)
}

func (v *visit) askRemove() error {
	return show(v, questionPage, func(t *txn.T, q *question) error {
		all := factor.Of(t, v.Person)
		i := slices.IndexFunc(all, func(f factor.Factor) bool { return f.ID == v.form.Get("id") })
		if i < 0 {
			return refusal.NotFound("You have no such factor.")
		}
		*q = question{Title: "Remove “" + all[i].Label + "”?", Button: "Remove it", Back: factor.Path, Text: []string{"It will stop working, and your other browsers will be logged out."}}
		if len(all) == 1 {
			q.Text = append(q.Text, "It is your last, so your recovery codes go with it.")
		}
		return nil
	})
}

func (v *visit) removeFactor() error {
	return v.change(factor.Path, "removed", func(t *txn.T) error {
		login.SignOff(t, v.Person, "", v.ID())
		return factor.Remove(t, v.Person, v.r.URL.Query().Get("id"))
	})
}
