package attribute

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/fedhub/fedhub/internal/platform/yamlfile"
	"github.com/fedhub/fedhub/internal/testkit"
)

func anything(scopes ...Scope) Licence {
	return Licence{Scopes: scopes, Attribute: func(*Definition) string { return "" }, Entitlement: func(string) string { return "" }}
}

func admit(s *Schema, name Name, values ...string) (Set, []Dropped) {
	return s.Admit(s.Collect([]Statement{{string(name), values}}, Home, time.Time{}), anything(Scope{Value: "uni.example"}))
}

func TestAScopeMustMatchWhole(t *testing.T) {
	licence := anything(
		Scope{Value: "Kent.example"},
		Scope{Value: `([a-z]+\.)?uni\.example`, Regexp: true},
		Scope{Value: `^ku\.example|ku\.example\.org$`, Regexp: true},
		Scope{Value: `a\.example)|(.*`, Regexp: true},
		Scope{Value: `literal.*`},
		Scope{Value: `.*\.any\.example`, Regexp: true},
	)
	for value, want := range map[string]bool{
		"a@kent.example": true, "a@KENT.EXAMPLE": true, "a@uni.example": true, "a@CS.uni.example": true, "a@ku.example.org": true,
		"a@sub.kent.example": false, "a@kent.example.evil": false, "a@\u212Aent.example": false, "a@\u212Au.example": false,
		"a@evil-uni.example": false, "a@uni.example.evil": false, "a@uni.example\n": false, "a@ku.example.evil": false,
		"a@a.example": false, "a@literally": false, "a@evil.example;x.any.example": false,
		"a@evil.example@kent.example": false, "a@kent.example@evil.example": false, "@kent.example": false, "kent.example": false, "a@": false,
	} {
		admitted, dropped := Standard.Admit(Set{PrincipalName: {{Text: value}}}, licence)
		if got := admitted.First(PrincipalName) == LowerASCII(value); got != want || (len(dropped) == 0) != want {
			t.Errorf("%q: admitted %v, dropped %v", value, admitted, dropped)
		}
	}
}

func TestEachValueIsJudgedByItsSyntax(t *testing.T) {
	for _, c := range []struct {
		name         Name
		sent, want   string // values, joined by |
		droppedSince string
	}{
		{ScopedAffiliation, "Staff@UNI.example|student@uni.example|alum@uni.example", "staff@uni.example|student@uni.example|alum@uni.example|member@uni.example", ""},
		{ScopedAffiliation, "affiliate@uni.example|library-walk-in@uni.example", "affiliate@uni.example|library-walk-in@uni.example", ""},
		{ScopedAffiliation, "professor@uni.example", "", "vocabulary"},
		{ScopedAffiliation, "staff", "", "affiliation@domain"},
		{ExternalAffiliation, "faculty@other.example|employee@uni.example", "employee@uni.example|member@uni.example", "scopes"},
		{Affiliation, "FACULTY|guest", "faculty|member", "vocabulary"},
		{Affiliation, "staff@other.example", "", "no domain"},
		{PrimaryAffiliation, "student", "student", ""},
		{PrincipalName, " Alice@Uni.Example ", "Alice@uni.example", ""},
		{PrincipalName, "a@uni.example|b@uni.example", "", "only one"},
		{DisplayName, "Alice|Alicia", "Alice", "only one"},
		{DisplayName, "Alice\nBcc: x", "", "one line"},
		{DisplayName, "A\x1b[2J", "", "plain text"},
		{DisplayName, "A\xff", "", "plain text"},
		{DisplayName, "A\uFFFF", "", "plain text"},
		{DisplayName, strings.Repeat("a", MaxValue+1), "", "4 KiB"},
		{"postalAddress", "1 Road\nTown", "1 Road\nTown", ""},
		{Mail, "o'neil+x@例え.example|a@b.example, c@d.example|nobody", "o'neil+x@例え.example", "one e-mail address"},
		{SubjectID, "a+b/c@uni.example", "", "letters, digits"},
		{HomeOrganization, "UNI.example", "uni.example", ""},
		{HomeOrganization, "other.example", "", "scopes"},
		{Entitlement, "urn:a:b|admin|urn:a b", "urn:a:b", "a URI"},
		{"schacPersonalPosition", "urn:schac:personalPosition:fi:cs.uni.example:dean|urn:schac:personalPosition:fi:other.example:dean", "urn:schac:personalPosition:fi:cs.uni.example:dean", "scopes"},
		{"schacDateOfBirth", "1999-12-31", "19991231", ""},
		{"schacDateOfBirth", "19990231", "", "a date"},
		{ExpiryDate, "2031-01-01T01:00:00+01:00", "20310101000000Z", ""},
		{ExpiryDate, "20310101000000.0Z", "20310101000000Z", ""},
		{OwnMail, "a@uni.example", "", "not in the schema"},
		{"shoeSize", "42", "", "not in the schema"},
	} {
		admitted, dropped := admit(Standard, c.name, strings.Split(c.sent, "|")...)
		if got := strings.Join(admitted.Texts(c.name), "|"); got != c.want || (len(dropped) == 0) != (c.droppedSince == "") || len(dropped) > 0 && !strings.Contains(dropped[0].Reason, c.droppedSince) {
			t.Errorf("%s %.50q: admitted %q, dropped %.200v", c.name, c.sent, got, dropped)
		}
	}
}

