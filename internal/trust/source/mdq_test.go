package source_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/source"
	"github.com/fedhub/fedhub/internal/trust/trusttest"
)

func (f *follower) answer(signer, id string) string {
	return trusttest.Sign(f, signer, trusttest.Alone(trusttest.Until(testkit.IdP(id, "X"), f.now.Add(7*day))))
}

// serveMDQ answers for some entities, by entityID or by hash.
func (f *follower) serveMDQ(ids ...string) {
	answers := make(map[string]string)
	for _, id := range ids {
		answers[id], answers[entity.SHA1(id)] = f.answer("old", id), f.answer("old", id)
	}
	f.Handle(func(w http.ResponseWriter, r *http.Request) {
		answer, known := answers[strings.TrimPrefix(r.URL.Path, "/mdq/entities/")]
		if !known {
			w.WriteHeader(http.StatusNotFound)
		}
		_, _ = io.WriteString(w, answer)
	})
}

func (f *follower) newMDQ(ids ...string) *source.MDQ {
	m, err := source.NewMDQ(f.URL+"/mdq/", ids, f.following, f.now)
	testkit.Check(f, err)
	return m
}

func TestUpstreamMDQIsAskedOnceAndThenFollowed(t *testing.T) {
	const id = "https://idp.example/a b+c?d"
	f := newFollower(t)
	f.serveMDQ(id, "urn:b")
	m := f.newMDQ()
	for range 2 {
		for _, asked := range []string{id, entity.SHA1(id), "urn:absent"} {
			testkit.Check(t, m.Ask(asked, f.now))
		}
	}
	requests := f.Requests()
	testkit.Equal(t, len(requests), 2)
	testkit.Equal(t, requests[0].RequestURI, "/mdq/entities/https%3A%2F%2Fidp.example%2Fa%20b%2Bc%3Fd")
	testkit.Equal(t, trusttest.IDs(m.State().Feeds...), id)

	f.Handle(trusttest.Faults(f.edition("a"))["503"])
	m = f.newMDQ()
	m.Refresh(t.Context(), f.now)
	testkit.Equal(t, trusttest.IDs(m.State().Feeds...), id)
	testkit.WantError(t, m.State().Err, "503")
	testkit.WantError(t, m.Ask("urn:b", f.now), "503")

	f.serveMDQ() // it is withdrawn
	m.Refresh(t.Context(), f.now.Add(time.Hour))
	testkit.Equal(t, len(m.State().Feeds)+len(f.newMDQ().State().Feeds), 0)
}

func TestUpstreamMDQCannotSlipAnotherEntityIn(t *testing.T) {
	f := newFollower(t)
	m := f.newMDQ()
	for fault, answer := range map[string]string{
		"not the one entity that was asked for": f.answer("old", "urn:b"),
		"not the one entity":                    f.edition("a b"),
		"any trusted key":                       f.answer("stranger", "urn:a"),
		"no signature":                          trusttest.Alone(testkit.IdP("urn:a", "A")),
	} {
		f.Serve(answer)
		testkit.WantError(t, m.Ask("urn:a", f.now), fault)
	}
	testkit.Equal(t, len(m.State().Feeds), 0)
}

func TestStrangersCannotMakeTheHubFloodItsUpstream(t *testing.T) {
	f := newFollower(t)
	m := f.newMDQ()
	var err error
	for i := range 120 {
		err = m.Ask(fmt.Sprint("urn:", i), f.now)
	}
	testkit.WantError(t, err, "too many")
	testkit.Equal(t, len(f.Requests()), 100)
}

func TestListedEntitiesAreMissingUntilEachIsKnown(t *testing.T) {
	f := newFollower(t)
	m := f.newMDQ("urn:a", "urn:gone")
	f.Handle(trusttest.Faults(f.edition("a"))["503"])
	m.Refresh(t.Context(), f.now)
	testkit.Equal(t, m.State().Missing && !m.State().Pending, true)
	f.serveMDQ("urn:a")
	m.Refresh(t.Context(), f.now.Add(time.Minute))
	testkit.Equal(t, fmt.Sprintln(trusttest.IDs(m.State().Feeds...), m.State().Missing, m.State().Err), "a false <nil>\n")
	testkit.Equal(t, m.State().Feeds[1].SetAside[0].EntityID, "urn:gone")
}

func TestOne404WithdrawsAnEntityAnd404ForAllIsAFault(t *testing.T) {
	f := newFollower(t)
	m := f.newMDQ("urn:a", "urn:b")
	held := func() int {
		f.now = f.now.Add(time.Hour)
		m.Refresh(t.Context(), f.now)
		return len(strings.Fields(trusttest.IDs(m.State().Feeds...)))
	}
	testkit.Equal(t, held() == 0 && m.State().Missing, true)
	older := f.answer("old", "urn:b")
	f.now = f.now.Add(time.Hour)
	f.serveMDQ("urn:a", "urn:b")
	testkit.Equal(t, held(), 2)
	f.Handle(http.NotFound)
	testkit.Equal(t, held(), 2)
	testkit.WantError(t, m.State().Err, "no other entity can be had")
	f.serveMDQ("urn:a")
	testkit.Equal(t, held(), 1)
	f.Serve(older)
	m = f.newMDQ("urn:a", "urn:b")
	testkit.Equal(t, held(), 1)
}

func TestWhatIsKnownToBeAbsentStaysKnownThroughAnOutageAndARestart(t *testing.T) {
	f := newFollower(t)
	f.serveMDQ("urn:a")
	f.newMDQ("urn:a", "urn:b").Refresh(t.Context(), f.now)
	f.Handle(trusttest.Faults(f.edition("a"))["503"])
	m := f.newMDQ("urn:a", "urn:b")
	m.Refresh(t.Context(), f.now)
	testkit.Equal(t, fmt.Sprint(trusttest.IDs(m.State().Feeds...), m.State().Missing), "afalse")
	testkit.WantError(t, m.State().Err, "503")

	f.serveMDQ() // the last one is withdrawn, which is knowledge too
	m.Refresh(t.Context(), f.now.Add(time.Hour))
	for _, state := range []*source.State{m.State(), f.newMDQ("urn:a", "urn:b").State()} {
		testkit.Equal(t, fmt.Sprint(trusttest.IDs(state.Feeds...), state.Missing), "false")
	}
}
