package factor

import (
	"cmp"
	"crypto/subtle"
	"fmt"
	"image/color"
	"strconv"
	"strings"
	"time"

	"github.com/boombuler/barcode/qr"
	"github.com/pquerna/otp/totp"

	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/platform/secret"
)

const (
	period = 30 // seconds
	digits = 6
	// freeGuesses are followed by waits that double from a minute to a day: under 400 guesses in a year.
	freeGuesses = 5
)

// Seed is an offer of a new app, which is stored only once the person has proven it.
type Seed struct {
	Secret, Sealed string
	// QR is an SVG path in a square of Size, margin included.
	QR   string
	Size int
}

// seal binds a text to a person's sign-on and to a purpose, for a while.
func (k *Keyring) seal(text, purpose, signOn string, now time.Time) string {
	return k.box.Seal(strconv.FormatInt(now.Add(patience).Unix(), 10)+" "+text, purpose, signOn)
}

func (k *Keyring) open(sealed, purpose, signOn string, now time.Time) (string, bool) {
	text, err := k.box.Open(sealed, purpose, signOn)
	until, text, _ := strings.Cut(text, " ")
	seconds, _ := strconv.ParseInt(until, 10, 64) // 0 if it did not open
	return text, err == nil && now.Unix() < seconds
}

// NewSeed makes an offer, or repeats a sealed one that is still good.
func (k *Keyring) NewSeed(account, signOn, sealed string, now time.Time) (Seed, error) {
	address, good := k.open(sealed, "seed", signOn, now)
	if !good {
		const longest = 60
		plain := func(name string) string { // a colon separates the two
			runes := []rune(strings.ReplaceAll(name, ":", " "))
			return string(runes[:min(len(runes), longest)])
		}
		key, err := totp.Generate(totp.GenerateOpts{Issuer: plain(cmp.Or(k.name, "Fedhub")), AccountName: plain(account)})
		if err != nil {
			return Seed{}, err
		}
		address = key.Secret() + " " + key.URL()
		sealed = k.seal(address, "seed", signOn, now)
	}
	seed := Seed{Sealed: sealed}
	seed.Secret, address, _ = strings.Cut(address, " ")
	code, err := qr.Encode(address, qr.M, qr.Auto)
	if err != nil {
		return Seed{}, err
	}
	const margin = 4
	var path strings.Builder
	side := code.Bounds().Dx()
	for i := range side * side {
		if x, y := i%side, i/side; color.GrayModel.Convert(code.At(x, y)) == (color.Gray{}) {
			fmt.Fprintf(&path, "M%d %dh1v1h-1z", x+margin, y+margin)
		}
	}
	seed.QR, seed.Size = path.String(), side+2*margin
	return seed, nil
}

// step gives the time step, this one or one beside it, in which a code is right, or 0.
func step(seed, code string, now time.Time) int64 {
	for at := now.Unix()/period + 1; at >= now.Unix()/period-1; at-- {
		if right, err := totp.GenerateCode(seed, time.Unix(at*period, 0)); err == nil && subtle.ConstantTimeCompare([]byte(right), []byte(code)) == 1 {
			return at
		}
	}
	return 0
}

// misread puts back the letters that are taken for digits which no recovery code has.
var misread = strings.NewReplacer("0", "o", "1", "l", "8", "b")

var separators = strings.NewReplacer(" ", "", "-", "", "\u00a0", "", "\t", "")

// AddApp takes up an offer.
func (k *Keyring) AddApp(t *txn.T, person people.ID, signOn, sealed, label, code string) (Verdict, error) {
	seed, good := k.open(sealed, "seed", signOn, t.Now)
	if !good {
		return "", refusal.Conflict("That page was left open for too long. Remove the entry from your app, and start again.")
	}
	seed, _, _ = strings.Cut(seed, " ")
	f := Factor{ID: secret.Hash("seed", seed), Kind: App, Label: label, counter: step(seed, separators.Replace(code), t.Now)}
	if f.counter == 0 {
		return "That code is not right. Check that your device’s clock is, and try the next one.", nil
	}
	f.secret = k.box.Seal(seed, "totp", f.ID)
	return "", add(t, person, f)
}

// CheckCode takes an app's code or a recovery code.
func (k *Keyring) CheckCode(t *txn.T, person people.ID, typed string) Verdict {
	code := strings.ToLower(separators.Replace(typed))
	if len(code) == recoveryChars {
		return useRecoveryCode(t, person, misread.Replace(code))
	} else if len(code) != digits {
		return "A code from an app has 6 digits, and a recovery code 16 characters."
	}
	// The row is written before it is read, so that guesses at several nodes take turns.
	t.Exec(`INSERT INTO wrong_codes (person, count, last_at) VALUES ($1, 0, 0) ON CONFLICT (person) DO UPDATE SET count = wrong_codes.count`, person)
	type tally struct {
		count int
		last  time.Time
	}
	wrong, _ := txn.One(t, func(w *tally) []any { return []any{&w.count, db.Time(&w.last)} }, `SELECT count, last_at FROM wrong_codes WHERE person = $1`, person)
	if wrong.count >= freeGuesses {
		if wait := wrong.last.Add(min(time.Minute<<min(wrong.count-freeGuesses, 11), 24*time.Hour)).Sub(t.Now); wait > 0 {
			return Verdict(fmt.Sprintf("There have been too many wrong codes. Wait %d min, or use a passkey or a recovery code.", (wait+time.Minute-1)/time.Minute))
		}
	}
	for _, f := range all(t, person, App) {
		seed, err := k.box.Open(f.secret, "totp", f.ID)
		if err != nil {
			t.Check(fmt.Errorf("a seed does not open with community.key: %w", err))
		} else if at := step(seed, code, t.Now); at != 0 && f.advance(t, person, at) {
			return ""
		} else if at != 0 {
			return "That code has been used. Wait for the next one."
		}
	}
	t.Exec(`UPDATE wrong_codes SET count = count + 1, last_at = $1 WHERE person = $2`, db.Time(&t.Now), person)
	if people.Record(t, "factor.refused", person, string(App)); wrong.count+1 == freeGuesses {
		alert(t, person, "Someone who is logged in as you has typed several wrong codes")
	}
	return "That code is not right."
}
