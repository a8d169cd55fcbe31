package attribute

import (
	"reflect"
	"slices"
	"testing"
)

func TestAScopeMustMatchWhole(t *testing.T) {
	scopes := []Scope{
		{Value: "Kent.example"},
		{Value: `([a-z]+\.)?uni\.example`, Regexp: true},
		{Value: `^ku\.example|ku\.example\.org$`, Regexp: true},
		{Value: `a\.example)|(.*`, Regexp: true},
		{Value: `literal.*`},
		{Value: `.*\.any\.example`, Regexp: true},
	}
	for value, want := range map[string]bool{
		"a@kent.example": true, "a@KENT.EXAMPLE": true, "a@uni.example": true, "a@CS.uni.example": true, "a@ku.example.org": true,
		"a@sub.kent.example": false, "a@kent.example.evil": false, "a@\u212Aent.example": false, "a@\u212Au.example": false,
		"a@evil-uni.example": false, "a@uni.example.evil": false, "a@uni.example\n": false, "a@ku.example.evil": false,
		"a@a.example": false, "a@literally": false, "a@evil.example;x.any.example": false,
		"a@evil.example@kent.example": false, "a@kent.example@evil.example": false, "@kent.example": false, "kent.example": false, "a@": false,
	} {
		admitted, dropped := Admit(Set{PrincipalName: {value}}, scopes)
		if got := admitted.First(PrincipalName) == value; got != want || slices.Contains(dropped, PrincipalName) == want {
			t.Errorf("%q: admitted %v, dropped %v", value, admitted, dropped)
		}
	}
}

func TestAdmitDropsValuesNotAttributes(t *testing.T) {
	admitted, dropped := Admit(Set{
		Mail:                {"a@elsewhere.example", "a@cs.uni.example", "a@notuni.example"},
		OwnMail:             {"a@elsewhere.example"},
		ScopedAffiliation:   {"staff@other.example", "member@uni.example"},
		ExternalAffiliation: {"faculty@other.example"},
		HomeOrganization:    {"other.example"},
		PrincipalName:       {"a@uni.example", "b@uni.example"},
	}, []Scope{{Value: "uni.example"}})
	if want := (Set{Mail: {"a@elsewhere.example", "a@cs.uni.example", "a@notuni.example"}, OwnMail: {"a@cs.uni.example"}, ScopedAffiliation: {"member@uni.example"}}); !reflect.DeepEqual(admitted, want) {
		t.Errorf("admitted %v", admitted)
	}
	if want := []Name{PrincipalName, HomeOrganization, ScopedAffiliation, ExternalAffiliation}; !slices.Equal(dropped, want) {
		t.Errorf("dropped %v", dropped)
	}
}

func TestReleaseGivesOnlyWhatIsRequested(t *testing.T) {
	admitted := Set{Mail: {"a@uni.example"}, Surname: {"A"}, Entitlement: {"urn:a", "urn:b"}, ScopedAffiliation: {"staff@uni.example"}}
	released, missing := Release(admitted, Identity{Subject: "s", Pseudonym: "p", Scope: "hub.example"}, []Request{
		{Name: Mail}, {Name: GivenName}, {Name: Entitlement, Values: []string{"urn:b", "urn:c"}}, {Name: PairwiseID}, {Name: ExternalAffiliation},
	})
	want := Set{Mail: {"a@uni.example"}, Entitlement: {"urn:b"}, PairwiseID: {"p@hub.example"}, ExternalAffiliation: {"staff@uni.example"}}
	if !reflect.DeepEqual(released, want) || missing != nil || len(admitted[Entitlement]) != 2 {
		t.Errorf("released %v, missing %v", released, missing)
	}
}

func TestAHomesValueForAnIssuedIdentifierIsNeverReleased(t *testing.T) {
	for _, d := range Schema {
		released, missing := Release(Set{d.Name: {"x@uni.example"}}, Identity{}, []Request{{Name: d.Name, Essential: true}})
		if withheld := len(released) == 0 && len(missing) == 1; withheld != d.Issued {
			t.Errorf("%s: released %v", d.Name, released)
		}
	}
}

func TestEveryNameOfAnAttributeFindsIt(t *testing.T) {
	for _, name := range []string{"mail", "MAIL", "urn:oid:0.9.2342.19200300.100.1.3", "urn:mace:dir:attribute-def:mail", claims + "emailaddress"} {
		if d := Lookup(name); d == nil || d.Name != Mail {
			t.Errorf("%s: %v", name, d)
		}
	}
	if Lookup("") != nil || Lookup("urn:oid:1.2.3") != nil {
		t.Error("found an unknown attribute")
	}
}