func TestWhatIsImpliedKeepsItsSourceAndExpiry(t *testing.T) {
	admitted, _ := Standard.Admit(Standard.Collect([]Statement{
		{"eduPersonPrimaryAffiliation", []string{"student"}}, {"email", []string{"a@elsewhere.example", "a@cs.uni.example", "a@notuni.example"}},
	}, "directory", testkit.Epoch), anything(Scope{Value: "uni.example"}))
	testkit.Equal(t, fmt.Sprint(admitted.Texts(Affiliation), admitted.Texts(OwnMail)), "[student member] [a@cs.uni.example]")
	for name, values := range admitted {
		for _, v := range values {
			if v.Source != "directory" || !v.Expires.Equal(testkit.Epoch) {
				t.Errorf("%s: %+v", name, v)
			}
		}
	}
}

func define(t *testing.T, text string, strict bool) (*Schema, error) {
	t.Helper()
	var own []Definition
	file, err := yamlfile.Decode("own.yaml", []byte(text), &own)
	if err != nil {
		return nil, err
	}
	at := file.Check()
	return NewSchema(own, strict, at), at.Err()
}

func TestNamesPassUnharmedUnlessStrictnessIsAskedFor(t *testing.T) {
	strict, err := define(t, "[]", true)
	testkit.Check(t, err)
	for name, fitsStrict := range map[string]bool{
		"O'Neil": false, "O’Connor": false, "St. John": false, "می\u200cخواهم": false, "<b>&amp;": false,
		"Иванова-Петрова": true, "田中": true, "Nguye\u0302\u0303n": true, "de la Cruz": true, "श्रीनिवासन": true,
	} {
		lenient, _ := admit(Standard, Surname, name)
		testkit.Equal(t, lenient.First(Surname), name)
		admitted, _ := admit(strict, Surname, name)
		testkit.Equal(t, admitted.First(Surname) == name, fitsStrict)
	}
}

func TestEveryNameOfAnAttributeFindsItAlone(t *testing.T) {
	for _, d := range Standard.Definitions {
		for _, name := range d.names() {
			if found := Standard.Lookup(name); found != d || Standard.Lookup(strings.ToUpper(name)) != d {
				t.Errorf("%s finds %v, not %s", name, found, d.Name)
			}
		}
		if d.URI != "" && (d.Legacy == "" || d.Claim == "" || d.Label == "" || d.Syntax == "") {
			t.Errorf("%+v is incomplete", d)
		}
	}
	for name, want := range map[string]Name{
		"urn:mace:dir:attribute-def:mail": Mail, wsClaims + "emailaddress": Mail, "family_name": Surname, "voperson_id": CommunityID,
		"voperson_external_affiliation": ExternalAffiliation, "eduperson_entitlement": Entitlement, "entitlements": Entitlement,
		"schac_home_organization": HomeOrganization, "urn:mace:terena.org:attribute-def:schacHomeOrganization": HomeOrganization,
	} {
		testkit.Equal(t, Standard.Canonical(name), want)
	}
	if Standard.Lookup("") != nil || Standard.Lookup("urn:oid:1.2.3") != nil || Standard.Lookup(string(OwnMail)) != nil {
		t.Error("found an unknown attribute")
	}
}

func TestOperatorsAddTheirOwn(t *testing.T) {
	s, err := define(t, `[{name: labRole, uri: "urn:oid:1.2.3", label: Role, syntax: scoped, aliases: [lab_role]}]`, false)
	testkit.Check(t, err)
	admitted, _ := admit(s, "LAB_ROLE", "head@uni.example", "head@other.example")
	testkit.Equal(t, fmt.Sprint(admitted.Texts("labRole"), s.Of("labRole").Guarded, Standard.Of("labRole") == nil), "[head@uni.example] true true")
	for text, want := range map[string]string{
		`[{name: email, uri: "urn:x", label: X}]`:              `own.yaml:1: [0]: "email" is already a name of mail`,
		`[{name: ownMail, uri: "urn:x", label: X}]`:            "already a name of ownMail",
		`[{name: a b, uri: "urn:x", label: X}]`:                "not a name",
		`[{name: a, uri: 1.2.3, label: X}]`:                    "not a URI",
		`[{name: a, uri: "urn:x", label: X, syntax: integer}]`: "one of text",
		`[{name: a, uri: "urn:x", label: X, issued: true}]`:    "unknown key",
	} {
		_, err := define(t, text, false)
		testkit.WantError(t, err, want)
	}
}

