package certs

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"math/big"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/fedhub/fedhub/internal/community/group"
	"github.com/fedhub/fedhub/internal/community/txn"
	"github.com/fedhub/fedhub/internal/credential/ledger"
	"github.com/fedhub/fedhub/internal/credential/warrant"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/platform/refusal"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/client"
	"github.com/fedhub/fedhub/internal/wire/grid"
)

// Service is the authority's ID, as rules and tokens have it.
const Service = client.OwnPrefix + "x509"

// The scopes of its tokens.
const (
	CertificateScope = "x509.certificate"
	ProxyScope       = "x509.proxy"
)

// Scopes say what a person agrees to.
var Scopes = []client.Scope{
	{Name: CertificateScope, Label: "Get certificates that log in as you, and show your name and a permanent tag"},
	{Name: ProxyScope, Label: "Get short-lived proxies that act as you, and show your name, a permanent tag and your groups"},
}

// The routes.
const (
	Path             = "/x509"
	CertificatesPath = Path + "/certificates"
	ProxiesPath      = Path + "/proxies"
	chainPath        = Path + "/ca.pem"
	crlPath          = Path + "/crl.der"
	rootCRLPath      = Path + "/root-crl.der"
)

// Limits bound a client's proxies.
type Limits struct {
	Lifetime   time.Duration
	PathLength int
}

// Desk serves the authority. Its fields are set before it serves.
type Desk struct {
	Flow *login.Flow
	Gate *warrant.Gate
	CA   Authority
	Root *Root // nil if it has none
	// Namespace is above every subject.
	Namespace grid.Name
	Lifetime  time.Duration
	// Assurance are the values that a person must all have.
	Assurance []string
	// VOs are the organisations whose groups go into proxies.
	VOs []group.Path
	// Clients may get certificates. Proxies has those and the portals, by ID.
	Clients []string
	Proxies map[string]Limits

	// vomsKey is never stored: each attribute certificate comes with a certificate for it.
	vomsKey func() (*rsa.PrivateKey, error)

	mu  sync.Mutex
	crl signedCRL
}

// Register adds the routes.
func (d *Desk) Register(mux *web.Mux) {
	d.vomsKey = sync.OnceValues(func() (*rsa.PrivateKey, error) { return rsa.GenerateKey(rand.Reader, keys.MinRSABits) })
	site := d.Flow.Site
	mux.Handle("GET "+Path, site.API(d.anchors))
	mux.Handle("GET "+chainPath, web.Document("application/x-pem-file", grid.PEM(d.chain()...)))
	mux.Handle("GET "+crlPath, site.API(d.serveCRL))
	mux.Handle("GET "+rootCRLPath, site.API(d.serveRootCRL))
	mux.Handle("POST "+CertificatesPath, site.API(d.Gate.Serve(Service, CertificateScope, d.certify)))
	mux.Handle("POST "+ProxiesPath, site.API(d.Gate.Serve(Service, ProxyScope, d.delegate)))
}

func (d *Desk) chain() []*x509.Certificate {
	if d.Root == nil {
		return []*x509.Certificate{d.CA.Certificate}
	}
	return []*x509.Certificate{d.CA.Certificate, d.Root.Certificate}
}

func (d *Desk) anchors(w http.ResponseWriter, _ *http.Request) error {
	anchors := grid.Anchors{Namespace: d.Namespace, VOMS: d.vomsSubject(), VOs: []string{}}
	for i, c := range d.chain() {
		anchors.Authorities = append(anchors.Authorities, grid.Authority{Certificate: string(grid.PEM(c)), CRL: d.Flow.Site.Address([]string{crlPath, rootCRLPath}[i])})
	}
	for _, vo := range d.VOs {
		anchors.VOs = append(anchors.VOs, string(vo))
	}
	web.JSON(w, http.StatusOK, anchors)
	return nil
}

const (
	crlLifetime = 48 * time.Hour
	resignAfter = 10 * time.Minute
	crlType     = "application/pkix-crl"
)

type signedCRL struct {
	of  []ledger.Revocation
	at  time.Time
	der []byte
}

// serveCRL reads the database each time, so that a revocation on any node is in the next list.
func (d *Desk) serveCRL(w http.ResponseWriter, r *http.Request) error {
	var list signedCRL
	if err := d.Flow.Community.Read(r.Context(), func(t *txn.T) error {
		list.at, list.of = t.Now, ledger.Revocations(t, ledger.X509, ledger.Proxy)
		return nil
	}); err != nil {
		return err
	}
	der, err := d.signCRL(list)
	if err == nil {
		w.Header().Set("Content-Type", crlType)
		_, _ = w.Write(der) // a client that has gone needs no answer
	}
	return err
}

func (d *Desk) signCRL(list signedCRL) (der []byte, err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if list.at.Sub(d.crl.at) < resignAfter && slices.Equal(list.of, d.crl.of) {
		return d.crl.der, nil
	}
	var entries []x509.RevocationListEntry
	for _, r := range list.of {
		serial, _ := new(big.Int).SetString(r.Serial, 10) // signing refuses the nil of a damaged row
		entries = append(entries, x509.RevocationListEntry{SerialNumber: serial, RevocationTime: r.At})
	}
	if list.der, err = d.CA.CRL(entries, list.at, crlLifetime); err == nil {
		d.crl = list
	}
	return list.der, err
}

func (d *Desk) serveRootCRL(w http.ResponseWriter, _ *http.Request) error {
	if d.Root == nil {
		return refusal.NotFound("The authority is its own root. Its CRL is at %s.", crlPath)
	}
	list, err := LoadCRL(d.Root.CRLPath, d.Root.Certificate)
	if err == nil {
		w.Header().Set("Content-Type", crlType)
		_, _ = w.Write(list.Raw) // as above
	}
	return err
}
