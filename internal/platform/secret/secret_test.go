package secret

import (
	"regexp"
	"testing"
)

func TestPartsThatJoinAlikeDeriveDifferentIdentifiers(t *testing.T) {
	const joined = "https://op.example/1\x01\x0212"
	uniqueID, seen := regexp.MustCompile(`^[A-Za-z0-9]{1,64}$`), make(map[string]bool)
	for _, salt := range []string{"one", "another"} {
		for i := range len(joined) + 1 {
			id := Derive(salt, joined[:i], joined[i:])
			if seen[id] || !uniqueID.MatchString(id) || !IsID(id) {
				t.Errorf("split at %d gives %q, which is taken or malformed", i, id)
			}
			seen[id] = true
		}
	}
}
