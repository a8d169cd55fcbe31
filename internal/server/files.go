package server

import (
	"cmp"
	"crypto"
	"crypto/rsa"
	"errors"
	"fmt"
	"net/http"
	"os"
	"slices"
	"time"

	"github.com/fedhub/fedhub/internal/config"
	"github.com/fedhub/fedhub/internal/credential/certs"
	"github.com/fedhub/fedhub/internal/credential/hosts"
	"github.com/fedhub/fedhub/internal/platform/db"
	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/platform/outbound"
	"github.com/fedhub/fedhub/internal/platform/web"
	upstream "github.com/fedhub/fedhub/internal/upstream/certificate"
	"github.com/fedhub/fedhub/internal/upstream/local"
	"github.com/fedhub/fedhub/internal/wire/xmldsig"
)

// files holds what the configuration names and does not contain.
type files struct {
	database            db.Location
	brand               web.Brand
	tls                 *certificate
	signing, encryption keys.Pair
	backChannel         keys.Pair
	guestSigning        keys.Pair
	openID              openID
	community           communityFiles
	hosts               *hosts.Desk
	certs               *certs.Desk
	x509Homes           []*upstream.Home
	loginTLS            *certificate
	localHomes          []*local.Home
	casClient           *http.Client
	component           *component // nil without the pki section

	metadataSigner keys.Pair
	pins           map[config.Path]pin
	tokens         map[*config.Secret]string
}

// pin is what a file of certificates holds.
type pin struct {
	keys []crypto.PublicKey
	ends []time.Time
}

// loadFiles reports every fault, each at its line of the configuration.
func loadFiles(c *config.Config) (*files, error) {
	var errs []error
	check := func(key string, err error) {
		if err != nil {
			errs = append(errs, c.At(key, err))
		}
	}
	f := &files{
		brand: web.Brand{
			Name: c.Site.Name, Colour: string(c.Site.Colour), Logo: web.DefaultLogo(),
			PrivacyURL: string(c.Site.PrivacyURL), HelpEmail: string(cmp.Or(c.Contacts.Support, c.Contacts.Technical)),
		},
	}
	var err error
	f.database, err = locateDatabase(c)
	check("database", err)
	if c.Site.Logo != "" {
		content, err := os.ReadFile(string(c.Site.Logo))
		if err == nil {
			f.brand.Logo, err = web.ReadImage(content)
		}
		check("site.logo", err)
	}
	if c.TLS != nil {
		f.tls = &certificate{paths: *c.TLS}
		check("tls", f.tls.reload())
	}
	f.loadMetadata(c, check)
	if c.SAML != nil {
		f.signing, err = loadPair(c.SAML.Signing)
		check("saml.signing", err)
		f.encryption, err = loadPair(c.SAML.Encryption)
		if _, isRSA := f.encryption.Key.(*rsa.PrivateKey); err == nil && !isRSA {
			err = errors.New("the encryption key must be an RSA key")
		}
		check("saml.encryption", err)
	}
	if f.guestSigning = f.signing; c.Guests != nil && c.Guests.Signing != nil {
		f.guestSigning, err = loadPair(*c.Guests.Signing)
		check("guests.signing", err)
	}
	if c.BackChannel != nil {
		f.loadBackChannel(c.BackChannel, check)
	}
	if c.Community != nil {
		f.community.load(c, check)
	}
	if c.SSH != nil {
		f.hosts = loadHosts(c, check)
	}
	if c.X509 != nil {
		f.certs = loadCerts(c.X509, check)
	}
	if c.X509Login != nil {
		f.loadX509Login(c.X509Login, check)
	}
	if f.localHomes = loadLocalHomes(c, check); c.CAS != nil {
		f.casClient = outbound.Trusting(loadRoots(c.CAS.CA, "cas", check))
	}
	if c.PKI != nil {
		f.component = loadComponent(c, check)
	}
	if f.openID.load(c, check); c.OIDC != nil {
		f.openID.setup, err = loadClients(c)
		errs = append(errs, err)
	}
	return f, errors.Join(errs...)
}

