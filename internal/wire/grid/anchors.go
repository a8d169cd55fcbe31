package grid

import (
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"regexp"
	"slices"
)

// Anchors are what a site needs in order to trust a hub's certificates.
type Anchors struct {
	// Namespace is above every subject that it issues.
	Namespace Name `json:"namespace"`
	// Authorities are the issuing one, and then its root if it has one.
	Authorities []Authority `json:"authorities"`
	// VOMS is the subject that signs for the organisations.
	VOMS Name     `json:"voms_subject"`
	VOs  []string `json:"vos"`
}

// Authority is a certificate authority.
type Authority struct {
	Certificate string `json:"certificate"` // PEM
	CRL         string `json:"crl_url"`
}

// File belongs in a folder such as /etc/grid-security.
type File struct {
	Path    string
	Content []byte
	// Anchor is set for an authority's own certificate, and CRL for its list.
	Anchor *x509.Certificate
	CRL    *x509.RevocationList
}

// Extensions are those of an authority's files.
var Extensions = []string{".0", ".r0", ".crl_url", ".signing_policy", ".namespaces"}

// PEM writes certificates.
func PEM(chain ...*x509.Certificate) (text []byte) {
	for _, c := range chain {
		text = append(text, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: c.Raw})...)
	}
	return text
}

var plainURL = regexp.MustCompile(`^https?://[!-~]+$`)

// Files gives them in the layout of the IGTF's distribution. fetch gives the DER at an address.
// Each authority may sign only what is directly below it.
func (a Anchors) Files(fetch func(address string) ([]byte, error)) (all []File, err error) {
	if len(a.Authorities) == 0 || len(a.Namespace) == 0 || !a.VOMS.Within(a.Namespace) || slices.ContainsFunc(a.VOs, func(vo string) bool { return !IsVOMSName(vo) }) {
		return nil, errors.New("these are not a hub's trust anchors")
	}
	glob, pattern, issuing := a.Namespace.String()+"/*", quote(a.Namespace)+"/.*", Name(nil)
	for _, authority := range a.Authorities {
		files, subject, err := authority.files(glob, pattern, fetch)
		if err != nil {
			return nil, err
		} else if issuing == nil {
			issuing = subject
		}
		all, glob, pattern = append(all, files...), subject.String(), quote(subject)
	}
	for _, vo := range a.VOs {
		all = append(all, File{Path: "vomsdir/" + vo + "/" + a.VOMS[len(a.VOMS)-1].Value + ".lsc", Content: fmt.Appendf(nil, "%s\n%s\n", a.VOMS, issuing)})
	}
	return all, nil
}

// quote uses brackets, since parsers of .namespaces differ on what a backslash is.
func quote(n Name) string {
	return regexp.MustCompile(`[.+(){}|$]`).ReplaceAllString(n.String(), "[$0]")
}

// Parse gives its certificate.
func (a Authority) Parse() (*x509.Certificate, error) {
	block, _ := pem.Decode([]byte(a.Certificate))
	if block == nil || !plainURL.MatchString(a.CRL) {
		return nil, errors.New("an authority lacks its certificate or the address of its CRL")
	}
	return x509.ParseCertificate(block.Bytes)
}

func (a Authority) files(glob, pattern string, fetch func(string) ([]byte, error)) ([]File, Name, error) {
	certificate, err := a.Parse()
	if err != nil {
		return nil, nil, err
	}
	subject, nameErr := ReadName(certificate.RawSubject)
	hash, hashErr := Hash(certificate.RawSubject)
	der, err := fetch(a.CRL)
	if err := errors.Join(nameErr, hashErr, err); err != nil {
		return nil, nil, err
	}
	list, err := x509.ParseRevocationList(der)
	if err == nil {
		err = list.CheckSignatureFrom(certificate)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("the CRL of %s: %w", subject, err)
	}
	var all []File
	for _, stem := range []string{"certificates/" + hash, "certificates/" + OldHash(certificate.RawSubject)} {
		all = append(all, []File{
			{Path: stem + ".signing_policy", Content: fmt.Appendf(nil, "access_id_CA X509 '%s'\npos_rights globus CA:sign\ncond_subjects globus '\"%s\"'\n", subject, glob)},
			{Path: stem + ".namespaces", Content: fmt.Appendf(nil, "#NAMESPACES-VERSION: 1.0\nTO Issuer \"%s\" \\\n  PERMIT Subject \"%s\"\n", subject, pattern)},
			{Path: stem + ".crl_url", Content: []byte(a.CRL + "\n")},
			{Path: stem + ".r0", Content: pem.EncodeToMemory(&pem.Block{Type: "X509 CRL", Bytes: list.Raw}), CRL: list},
			{Path: stem + ".0", Content: PEM(certificate), Anchor: certificate}, // last, so that it is never there without its limits
		}...)
	}
	return all, subject, nil
}
