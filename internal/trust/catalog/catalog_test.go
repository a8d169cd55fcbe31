package catalog_test

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/testkit"
	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/trusttest"
)

func names(s *catalog.Snapshot) string {
	var all []string
	for _, e := range s.Entries {
		all = append(all, e.Name.In().Value)
	}
	return strings.Join(all, " ")
}

func TestTheFirstSourceWinsAndTheClashIsReported(t *testing.T) {
	s := trusttest.Catalog(t,
		"z", testkit.IdP("urn:a", "first")+testkit.IdP("urn:a", "twice"),
		"a", testkit.IdP("urn:a", "later")+testkit.IdP("urn:A", "other")).Snapshot(testkit.Epoch)
	testkit.Equal(t, names(s), "first other")
	testkit.Equal(t, regexp.MustCompile(`/\S+/`).ReplaceAllString(fmt.Sprint(s.LeftOut()), ""),
		`[z.xml:3: left out "urn:a": it is a duplicate of the entity at z.xml:2, which wins `+
			`a.xml:2: left out "urn:a": it is a duplicate of the entity at z.xml:2, which wins]`)
}

func TestAnEntityGoesTheMomentItExpiresWithNoRefresh(t *testing.T) {
	end := testkit.Epoch.Add(time.Hour)
	c := trusttest.Catalog(t, "one", trusttest.Until(testkit.IdP("urn:a", "a"), end)+testkit.IdP("urn:b", "b"))
	before := c.Snapshot(testkit.Epoch)
	testkit.Check(t, c.Refresh(t.Context(), testkit.Epoch))
	testkit.Equal(t, c.Snapshot(end.Add(-time.Second)), before)
	_, err := c.Peer("urn:a", entity.RoleIdP, end.Add(-time.Second))
	testkit.Check(t, err)
	_, err = c.Peer("urn:a", entity.RoleIdP, end)
	testkit.WantError(t, err, "expired at 2030-01-01T13:00:00Z")
	testkit.Equal(t, names(c.Snapshot(end))+", "+names(before), "b, a b")
}

func TestASourcesRolesLimitLoginsOnly(t *testing.T) {
	c := trusttest.Catalog(t, "one", trusttest.IdPs(t, "idp")+trusttest.SP(t, "urn:sp", "S"))
	c.Sources[0].Roles = []entity.Role{entity.RoleIdP}
	_, err := c.Peer("urn:idp", entity.RoleIdP, testkit.Epoch)
	testkit.Check(t, err)
	_, _, err = c.Member("urn:sp", entity.RoleSP, testkit.Epoch)
	testkit.Check(t, err)
	_, err = c.Peer("urn:sp", entity.RoleSP, testkit.Epoch)
	testkit.WantError(t, err, "not allowed the sp role")
}

func TestAHashIsNoEntityIDAndNoEntityIDIsAHash(t *testing.T) {
	hash := entity.SHA1("urn:a")
	c := trusttest.Catalog(t, "one", testkit.IdP(hash, "impostor")+testkit.IdP("urn:a", "a")+testkit.IdP("urn:b", "b"))
	testkit.Equal(t, c.Snapshot(testkit.Epoch).Entry(hash).ID, "urn:a")
	_, err := c.Peer(entity.SHA1("urn:b"), entity.RoleIdP, testkit.Epoch)
	testkit.WantError(t, err, "not trusted")
}

func TestStatusCountsAndWarnsOfKeys(t *testing.T) {
	invalid := testkit.Replace(t, testkit.IdP("urn:invalid", "X"), "<SingleSignOn", "<Stray/><SingleSignOn")
	c := trusttest.Catalog(t, "one", trusttest.IdPs(t, "a a")+invalid)
	end := keys.NotAfter(testkit.RSA(t, "entity").Certificate)
	c.Sources[0].PinEnds = []time.Time{end.Add(20 * trusttest.Day)}
	for days, want := range map[time.Duration]int{-31: 0, -29: 1, -5: 2, 5: 1} {
		s := c.Status(end.Add(days * trusttest.Day))[0]
		testkit.Equal(t, fmt.Sprint(s.Health, s.Entities, len(s.SetAside), len(s.Unpublished), len(s.ExpiringKeys)), fmt.Sprint("ok2 1 1 ", want))
	}
}