func locateDatabase(c *config.Config) (db.Location, error) {
	postgres, err := c.Database.Reveal()
	return db.Location{Postgres: postgres, Dir: string(c.Data)}, err
}

// minToken keeps a token out of reach of guessing.
const minToken = 20

func (f *files) loadMetadata(c *config.Config, check func(key string, err error)) {
	f.pins, f.tokens = make(map[config.Path]pin), make(map[*config.Secret]string)
	loadPins := func(key string, paths []config.Path) {
		for _, path := range paths {
			var p pin
			var err error
			if p.keys, err = keys.LoadPublic(string(path)); err == nil {
				p.ends, err = keys.LoadEnds(string(path))
			}
			check(key+".certs", err)
			f.pins[path] = p
		}
	}
	if c.Metadata.Signing != nil {
		var err error
		f.metadataSigner, err = loadPair(*c.Metadata.Signing)
		check("metadata.signing", err)
	}
	for i, source := range c.Metadata.Sources {
		loadPins(fmt.Sprintf("metadata.sources[%d]", i), source.Certs)
	}
	for i, peer := range cmp.Or(c.SAML, new(config.SAML)).Peers {
		loadPins(fmt.Sprintf("saml.peers[%d]", i), peer.Certs)
	}
	loadPush := func(key string, push *config.Push) {
		if push != nil && push.Token.IsSet() {
			f.loadToken(key, &push.Token, check)
		}
	}
	for i, feed := range c.Metadata.Feeds {
		loadPush(fmt.Sprintf("metadata.feeds[%d].push", i), feed.Push)
	}
	if a := c.Adaptor; a != nil {
		loadPush("adaptor.push", a.Push)
		for i, federation := range a.Federations {
			loadPins(fmt.Sprintf("adaptor.federations[%d]", i), federation.Certs)
		}
	}
	taken := make(map[string]bool)
	for i := 0; c.MDS != nil && i < len(c.MDS.Federations); i++ {
		key := fmt.Sprintf("mds.federations[%d]", i)
		if loadPins(key, c.MDS.Federations[i].Certs); c.MDS.Federations[i].Component != "" {
			continue
		}
		token := f.loadToken(key, &c.MDS.Federations[i].Token, check)
		if taken[token] && token != "" {
			check(key+".token", errors.New("another federation has the same token"))
		}
		taken[token] = true
	}
}

func revealToken(secret *config.Secret) (string, error) {
	token, err := secret.Reveal()
	if err == nil && len(token) < minToken {
		err = fmt.Errorf("this needs at least %d characters; `openssl rand -hex 24` makes one", minToken)
	}
	return token, err
}

func (f *files) loadToken(key string, secret *config.Secret, check func(key string, err error)) string {
	token, err := revealToken(secret)
	check(key+".token", err)
	f.tokens[secret] = token
	return token
}

func (f *files) loadBackChannel(c *config.BackChannel, check func(key string, err error)) {
	if f.backChannel = f.signing; c.MutualTLS != nil && c.MutualTLS.TLS != nil {
		var err error
		f.backChannel, err = loadPair(*c.MutualTLS.TLS)
		check("back_channel.mutual_tls.tls", err)
	}
	var taken []string
	for i := range c.Tokens {
		key := fmt.Sprintf("back_channel.tokens[%d]", i)
		token := f.loadToken(key, &c.Tokens[i].Token, check)
		if token != "" && slices.Contains(taken, token) {
			check(key+".token", errors.New("this token is already listed"))
		}
		taken = append(taken, token)
	}
}

// trust gives the keys in some files of certificates, and the certificates' ends.
func (f *files) trust(paths []config.Path, allowLegacy bool) (trust xmldsig.Trust, ends []time.Time) {
	trust.AllowLegacy = allowLegacy
	for _, path := range paths {
		trust.Keys, ends = append(trust.Keys, f.pins[path].keys...), append(ends, f.pins[path].ends...)
	}
	return trust, ends
}

func loadPair(paths config.KeyPair) (keys.Pair, error) {
	return keys.LoadPair(string(paths.Key), string(paths.Cert))
}

func convert[To, From ~string](from []From) []To {
	to := make([]To, len(from))
	for i, item := range from {
		to[i] = To(item)
	}
	return to
}
