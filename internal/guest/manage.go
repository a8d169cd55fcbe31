package guest

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/role"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/platform/secret"
)

// Draft is an account as an administrator wants it.
type Draft struct {
	// Login counts for a new account only. If it is empty, one is made up.
	Login string
	Details
	// Ends, if zero, is the authority's usual term for a new account, and no change for another.
	Ends time.Time
	// Vetted says how the person was checked. A new account needs it, and so does another name or address.
	Vetted string
	// unvetted marks a command that has not said how, which gives low proofing.
	unvetted bool
}

const longestVetting, mostYears = 500, 100

func (c Contact) whom() string { return fmt.Sprintf("%s <%s>", c.Name(), mailKey(c.Email)) }

func (g *Account) vet(by Actor, d Draft, now time.Time, all *faults) {
	const most = 20
	all.add("vetted", refusal.Text("How you checked who they are", &d.Vetted, 1, longestVetting))
	v := Vetting{Whom: g.whom(), By: by.ID, ByName: by.called(), How: d.Vetted, Proofing: g.authority.Proofing, At: now.UTC().Truncate(time.Second)}
	if d.unvetted {
		v.Proofing = proofings[0]
	}
	if g.Vettings = append(slices.Clone(g.Vettings), v); len(g.Vettings) > most {
		g.Vettings = slices.Delete(g.Vettings, 1, 2)
	}
}

func (g *Account) endOn(ends, now time.Time, all *faults) {
	if !ends.IsZero() && !ends.Equal(g.Ends) && !ends.Equal(g.Ends.Truncate(24*time.Hour)) { // forms and files have only the day
		g.Ends = ends.UTC().Truncate(time.Second)
		all.refuse(!g.Ends.After(now), "ends", "The end, %s, has passed.", g.Ends.Format(time.DateOnly))
		all.refuse(g.Ends.After(now.AddDate(mostYears, 0, 0)), "ends", "The end, %s, is more than %d years off.", g.Ends.Format(time.DateOnly), mostYears)
	}
}

// draw makes a new account of a draft, and stores nothing.
func (r *Registry) draw(by Actor, a Authority, d Draft, now time.Time, taken func(login string) bool) (g Account, all faults) {
	g = Account{Login: r.bare(d.Login), Authority: a.ID, Status: Waiting, Details: d.Details, Created: now.UTC().Truncate(time.Second), authority: a}
	g.check(a, "", now, &all)
	g.endOn(cmp.Or(d.Ends, now.UTC().Truncate(24*time.Hour).AddDate(0, 0, a.Days)), now, &all)
	if g.vet(by, d, now, &all); g.Login != "" && !loginSyntax.MatchString(g.Login) {
		all.add("login", errLogin)
	} else if g.Login != "" {
		all.refuse(taken(g.Login), "login", "The login name %s is taken, or has been.", g.Login)
	}
	for try := 0; g.Login == ""; try++ { // derived, so that a preview has the same
		if login := "g" + secret.Derive(r.Salt, "guest", a.ID, mailKey(g.Email), strconv.Itoa(try))[:7]; !taken(login) {
			g.Login = login
		}
	}
	return g, all
}

// create only inserts.
func (r *Registry) create(t *txn.T, g *Account) {
	g.Person = people.Enrol(t, r.Home, g.Identifier(), g.profile())
	t.Insert(`guests (login, authority, person, closed, mail_key, sort_key, details, vettings, password, created_at, ends_at, chore)`,
		g.Login, g.Authority, g.Person, "", mailKey(g.Email), sortKey(g.Login, g.Contact), db.JSON(&g.Details), db.JSON(&g.Vettings), "", db.Time(&g.Created), db.Time(&g.Ends), r.firstChore(*g, t.Now))
	r.record(t, "guest.created", *g, "by "+g.Authority+", proofing "+string(g.Vetting().Proofing))
}

func mailTaken(t *txn.T, g Account, all *faults) {
	other, found := txn.One(t, db.Single[string], `SELECT login FROM guests WHERE mail_key = $1 AND authority = $2 AND closed = '' AND login <> $3`, mailKey(g.Email), g.Authority, g.Login)
	all.refuse(found, "email", "The account %s already has the address %s.", other, g.Email)
}

// Add makes an account, and a way into it.
func (r *Registry) Add(t *txn.T, by Actor, a Authority, d Draft, way Delivery) (Issued, error) {
	g, all := r.draw(by, a, d, t.Now, func(login string) bool { return t.Exists(`guests WHERE login = $1`, login) })
	if mailTaken(t, g, &all); len(all) > 0 {
		return Issued{}, all.refusal()
	}
	r.create(t, &g)
	return r.issue(t, g, way, welcome)
}

// mayTouch keeps administrators from giving themselves time or rights.
func mayTouch(by Actor, g Account) error {
	if by.ID == g.Person && !by.Operator {
		return refusal.Forbidden("That is your own account. Ask another administrator.")
	}
	return nil
}

// mayHandle guards what could take a person over or end them for good, which must not reach a role that the administrator lacks.
func mayHandle(t *txn.T, by Actor, g Account) error {
	if by.ID == g.Person {
		return refusal.Forbidden("That is your own account. Ask another administrator.")
	} else if !by.Operator && slices.ContainsFunc(role.Of(t, g.Person), func(held role.Role) bool { return !held.HeldBy(t, by.ID) && !held.Idle(t) }) {
		return refusal.Forbidden("They hold a role here that you do not, so only an operator can do that.")
	}
	return nil
}

