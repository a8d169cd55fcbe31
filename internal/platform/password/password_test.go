package password

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/trustelem/zxcvbn"
	"github.com/trustelem/zxcvbn/frequency"

	"github.com/fedhub/fedhub/internal/testkit"
)

// fromPHP is password_hash("crème brûlée at noon", PASSWORD_ARGON2ID) at a low cost.
const fromPHP = "$argon2id$v=19$m=1024,t=3,p=1$NEM2U0VYT2Z4ZEU2WUhZNA$/2jfX1oF+tvnCpQouVu/6AFAr31YMFUoNFfvL0K9fnQ"

func TestOnlyTheSamePasswordMatches(t *testing.T) {
	h := NewHasher()
	own, err := h.Hash(t.Context(), "crème brûlée at noon")
	testkit.Check(t, err)
	testkit.Equal(t, strings.HasPrefix(own, "$argon2id$v=19$m=19456,t=2,p=1$"), true)
	for _, c := range []struct {
		password, hash string
		want           bool
	}{
		{"cre\u0300me bru\u0302le\u0301e at noon ", own, true}, {"creme brulee at noon", own, false}, {"crème brûlée at noon", fromPHP, true},
		{"", "", false}, {"", own[:strings.LastIndex(own, "$")+1], false}, {"x", strings.Replace(own, "t=2", "t=0", 1), false},
	} {
		got, err := h.Matches(t.Context(), c.password, c.hash)
		testkit.Equal(t, fmt.Sprint(c.password, got, err), fmt.Sprint(c.password, c.want, nil))
	}
}

func TestHashingWaitsForATurnInALineOfBoundedLength(t *testing.T) {
	h := &Hasher{make(chan struct{}, 2), make(chan struct{}, 1)}
	h.turns <- struct{}{}
	gone, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := h.Hash(gone, "x")
	testkit.Equal(t, errors.Is(err, context.Canceled), true)
	h.line <- struct{}{}
	h.line <- struct{}{}
	_, err = h.Matches(t.Context(), "x", "")
	testkit.Equal(t, errors.Is(err, ErrBusy), true)
}

func TestWeakPasswordsAreRefusedWithTheirFlaw(t *testing.T) {
	for password, flaw := range map[string]string{
		"k7#Qz!v":                  "has 7 characters",
		"k7#Qz!v        ":          "has 7 characters",
		strings.Repeat("k7#Q", 65): "at most",
		"Password2026!!":           "common passwords",
		"P@ssw0rd12345!":           "common passwords",
		"Winter2026!abcd":          "common passwords",
		"drowssapdrowssap":         "repeats",
		"éééééééééééééé":           "repeats",
		"парольпароль":             "repeats",
		strings.Repeat("xq7", 80):  "repeats",
		"йцукенгшщзхъ":             "keyboard",
		"zyxwvutsrqponm":           "keyboard",
		"Zoë.Øvrebø1987":           "your name",
		"ovrebo@tidewater":         "your name",
		"31.12.1987!!x":            "a date",

		"correct horse battery staple": "", "kq7v-m2xp-9dwe": "", "北の空に緑の光が揺れていた夜": "", "tram lantern owl biscuit": "", Generate(): "",
	} {
		if err := Check(password, "Zoë Øvrebø", "z@tidewater.example"); (err == nil) != (flaw == "") || err != nil && !strings.Contains(err.Error(), flaw) {
			t.Errorf("%q: got %v, want %q", password, err, flaw)
		}
	}
}

func TestWhatZxcvbnFindsWeakIsRefused(t *testing.T) {
	random, weak := rand.New(rand.NewPCG(1, 2)), 0
	word := func() string {
		list := frequency.FrequencyLists[[]string{"passwords", "english_wikipedia", "female_names", "surnames"}[random.IntN(4)]]
		w := list[random.IntN(1+random.IntN(len(list)))]
		return []string{w, strings.ToUpper(w[:1]) + w[1:], strings.ToUpper(w), strings.NewReplacer("a", "@", "o", "0", "e", "3").Replace(w)}[random.IntN(4)]
	}
	for range 1500 {
		first := word()
		password := first + []string{word(), first, "123456", "1999", "!", "24121985", "asdfgh", "aaaaaa", "-" + word()}[random.IntN(9)]
		if len(password) >= Shortest && zxcvbn.PasswordStrength(password, nil).Score < 3 {
			if weak++; Check(password) == nil {
				t.Errorf("%q is accepted", password)
			}
		}
	}
	testkit.Equal(t, weak > 200, true)
}
