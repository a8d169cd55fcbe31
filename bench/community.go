package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community"
	"github.com/fedhub/fedhub/internal/community/group"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/role"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/config"
	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/server"
)

const communityConfig = `url: ` + hubURL + `
metadata: {sources: [{path: metadata}]}
login: {scopes: [hub.example], steps_per_minute: 1000000}
release: [{requested: all}]
access: [{services: ["` + serviceID + `"], permit: 'group("urn:geant:hub.example:group:everyone")'}]
saml: {signing: {key: hub.key, cert: hub.crt}, encryption: {key: hub.key, cert: hub.crt}}
community: {namespace: "urn:geant:hub.example", key: "0123456789abcdef0123456789"}
`

// society is a hub in this process, with a number of people.
type society struct {
	*server.Server
	key      keys.Pair
	everyone group.Group
	middle   people.ID // in the order of names
	operator *visitor
}

// regulars are the people who log in, spread through each hub's.
const regulars = 50

// community times a small hub and a large one in turn, request by request.
func (b *bench) community() error {
	sizes, hubs := [][2]int{{100, 100}, {100_000, 10_000}}, make([]*society, 2)
	for i, size := range sizes {
		var err error
		if hubs[i], err = newSociety(b.path(fmt.Sprint("hub", i)), size[0], size[1]); err != nil {
			return err
		}
		defer hubs[i].Close()
	}
	page := func(path string) func(*society, int) error {
		return func(s *society, _ int) error {
			_, err := s.operator.get(hubURL + "/admin" + os.Expand(path, func(string) string { return s.everyone.ID }))
			return err
		}
	}
	fmt.Printf("Medians of %d, with %v and with %v people and groups\n", 40*b.runs, sizes[0], sizes[1])
	for _, work := range []struct {
		name string
		do   func(*society, int) error
	}{
		{"A login through the home", func(s *society, i int) error { return s.visitor(i % regulars).logIn() }},
		{"A first login, with consent", func(s *society, i int) error { return s.visitor(regulars + i).logIn() }},
		{"The list of people", page("/people")}, {"The list of groups", page("/groups")}, {"The members of a group that has everyone", page("/groups/$ID/members")},
		{"A later page of people", func(s *society, i int) error { return page("/people?after="+string(s.middle))(s, i) }},
		{"A search for one person", page("/people?q=regular7@home.example")}, {"A search for a word that all have", page("/people?q=home")}, {"The audit log", page("/audit")},
	} {
		var times [2][]time.Duration
		for i := range regulars + 40*b.runs {
			for j, hub := range hubs {
				start := time.Now()
				if err := work.do(hub, i); err != nil {
					return fmt.Errorf("%s: %w", work.name, err)
				} else if i >= regulars { // the first round gives consent, and warms the caches
					times[j] = append(times[j], time.Since(start))
				}
			}
		}
		small, large := middle(times[0]), middle(times[1])
		fmt.Printf("  %-45s %6.2f ms %6.2f ms  ratio %.2f\n", work.name, small, large, large/small)
	}
	return nil
}

func middle(times []time.Duration) (milliseconds float64) {
	slices.Sort(times)
	return times[len(times)/2].Seconds() * 1000
}

func newSociety(dir string, persons, groups int) (s *society, err error) {
	s = new(society)
	if s.key, err = keys.Generate("bench", 2048, time.Now()); err != nil {
		return nil, err
	}
	path := filepath.Join(dir, config.FileName)
	if err := errors.Join(os.MkdirAll(filepath.Join(dir, "metadata"), 0o700), s.key.Save(filepath.Join(dir, "hub.key"), filepath.Join(dir, "hub.crt")),
		os.WriteFile(path, []byte(communityConfig), 0o600), s.writePeers(filepath.Join(dir, "metadata"))); err != nil {
		return nil, err
	}
	c, err := config.Load(path)
	if err != nil {
		return nil, err
	}
	if s.Server, err = server.New(context.Background(), c, slog.New(slog.DiscardHandler), time.Now); err != nil {
		return nil, err
	}
	if err := s.populate(persons, groups); err != nil {
		return nil, err
	}
	s.operator = s.visitor(0)
	return s, s.operator.logIn()
}

var givenNames = []string{"Ada", "Bo", "Chie", "Dario", "Eero", "Fatima", "Goran", "Hana", "Imke", "Jorge", "Kofi", "Lena", "Mateo", "Noor", "Olga", "Pavel", "Qing", "Rosa", "Sven", "Tariq"}

// populate makes organisations of 50 groups, each group with a rule. Everyone is in one group for all and in one other, and has logged in once.
func (s *society) populate(persons, groups int) error {
	var all []group.Group
	err := s.Community.Do(context.Background(), func(t *txn.T) (err error) {
		s.everyone, err = group.Create(t, group.Group{}, "everyone", group.Settings{})
		err = errors.Join(err, s.everyone.SetRules(t, []string{"staff@" + homeScope}))
		var top group.Group
		for i := 0; i < groups-1 && err == nil; i++ {
			var g group.Group
			if i%50 == 0 {
				top = group.Group{}
			}
			if g, err = group.Create(t, top, fmt.Sprint("group", i), group.Settings{}); i%50 == 0 {
				top = g
			}
			all, err = append(all, g), errors.Join(err, g.SetRules(t, []string{fmt.Sprintf("staff@campus%d.example", i)}))
		}
		return err
	})
	const batch = 5000
	for first := 0; first < persons && err == nil; first += batch {
		err = s.Community.Do(context.Background(), func(t *txn.T) (err error) {
			for i := first; i < min(first+batch, persons) && err == nil; i++ {
				name := fmt.Sprint("person", i)
				if i%(persons/regulars) == 0 {
					name = fmt.Sprint("regular", i/(persons/regulars))
				}
				arrival := &community.Arrival{Visit: people.Visit{Profile: people.Profile{Name: givenNames[i%len(givenNames)] + " " + name, Mail: []string{name + "@" + homeScope}}}}
				id := s.Community.Arrive(t, homeID, people.FromAttributes(attribute.Set{attribute.SubjectID: {{Text: name + "@" + homeScope}}}, nil), arrival)
				if i == len(givenNames)/2-2 {
					s.middle = id
				}
				s.Community.Count(t, id, serviceID, []string{name})
				if err = errors.Join(s.everyone.Add(t, id, group.Grant{}), all[i%len(all)].Add(t, id, group.Grant{})); i == 0 {
					err = errors.Join(err, role.Operators.Grant(t, id))
				}
			}
			return err
		})
	}
	return err
}