// mayBlock guards what locks a person out for a time. No role that others can give puts a guest beyond their authority, but an operator's.
func mayBlock(t *txn.T, by Actor, g Account) error {
	if by.ID == g.Person || role.Operators.HeldBy(t, g.Person) {
		return mayHandle(t, by, g)
	}
	return nil
}

// redraw applies a draft to an account, and stores nothing. It lists the fields that differ.
func redraw(t *txn.T, by Actor, was Account, d Draft) (g Account, changed []string, all faults) {
	g = was
	g.Details = d.Details
	g.check(g.authority, was.Key, t.Now, &all)
	g.endOn(d.Ends, t.Now, &all)
	for _, f := range fields {
		if f.get(&g) != f.get(&was) {
			changed = append(changed, f.Name)
		}
	}
	if g.Key != was.Key {
		changed = append(changed, "openpgp_key")
	}
	if g.Name() != was.Name() || mailKey(g.Email) != mailKey(was.Email) {
		g.vet(by, d, t.Now, &all)
	}
	if len(changed) > 0 {
		all.add("", cmp.Or(mayTouch(by, was), mayResume(by, was)))
	}
	if len(all) == 0 && g.Ends.Before(was.Ends) {
		all.add("ends", mayBlock(t, by, was))
	}
	if len(all) == 0 && g.rerouted(was) {
		all.add("email", mayHandle(t, by, was))
		mailTaken(t, g, &all)
	}
	return g, changed, all
}

// Change replaces an account's details. With a word on vetting and the same name and address, it records a further check.
func (r *Registry) Change(t *txn.T, by Actor, login string, d Draft) error {
	was, err := hold(t, login)
	if err = cmp.Or(err, mayTouch(by, was)); err != nil {
		return err
	}
	g, changed, all := redraw(t, by, was, d)
	if strings.TrimSpace(d.Vetted) != "" && g.Vetting() == was.Vetting() {
		g.vet(by, d, t.Now, &all)
		changed = append(changed, "vetted")
	}
	if len(all) > 0 || len(changed) == 0 {
		return all.refusal()
	} else if r.update(t, was, g, changed); g.needsLink(was) {
		_, err = r.issue(t, g, ByLink, welcome)
	}
	return err
}

// rerouted reports whether mail now reaches it in another way, which spoils its tickets.
func (g Account) rerouted(was Account) bool {
	return mailKey(g.Email) != mailKey(was.Email) || g.Key != was.Key
}

// needsLink reports whether a change has left it with no way in.
func (g Account) needsLink(was Account) bool {
	return g.Status == Waiting && g.Trusted() && g.rerouted(was)
}

func (r *Registry) update(t *txn.T, was, g Account, changed []string) {
	t.Exec(`UPDATE guests SET mail_key = $1, sort_key = $2, details = $3, vettings = $4 WHERE login = $5`, mailKey(g.Email), sortKey(g.Login, g.Contact), db.JSON(&g.Details), db.JSON(&g.Vettings), g.Login)
	r.record(t, "guest.changed", g, strings.Join(changed, " "))
	if g.rerouted(was) {
		spoilTickets(t, g)
		t.Mail(was.Email, txn.Letter{
			Subject: "Mail about your guest account will reach you in another way", Path: OwnPath,
			Text: "An administrator of " + g.authority.Name + " has changed the address or the OpenPGP key of your guest account. If you did not ask for that, tell this hub’s operator at once.",
		})
	}
	if g.Email != was.Email || g.Name() != was.Name() {
		people.Describe(t, g.Person, r.Home, people.Visit{Profile: g.profile()})
	}
	if !g.Ends.Equal(was.Ends) {
		r.moveEnd(t, was, g)
	}
}

func (a Authority) asSuspender() string { return "the authority " + a.ID }

// mayResume leaves a suspension to whoever made it, or an operator.
func mayResume(by Actor, g Account) error {
	if g.Status == Suspended && !by.Operator && g.suspendedBy != g.authority.asSuspender() {
		return refusal.Forbidden("They were not suspended by %s, so only an operator can do that.", g.authority.Name)
	}
	return nil
}

// Suspend shuts the person out, through every login of theirs.
func (r *Registry) Suspend(t *txn.T, by Actor, login, reason string) error {
	g, err := hold(t, login)
	if err = cmp.Or(err, mayBlock(t, by, g), mayResume(by, g)); err != nil {
		return err
	}
	suspender := g.authority.asSuspender()
	if by.Operator {
		suspender = ""
		news := "An operator has suspended your guest " + g.Login
		g.authority.Administrators().Notify(t, txn.Letter{Subject: news, Text: news + ". Only an operator can lift that.", Path: g.Path()}, by.ID)
	}
	r.record(t, "guest.suspended", g, "")
	return r.Desk.Suspend(t, g.Person, suspender, reason)
}

// Resume lifts a suspension.
func (r *Registry) Resume(t *txn.T, by Actor, login string) error {
	g, err := hold(t, login)
	if err = cmp.Or(err, mayResume(by, g)); err != nil {
		return err
	}
	r.record(t, "guest.resumed", g, "")
	return r.Desk.Resume(t, g.Person)
}

// Reason gives why a guest is suspended, to those who may lift that.
func Reason(t *txn.T, by Actor, g Account) string {
	if g.Status != Suspended || mayResume(by, g) != nil {
		return ""
	}
	p, err := people.Get(t, g.Person)
	t.Check(err)
	return p.Reason
}
