package demo

import (
	"context"
	"embed"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"time"
	"unicode"

	"github.com/fedhub/fedhub/internal/platform/keys"
	"github.com/fedhub/fedhub/internal/platform/web"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

//go:embed *.html
var templates embed.FS

// member is what a fictional university and a fictional service have in common.
type member struct {
	slug, colour string
	name         entity.Text

	hubURL string
	site   *web.Site
	key    keys.Pair
}

type peer interface {
	base() *member
	// register adds the peer's pages, and any SAML role to its metadata.
	register(mux *web.Mux, self *entity.Entity)
}

func (m *member) base() *member { return m }

func (m *member) domain() string { return m.slug + ".example" }

func (m *member) entityID() string { return "https://" + m.domain() + "/saml" }

// Monogram gives the first letter of the name.
func (m *member) Monogram() string { return string(unicode.ToUpper(rune(m.slug[0]))) }

// Name gives the name for templates.
func (m *member) Name() string { return m.name.In().Value }

// URL gives the address of the front page.
func (m *member) URL() string { return m.site.Address("/") }

// mount gives a peer its key and its site, and returns its SAML metadata if it has any.
func (f *federation) mount(root *web.Mux, p peer) ([]byte, error) {
	m := p.base()
	address, err := url.Parse(f.peerURL + "/demo/" + m.slug)
	if err != nil {
		return nil, err
	}
	if m.key, err = keys.Generate(m.domain(), keys.MinRSABits, time.Now()); err != nil {
		return nil, err
	}
	logo, err := web.ReadImage(fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 80 80"><circle cx="40" cy="40" r="40" fill=%q/>`+
		`<text x="40" y="55" font-family="Georgia,serif" font-size="44" text-anchor="middle" fill="#fff">%s</text></svg>`, m.colour, m.Monogram()))
	if err != nil {
		return nil, err
	}
	m.hubURL, m.site = f.hubURL, web.NewSite(address, web.Brand{Name: m.Name(), Colour: m.colour, Logo: logo}, f.log.With("site", m.slug))
	self := &entity.Entity{ID: m.entityID(), Contacts: []entity.Contact{{Type: entity.Support, Email: "help@" + m.domain()}}}
	mux := new(web.Mux)
	m.site.Register(mux)
	p.register(mux, self)
	root.Handle(address.Path+"/", http.StripPrefix(address.Path, m.site.Guard(nil, mux)))
	if self.IdP == nil && self.SP == nil {
		return nil, nil
	}
	return self.Document(), nil
}

// fetchHub reads one of the hub's faces from its published metadata, as any peer would.
func (m *member) fetchHub(ctx context.Context, path string) (*entity.Entity, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, m.hubURL+path, http.NoBody)
	if err != nil {
		return nil, err
	}
	request.Close = true
	response, err := (&http.Client{Timeout: 10 * time.Second}).Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	data, err := io.ReadAll(io.LimitReader(response.Body, saml.MaxMessage))
	if err != nil {
		return nil, err
	}
	return entity.Read(data)
}

func (m *member) refuse(detail error) error {
	return &web.Problem{
		Title: "That message was refused", Message: m.Name() + " could not accept what it was sent.", Detail: detail,
		Next: web.Link{Label: "Back to the demo", URL: m.hubURL + "/"},
	}
}
