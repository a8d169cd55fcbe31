package account

import (
	"net/http"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/community/group"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/credential/holding"
	"github.com/fedhub/fedhub/internal/credential/hosts"
	"github.com/fedhub/fedhub/internal/credential/ledger"
	"github.com/fedhub/fedhub/internal/platform/refusal"
)

const keyPath = ledger.Path + "/key"

var (
	credentialsPage = newPage[credentialsView]("credentials.html")
	keyPage         = newPage[keyView]("key.html")
)

func (p *Pages) issues() bool { return p.Hosts != nil || p.Certs != nil }

func (p *Pages) credentialRoutes() (all []route) {
	if p.issues() {
		all = append(all, route{ledger.Path, false, (*visit).credentials, (*visit).changeCredentials})
	}
	if p.Hosts != nil && slices.ContainsFunc(p.Hosts.Groups, func(g *hosts.Group) bool { return g.Keys }) {
		all = append(all, route{keyPath, true, (*visit).askKey, (*visit).addKey})
	}
	return all
}

type credentialsView struct {
	holding.Credentials
	Hub, Subject         string
	Now                  time.Time
	Hosts                []hostsView
	SSH, X509, TakesKeys bool
}

type hostsView struct {
	*hosts.Group
	Account hosts.Account
	Days    int
}

func (v *visit) credentials() error {
	return show(v, credentialsPage, func(t *txn.T, view *credentialsView) error {
		*view = credentialsView{Credentials: holding.Of(t, v.Person), Hub: v.Flow.Site.Address(""), Now: t.Now, SSH: v.Hosts != nil, X509: v.Certs != nil}
		if view.X509 && view.CommonName != "" {
			view.Subject = v.Certs.Namespace.With("CN", view.CommonName).String()
		}
		for i, c := range view.Certificates {
			view.Certificates[i].Service, view.Certificates[i].Holder = v.serviceName(v.r, c.Service), v.serviceName(v.r, c.Holder)
		}
		for i, k := range view.Keys {
			view.Keys[i].Home = v.Flow.HomeName(k.Home, v.r)
		}
		held := group.Of(t, v.Person)
		for i := 0; view.SSH && i < len(v.Hosts.Groups); i++ {
			g := v.Hosts.Groups[i]
			row := hostsView{Group: g, Days: int(g.Recent.Hours() / 24)}
			if j := slices.IndexFunc(view.Accounts, func(a hosts.Account) bool { return a.Hosts == g.Name }); j >= 0 {
				row.Account = view.Accounts[j]
			}
			if row.Account.Wanted() || g.Everyone || slices.ContainsFunc(held, func(h group.Held) bool { return slices.Contains(g.Groups, h.Path) }) {
				view.Hosts, view.TakesKeys = append(view.Hosts, row), view.TakesKeys || g.Keys
			}
		}
		return nil
	})
}

func (v *visit) changeCredentials() error {
	switch {
	case v.form.Has("open") && v.Hosts != nil:
		return v.Hosts.Ask(v.w, v.r, v.form.Get("open"))
	case v.form.Has("give_up"):
		return v.change(ledger.Path, "given-up", func(t *txn.T) error {
			hosts.GiveUp(t, v.Person, v.form.Get("give_up"))
			return nil
		})
	}
	return v.change(ledger.Path, "revoked", func(t *txn.T) error {
		return holding.Revoke(t, v.Person, v.form.Get("revoke"), "by the person")
	})
}

// keyView does not show again what was pasted, which may be a private key.
type keyView struct{ Fault string }

func (v *visit) askKey() error {
	return show(v, keyPage, func(*txn.T, *keyView) error { return nil })
}

func (v *visit) addKey() error {
	key, refused := hosts.ReadKey(v.form.Get("key"), v.form.Get("label"))
	if refused == nil {
		refused = v.change(ledger.Path, "key-added", func(t *txn.T) error { return hosts.AddKey(t, v.Session, key) })
	}
	if !refusal.Is(refused, http.StatusBadRequest) && !refusal.Is(refused, http.StatusConflict) {
		return refused
	}
	return showWith(v, http.StatusBadRequest, keyPage, func(_ *txn.T, view *keyView) error {
		view.Fault = refused.Error()
		return nil
	})
}
