package openssh

import (
	"errors"
	"slices"
	"time"

	"golang.org/x/crypto/cryptobyte"
)

// From OpenSSH's PROTOCOL.krl.
const (
	krlMagic            = "SSHKRL\n\x00"
	krlFormat           = 1
	sectionCertificates = 1
	sectionSerials      = 0x20
)

// RevocationList writes a KRL of serial numbers, as of a time. It names no authority, and so also holds for one whose key has been replaced.
func RevocationList(serials []uint64, at time.Time) []byte {
	var b cryptobyte.Builder
	b.AddBytes([]byte(krlMagic))
	b.AddUint32(krlFormat)
	seconds := uint64(max(at.Unix(), 0))
	for _, field := range []uint64{seconds, seconds, 0, 0} { // version, date, flags, and two empty strings
		b.AddUint64(field)
	}
	if len(serials) > 0 {
		b.AddUint8(sectionCertificates)
		b.AddUint32LengthPrefixed(func(b *cryptobyte.Builder) {
			b.AddUint64(0) // two empty strings: the authority, and one that is reserved
			b.AddUint8(sectionSerials)
			b.AddUint32LengthPrefixed(func(b *cryptobyte.Builder) {
				for _, serial := range slices.Sorted(slices.Values(serials)) {
					b.AddUint64(serial)
				}
			})
		})
	}
	return b.BytesOrPanic() // it fails only past 4 GiB
}

// ReadRevocationList gives the serial numbers of a list that [RevocationList] wrote, and refuses all else:
// with a list that it cannot read, sshd takes no key at all.
func ReadRevocationList(data []byte) (serials []uint64, err error) {
	const dateAt, serialsAt = 20, 62
	var date uint64
	if head := cryptobyte.String(data); head.Skip(dateAt) && head.ReadUint64(&date) && date < 1<<40 {
		rest := cryptobyte.String(data[min(len(data), serialsAt):])
		for serial := uint64(0); rest.ReadUint64(&serial) && serial != 0; {
			serials = append(serials, serial)
		}
		if slices.Equal(data, RevocationList(serials, time.Unix(int64(date), 0))) {
			return serials, nil
		}
	}
	return nil, errors.New("this is not a hub's revocation list")
}
