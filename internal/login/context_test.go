package login

import "testing"

func TestRequirements(t *testing.T) {
	const other, ppt = "urn:other", ClassProtectedPassword
	for _, c := range []struct {
		comparison            Comparison
		wanted, had, reported string // reported is empty if the requirement is not met
	}{
		{Exact, ClassMFA, ClassMFA, ClassMFA},
		{Exact, ClassMFA, ppt, ""},
		{Exact, ClassMFA, "", ""},
		{Exact, ppt, ClassMFA, ""},
		{Exact, ClassUnspecified, ppt, ClassUnspecified},
		{Minimum, ClassPassword, ClassPhishingResistant, ClassPhishingResistant},
		{Minimum, ClassMFA, ppt, ""},
		{Minimum, ClassMFA, other, ""},
		{Minimum, ClassSFA, ClassMFA, ""},
		{Minimum, other, other, other},
		{Minimum, ClassUnspecified, other, other},
		{Better, ppt, ppt, ""},
		{Better, ppt, ClassMFA, ClassMFA},
		{Better, ClassUnspecified, "", ""},
		{Maximum, ppt, ClassPassword, ClassPassword},
		{Maximum, ppt, ClassMFA, ""},
	} {
		reported, ok := (&Requirement{Comparison: c.comparison, Classes: []string{c.wanted}}).met(c.had)
		if ok != (c.reported != "") || ok && reported != c.reported {
			t.Errorf("%+v: got %q, %v", c, reported, ok)
		}
	}
}
