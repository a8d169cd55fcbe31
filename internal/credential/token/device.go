package token

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/trust/client"
)

// The pace of the device flow (RFC 8628).
const (
	DeviceLifetime = 10 * time.Minute
	Pause          = 5 * time.Second
	// afterwards is how long a device is still told that its code has expired, rather than that it is unknown.
	afterwards = time.Hour
)

// Verdict is how a device's request stands.
type Verdict string

// The verdicts. The last two are only told, never stored.
const (
	Pending  Verdict = "pending"
	Approved Verdict = "approved"
	Denied   Verdict = "denied"
	Expired  Verdict = "expired"
	TooSoon  Verdict = "too soon"
)

// Device is a request that waits for a person. The hash of its device code is its ID.
type Device struct {
	ID     string    `json:"-"`
	Client string    `json:"client"`
	Wish   Wish      `json:"wish"`
	Ends   time.Time `json:"ends"`
}

// letters spell no words and are not mistaken for digits. Eight of them hold 34 bits.
const letters = "BCDFGHJKLMNPQRSTVWXZ"

func newUserCode() string {
	var code []byte
	for one := make([]byte, 1); len(code) < 8; {
		if _, _ = rand.Read(one); int(one[0]) < 256-256%len(letters) { // it never fails
			code = append(code, letters[int(one[0])%len(letters)])
		}
	}
	return UserCode(string(code))
}

// UserCode gives what a person has typed in the form that is shown.
func UserCode(typed string) string {
	code := strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' || '0' <= r && r <= '9' {
			return r
		}
		return -1
	}, strings.ToUpper(typed))
	if len(code) != 8 {
		return code[:min(len(code), 20)]
	}
	return code[:4] + "-" + code[4:]
}

// NewDevice stores a request, and gives its two codes.
func (s *Store) NewDevice(ctx context.Context, d Device) (deviceCode, userCode string, err error) {
	deviceCode, d.Ends = secret.NewID()+secret.NewID(), s.Now().Add(DeviceLifetime)
	for range 3 {
		userCode = newUserCode()
		stored, err := db.Changed(s.DB.ExecContext(ctx,
			`INSERT INTO device_requests (id, user_code_hash, request, verdict, polled_at, pause, expires_at) VALUES ($1, $2, $3, $4, 0, $5, $6) ON CONFLICT DO NOTHING`,
			CodeHash(client.Device, deviceCode), secret.Hash(userCode), db.JSON(&d), string(Pending), Pause.Milliseconds(), d.Ends.Add(afterwards).UnixMilli()))
		if stored || err != nil {
			return deviceCode, userCode, err
		}
	}
	return "", "", errors.New("no free user code was found")
}

// ByUserCode finds a request that is pending.
func (s *Store) ByUserCode(ctx context.Context, userCode string) (*Device, error) {
	d := new(Device)
	found, err := db.Found(s.DB.QueryRowContext(ctx, `SELECT id, request FROM device_requests WHERE user_code_hash = $1 AND verdict = $2`,
		secret.Hash(userCode), string(Pending)).Scan(&d.ID, db.JSON(d)))
	if !found || !d.Ends.After(s.Now()) {
		return nil, cmp.Or(err, ErrUnknown)
	}
	return d, nil
}

// Decide gives a pending request its verdict, and reports whether it was pending.
func (s *Store) Decide(ctx context.Context, tx db.Querier, id string, verdict Verdict) (bool, error) {
	return db.Changed(tx.ExecContext(ctx, `UPDATE device_requests SET verdict = $1 WHERE id = $2 AND verdict = $3 AND expires_at > $4`,
		string(verdict), id, string(Pending), s.Now().Add(afterwards).UnixMilli()))
}

// ApprovedUnder reports whether a request has been approved under a sign-on.
func (s *Store) ApprovedUnder(ctx context.Context, tx db.Querier, id, signOn string) (bool, error) {
	return db.Found(tx.QueryRowContext(ctx, `SELECT id FROM authorisations WHERE code_hash = $1 AND sign_on = $2`, id, signOn).Scan(&id))
}

// Poll tells a client how its request stands. One that asks too soon must wait longer from then on.
func (s *Store) Poll(ctx context.Context, clientID, id string) (Verdict, error) {
	const slack = 500 // milliseconds, for a timer that runs from the start of the last request
	var d Device
	var verdict Verdict
	var polled, pause int64
	now := s.Now()
	found, err := db.Found(s.DB.QueryRowContext(ctx, `SELECT request, verdict, polled_at, pause FROM device_requests WHERE id = $1`, id).Scan(db.JSON(&d), &verdict, &polled, &pause))
	switch {
	case !found || d.Client != clientID:
		return "", cmp.Or(err, ErrUnknown)
	case verdict == Denied, verdict == Approved && now.Before(d.Ends.Add(time.Duration(pause)*time.Millisecond)): // it may be approved between two requests
		return verdict, nil
	case !d.Ends.After(now):
		return Expired, nil
	case now.UnixMilli() < polled+pause-slack:
		verdict, pause = TooSoon, pause+Pause.Milliseconds()
	}
	_, err = s.DB.ExecContext(ctx, `UPDATE device_requests SET polled_at = $1, pause = $2 WHERE id = $3`, now.UnixMilli(), pause, id)
	return verdict, err
}
