package grid

import (
	"crypto"
	"crypto/rand"
	"crypto/sha1" //nolint:gosec // see KeyID
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"math/big"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/crypto/cryptobyte"
	tag "golang.org/x/crypto/cryptobyte/asn1"
)

var (
	oidFQANs         = asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 8005, 100, 100, 4}
	oidVOMS          = asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 8005, 100, 100, 5}
	oidSigners       = asn1.ObjectIdentifier{1, 3, 6, 1, 4, 1, 8005, 100, 100, 10}
	oidNoRevocation  = asn1.ObjectIdentifier{2, 5, 29, 56}
	oidAuthorityKey  = asn1.ObjectIdentifier{2, 5, 29, 35}
	oidSHA256WithRSA = asn1.ObjectIdentifier{1, 2, 840, 113549, 1, 1, 11}
)

// FQAN is a membership as VOMS writes it.
type FQAN string

var vomsName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]*$`)

// IsVOMSName reports whether VOMS can carry the name of an organisation, a group or a role.
func IsVOMSName(name string) bool { return vomsName.MatchString(name) }

// NewFQAN takes the names from the organisation down, and a role or "". It fails for a name that VOMS
// cannot carry, since any other spelling could be another group's.
func NewFQAN(groups []string, role string) (f FQAN, fits bool) {
	if slices.ContainsFunc(groups, func(name string) bool { return !IsVOMSName(name) }) || role != "" && (!IsVOMSName(role) || strings.EqualFold(role, "NULL")) {
		return "", false
	} else if role == "" {
		role = "NULL"
	}
	return FQAN("/" + strings.Join(groups, "/") + "/Role=" + role + "/Capability=NULL"), true
}

// Short leaves out the parts that say nothing.
func (f FQAN) Short() string {
	return strings.TrimSuffix(strings.TrimSuffix(string(f), "/Capability=NULL"), "/Role=NULL")
}

// Membership is what one organisation says of a person. Services map the person by its first FQAN.
type Membership struct {
	VO    string
	FQANs []FQAN
}

// KeyID is RFC 5280's first kind of key identifier (§4.2.1.2). VOMS's library works it out again, and takes no other.
func KeyID(key crypto.PublicKey) ([]byte, error) {
	var info struct {
		Algorithm pkix.AlgorithmIdentifier
		Key       asn1.BitString
	}
	der, err := x509.MarshalPKIXPublicKey(key)
	if err == nil {
		_, err = asn1.Unmarshal(der, &info)
	}
	id := sha1.Sum(info.Key.Bytes) //nolint:gosec // it only names the key
	return id[:], err
}

// VOMS signs attribute certificates, which last as long as its own certificate. That has an RSA key, and its [KeyID].
type VOMS struct {
	Address     string // host:port
	Certificate *x509.Certificate
	Key         crypto.Signer
}

// Extension gives a proxy the memberships of the holder of the certificate that it is made from.
func (v VOMS) Extension(holder *x509.Certificate, all []Membership) (pkix.Extension, error) {
	var b cryptobyte.Builder
	nest(&b, func(b *cryptobyte.Builder) {
		for i, m := range all {
			var info cryptobyte.Builder
			nest(&info, func(b *cryptobyte.Builder) { v.describe(b, holder, m, int64(i)) }, tag.SEQUENCE)
			signed, err := info.Bytes()
			var signature []byte
			if err == nil {
				signature, err = crypto.SignMessage(v.Key, rand.Reader, signed, crypto.SHA256)
			}
			if err != nil {
				b.SetError(err)
			}
			nest(b, func(b *cryptobyte.Builder) {
				b.AddBytes(signed)
				addAlgorithm(b)
				b.AddASN1BitString(signature)
			}, tag.SEQUENCE)
		}
	}, tag.SEQUENCE, tag.SEQUENCE)
	value, err := b.Bytes()
	return pkix.Extension{Id: oidVOMS, Value: value}, err
}

// describe writes the fields of RFC 5755's AttributeCertificateInfo.
func (v VOMS) describe(b *cryptobyte.Builder, holder *x509.Certificate, m Membership, index int64) {
	first, directoryName := tag.Tag(0).ContextSpecific(), tag.Tag(4).ContextSpecific().Constructed()
	b.AddASN1Int64(1)
	nest(b, func(b *cryptobyte.Builder) {
		// The RFC has the holder's issuer here. VOMS has always written, and looks for, its subject.
		nest(b, raw(holder.RawSubject), tag.SEQUENCE, directoryName)
		b.AddASN1BigInt(holder.SerialNumber)
	}, tag.SEQUENCE, first.Constructed())
	nest(b, raw(v.Certificate.RawSubject), first.Constructed(), tag.SEQUENCE, directoryName)
	addAlgorithm(b)
	b.AddASN1BigInt(new(big.Int).Add(v.Certificate.SerialNumber, big.NewInt(index)))
	nest(b, func(b *cryptobyte.Builder) {
		b.AddASN1GeneralizedTime(v.Certificate.NotBefore)
		b.AddASN1GeneralizedTime(v.Certificate.NotAfter)
	}, tag.SEQUENCE)
	nest(b, func(b *cryptobyte.Builder) {
		b.AddASN1ObjectIdentifier(oidFQANs)
		nest(b, func(b *cryptobyte.Builder) {
			nest(b, raw([]byte(m.VO+"://"+v.Address)), first.Constructed(), tag.Tag(6).ContextSpecific())
			nest(b, func(b *cryptobyte.Builder) {
				for _, f := range m.FQANs {
					b.AddASN1OctetString([]byte(f))
				}
			}, tag.SEQUENCE)
		}, tag.SET, tag.SEQUENCE)
	}, tag.SEQUENCE, tag.SEQUENCE)
	nest(b, func(b *cryptobyte.Builder) {
		addExtension(b, oidSigners, raw(v.Certificate.Raw), tag.SEQUENCE, tag.SEQUENCE)
		addExtension(b, oidNoRevocation, raw(nil), tag.NULL)
		addExtension(b, oidAuthorityKey, raw(v.Certificate.SubjectKeyId), tag.SEQUENCE, first)
	}, tag.SEQUENCE)
}

// nest writes content inside some tags, the outermost first.
func nest(b *cryptobyte.Builder, content cryptobyte.BuilderContinuation, tags ...tag.Tag) {
	if len(tags) == 0 {
		content(b)
		return
	}
	b.AddASN1(tags[0], func(b *cryptobyte.Builder) { nest(b, content, tags[1:]...) })
}

func raw(der []byte) cryptobyte.BuilderContinuation {
	return func(b *cryptobyte.Builder) { b.AddBytes(der) }
}

func addExtension(b *cryptobyte.Builder, id asn1.ObjectIdentifier, content cryptobyte.BuilderContinuation, tags ...tag.Tag) {
	nest(b, func(b *cryptobyte.Builder) {
		b.AddASN1ObjectIdentifier(id)
		nest(b, content, append([]tag.Tag{tag.OCTET_STRING}, tags...)...)
	}, tag.SEQUENCE)
}

func addAlgorithm(b *cryptobyte.Builder) {
	nest(b, func(b *cryptobyte.Builder) {
		b.AddASN1ObjectIdentifier(oidSHA256WithRSA)
		b.AddASN1NULL()
	}, tag.SEQUENCE)
}