func TestAnExpiryDateEndsAllButRestrictions(t *testing.T) {
	expire := func(dates ...string) Set {
		set, _ := Standard.Admit(Standard.Collect([]Statement{{"sn", []string{"A"}}, {"schacUserStatus", []string{"locked"}}, {"schacExpiryDate", dates}},
			Home, testkit.Epoch.AddDate(0, 3, 0)), anything())
		Standard.Expire(set, testkit.Epoch)
		return set
	}
	soon := testkit.Epoch.Add(time.Hour)
	testkit.Equal(t, expire("2099-01-01", soon.Format(time.RFC3339))[Surname][0].Expires, soon)
	testkit.Equal(t, expire("2099-01-01")[Surname][0].Expires, testkit.Epoch.AddDate(0, 3, 0))
	for _, past := range []string{"20200101000000Z", "00010101000000Z", testkit.Epoch.Format(time.RFC3339)} {
		testkit.Equal(t, fmt.Sprint(Standard.Names(expire(past))), "[schacUserStatus schacExpiryDate]")
	}
}

func TestAPrefixPermitsNarrowlyAndForbidsWidely(t *testing.T) {
	for _, c := range []struct {
		prefix, uri     string
		covers, touches bool
	}{
		{"urn:a:b", "urn:a:b", true, true},
		{"urn:a:b", "urn:a:b:c", true, true},
		{"urn:a:b:", "urn:a:b:c", true, true},
		{"urn:a:b", "urn:a:bc", false, false},
		{"urn:a:b", "urn:a:b.evil:c", false, false},
		{"urn:a:b", "URN:A:B:c", false, true},
		{"urn:a:b", "urn:a:%62:c", false, true},
		{"urn:a:k", "urn:a:\u212A:c", false, true},
		{"urn:a:B:group", "URN:A:b:group:x#authority", true, true},
		{"urn:a:b:group:vo", "urn:a:b:group:vo:sub:role=x", true, true},
		{"urn:a:b:group:vo", "urn:a:b:group:VO", false, true},
		{"urn:a:b:group:vo", "urn:a:b:group:vo%3Asub", false, true},
		{"urn:a:b:group:%c3%a4", "urn:a:b:group:%C3%A4", true, true},
		{"https://sp.example", "https://sp.example/x", true, true},
		{"https://sp.example", "https://sp.example.evil/x", false, false},
		{"https://sp.example", "https://sp.example:x@evil.example/", false, true},
		{"https://sp.example/admin", "https://SP.example:443//Admin/users", false, true},
		{"https://sp.example/admin/", "https://sp.example/admin", false, true},
		{"https://sp.example/admin", "https://sp.example/admin;x", false, true},
		{"https://sp.example/public", "https://sp.example/public/../admin", false, true},
		{"https://sp.example/public", "https://sp.example/public/%2e%2E/admin", false, true},
		{"https://sp.example/public", "https://sp.example/public/%3F/../../admin", false, true},
		{"https://sp.example/public", "https://sp.example/public/a..b?to=/../x", true, true},
	} {
		if p := Prefix(c.prefix); p.Covers(c.uri) != c.covers || p.Touches(c.uri) != c.touches {
			t.Errorf("%s, %s: covers %t, touches %t", c.prefix, c.uri, p.Covers(c.uri), p.Touches(c.uri))
		}
	}
}

func TestGroupsFollowG069(t *testing.T) {
	g, _ := ParseGroup("UrN:NiD:ExAmPlE.oRg:group:Minun%20Ryhm%c3%a4ni#aai.example.org")
	testkit.Equal(t, g.String(), "urn:nid:example.org:group:Minun%20Ryhm%C3%A4ni")
	held, _ := ParseGroup("urn:x:y:group:vo:sub:role=admin")
	for other, want := range map[string]bool{
		"vo": true, "vo:sub": true, "vo:sub:role=admin": true,
		"vo:role=admin": false, "vo:sub:deeper": false, "vo:sub:role=user": false, "VO": false, "v": false, "sub": false,
	} {
		wanted, ok := ParseGroup("urn:x:y:group:" + other)
		testkit.Equal(t, ok && held.Implies(wanted), want)
	}
	for _, text := range []string{"urn:x:y", "urn:x:group:", "urn:x:group:role=a", "urn:x:group:a::b", "urn:x:group:a:role=", "urn:x:group:a:role=b:c", "https://x/:group:a", "urn:x:GROUP:y:group:a"} {
		if _, ok := ParseGroup(text); ok {
			t.Errorf("%s is taken for a group", text)
		}
	}
}

func FuzzPrefix(f *testing.F) {
	f.Add("urn:a:B:group:%c3", "URN:a:b:group:%C3:x#y")
	f.Add("https://a/b", "https://a/b/%2e")
	f.Fuzz(func(t *testing.T, text, uri string) {
		var p Prefix
		if p.UnmarshalText([]byte(text)) == nil && IsURI(uri) && p.Covers(uri) && !p.Touches(uri) {
			t.Errorf("%q permits %q, and would not forbid it", p, uri)
		}
	})
}
