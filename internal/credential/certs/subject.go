package certs

import (
	"cmp"

	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/wire/grid"
)

const tagLength = 12

// CommonName gives the last part of a person's subject, if they have one.
func CommonName(t *txn.T, person people.ID) (string, bool) {
	return txn.One(t, db.Single[string], `SELECT name || ' ' || tag FROM x509_subjects WHERE person = $1`, person)
}

// subjectOf makes a subject of the person's name the first time, and keeps it whatever they are called later. The caller holds the person.
func (d *Desk) subjectOf(t *txn.T, person people.ID, fullName string) grid.Name {
	name, has := CommonName(t, person)
	if !has {
		plain, tag := cmp.Or(grid.Plain(fullName, grid.MaxValue-tagLength-1), "User"), secret.NewID()[:tagLength]
		t.Insert(`x509_subjects (tag, person, name)`, tag, person, plain)
		people.Record(t, "x509-subject.assigned", person, tag)
		name = plain + " " + tag
	}
	return d.Namespace.With("CN", name)
}

// vomsSubject has a part that no person's has.
func (d *Desk) vomsSubject() grid.Name {
	host := grid.Plain(d.Flow.Site.URL.Hostname(), grid.MaxValue)
	if name, err := grid.ParseName("/CN=" + d.Flow.Site.URL.Hostname()); err == nil {
		host = name[0].Value
	}
	return d.Namespace.With("OU", "VOMS").With("CN", host)
}

// Move gives one person another's subject, if they have none.
func Move(t *txn.T, from, into people.ID) {
	t.Exec(`UPDATE x509_subjects SET person = $2 WHERE person = $1 AND NOT EXISTS (SELECT 1 FROM x509_subjects WHERE person = $2)`, from, into)
}

// Erase leaves only the tag.
func Erase(t *txn.T, person people.ID) {
	t.Exec(`UPDATE x509_subjects SET person = NULL, name = '' WHERE person = $1`, person)
}
