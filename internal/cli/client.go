package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/config"
	"github.com/fedhub/fedhub/internal/downstream/oidc"
	"github.com/fedhub/fedhub/internal/server"
	"github.com/fedhub/fedhub/internal/trust/client"
	"github.com/fedhub/fedhub/internal/wire/jwt"
)

type clientCommands struct {
	Add    addClientCommand    `cmd:"" help:"Add a client, and show its secret once."`
	List   listClientsCommand  `cmd:"" help:"List all clients."`
	Show   showClientCommand   `cmd:"" help:"Show a client."`
	Update updateClientCommand `cmd:"" help:"Change a client, or give it a new secret. A flag replaces all earlier values of it."`
	Remove removeClientCommand `cmd:"" help:"Remove a client, which voids its tokens."`
}

// clientFlags are nil where they are not given.
type clientFlags struct {
	RedirectURI   []string             `name:"redirect-uri" sep:"none" placeholder:"URI" help:"Where a login may return to. May be repeated."`
	PostLogoutURI []string             `name:"post-logout-redirect-uri" sep:"none" placeholder:"URI" help:"Where a logout may return to. May be repeated."`
	LogoutURI     *string              `name:"backchannel-logout-uri" placeholder:"URL" help:"Where it is told of a logout."`
	Grant         []client.Grant       `placeholder:"TYPE" help:"Limit it to grant types: authorization_code, refresh_token, client_credentials, device_code, token-exchange."`
	Scope         []string             `placeholder:"SCOPE" help:"Limit it to scopes."`
	Category      []attribute.Category `placeholder:"NAME" help:"An entity category, for rules and bundles."`
	PolicyURI     *string              `name:"policy-uri" placeholder:"URL" help:"Its privacy statement."`
	Contact       []string             `placeholder:"EMAIL" help:"Who helps its users."`

	JWKS    string `name:"jwks" xor:"proof" placeholder:"FILE" help:"Its public keys, for private_key_jwt in place of a secret."`
	JWKSURI string `name:"jwks-uri" xor:"proof" placeholder:"URL" help:"Where it publishes those."`

	API             *bool `name:"api" negatable:"" help:"It is an API: others can get tokens for it, and it can introspect them."`
	ClaimsInIDToken *bool `name:"claims-in-id-token" negatable:"" help:"Put all claims into the ID token, for software that does not call userinfo."`
}

func replace[T any](value *[]T, given []T) {
	if given != nil {
		*value = given
	}
}

func override[T any](value, given *T) {
	if given != nil {
		*value = *given
	}
}

// nonEmpty lets an empty value clear a list.
func nonEmpty(values []string) []string {
	return slices.DeleteFunc(values, func(value string) bool { return value == "" })
}

// edit gives the change that the flags ask for.
func (f *clientFlags) edit(s *Streams) (func(*client.Client), error) {
	for _, uri := range slices.Concat(f.RedirectURI, f.PostLogoutURI) {
		if strings.Contains(uri, ",http") {
			return nil, fmt.Errorf("%q looks like several addresses; repeat the flag for each", uri)
		}
	}
	var keys jwt.Keys
	if f.JWKS != "" {
		data, err := s.readSmall(pathName(f.JWKS))
		if err != nil {
			return nil, err
		} else if err := keys.UnmarshalJSON(data); err != nil {
			return nil, fmt.Errorf("%s: %w", f.JWKS, err)
		}
	}
	return func(c *client.Client) {
		replace(&c.RedirectURIs, nonEmpty(f.RedirectURI))
		replace(&c.PostLogoutURIs, nonEmpty(f.PostLogoutURI))
		replace(&c.Contacts, nonEmpty(f.Contact))
		replace(&c.Grants, f.Grant)
		replace(&c.Categories, f.Category)
		override(&c.LogoutURI, f.LogoutURI)
		override(&c.PolicyURL, f.PolicyURI)
		override(&c.API, f.API)
		if override(&c.ClaimsInIDToken, f.ClaimsInIDToken); f.Scope != nil {
			c.Scopes = client.ParseScopes(strings.Join(f.Scope, " "))
		}
		if keys != nil || f.JWKSURI != "" {
			c.Method, c.Keys, c.KeysURL, c.SecretHash = client.PrivateKey, keys, f.JWKSURI, ""
		}
	}, nil
}

func (f *clientFlags) checkScopes(loaded *config.Config) error {
	return oidc.CheckScopes(loaded.Schema, loaded.OIDC.Setup(), client.ParseScopes(strings.Join(f.Scope, " ")))
}

func (f configFlag) withClients(work func(context.Context, *config.Config, *client.Registry) error) error {
	ctx, stop := untilStopped()
	defer stop()
	loaded, err := config.Load(f.Config)
	if err != nil {
		return err
	}
	registry, err := server.OpenClients(ctx, loaded)
	if err != nil {
		return err
	}
	return errors.Join(work(ctx, loaded, registry), registry.DB.Close())
}

// shownClient has a secret only when that is new, and never its hash.
type shownClient struct {
	client.Client
	Secret string `json:"client_secret,omitempty"`
	Issuer string `json:"issuer"`
}

func show(c *client.Client, loaded *config.Config, secret string) shownClient {
	shown := shownClient{*c, secret, loaded.URL.String()}
	shown.SecretHash = ""
	return shown
}

func grantNames(c *client.Client) (names []string) {
	for _, grant := range c.Grants {
		names = append(names, grant.Short())
	}
	return names
}

func (c shownClient) report(s *Streams, format jsonFlag) error {
	var rows table
	add := func(label string, values ...string) {
		for _, value := range nonEmpty(slices.Clone(values)) {
			rows.add(label, value)
		}
	}
	add("issuer", c.Issuer)
	add("client_id", c.ID)
	add("client_secret", c.Secret)
	add("name", c.Name)
	add("redirect_uri", c.RedirectURIs...)
	add("post_logout_redirect_uri", c.PostLogoutURIs...)
	add("backchannel_logout_uri", c.LogoutURI)
	add("authentication", string(c.Method))
	add("jwks_uri", c.KeysURL)
	add("grant_types", strings.Join(grantNames(&c.Client), " "))
	add("scopes", c.Scopes.String())
	add("subject_type", string(c.SubjectType))
	add("category", c.Service().Categories...)
	add("policy_uri", c.PolicyURL)
	add("contact", c.Contacts...)
	add("api", map[bool]string{true: "yes"}[c.API])
	add("claims_in_id_token", map[bool]string{true: "yes"}[c.ClaimsInIDToken])
	if len(c.RedirectURIs) > 0 && !c.May(client.Code) {
		s.say("warning: its redirect URIs are of no use without the authorization_code grant; see --grant")
	}
	if c.Secret != "" && !format.JSON {
		defer s.say("Copy the secret now: the hub keeps only its hash.")
	}
	return report(s, format, c, rows)
}

type addClientCommand struct {
	Name     string `arg:"" help:"What people see when they log in."`
	Public   bool   `xor:"proof" help:"It cannot keep a secret: a native app, or one that runs in the browser."`
	Pairwise bool   `help:"Give it a pseudonym as sub, in place of the identifier that all services share."`
	clientFlags
	configFlag
	jsonFlag
}

func (c *addClientCommand) Run(s *Streams) error {
	edit, err := c.edit(s)
	if err != nil {
		return err
	} else if !client.IsLabel(c.Name) {
		return errors.New("a name is one line of 1 to 100 characters")
	}
	added := &client.Client{Origin: client.Added, Metadata: client.Metadata{Name: c.Name, Method: client.Basic}}
	if edit(added); c.Public {
		added.Method = client.None
	}
	if c.Pairwise {
		added.SubjectType = client.Pairwise
	}
	return c.withClients(func(ctx context.Context, loaded *config.Config, registry *client.Registry) error {
		others, err := registry.List(ctx)
		if err = errors.Join(err, c.checkScopes(loaded)); err != nil {
			return err
		}
		secret, err := registry.Add(ctx, added, time.Now())
		if err != nil {
			return err
		}
		for _, id := range client.Meant(others, c.Name) {
			s.say("note: %s has the same name. For a lost secret, `fedhub client update %[1]s --new-secret` keeps its people's consents and pseudonyms.", id)
		}
		return show(added, loaded, secret).report(s, c.jsonFlag)
	})
}

type listClientsCommand struct {
	configFlag
	jsonFlag
}

func (c *listClientsCommand) Run(s *Streams) error {
	return c.withClients(func(ctx context.Context, loaded *config.Config, registry *client.Registry) error {
		all, err := registry.List(ctx)
		if err != nil {
			return err
		}
		shown, rows := []shownClient{}, table{{"ID", "NAME", "FROM", "GRANT TYPES"}}
		for i, one := range all {
			shown = append(shown, show(&all[i], loaded, ""))
			rows.add(one.ID, one.Name, string(one.Origin), strings.Join(grantNames(&all[i]), " "))
		}
		return report(s, c.jsonFlag, shown, rows)
	})
}

// clientArgument names a client.
type clientArgument struct {
	ID string `arg:"" help:"The client's ID, as 'client list' shows it."`
	configFlag
	jsonFlag
}

func (c clientArgument) withClients(work func(context.Context, *config.Config, *client.Registry) error) error {
	return c.configFlag.withClients(func(ctx context.Context, loaded *config.Config, registry *client.Registry) error {
		err := work(ctx, loaded, registry)
		if errors.Is(err, client.ErrUnknown) {
			all, _ := registry.List(ctx) // it is only for a hint
			err = fmt.Errorf("%w%s", err, client.Suggest(all, c.ID))
		}
		return err
	})
}

type showClientCommand struct{ clientArgument }

func (c *showClientCommand) Run(s *Streams) error {
	return c.withClients(func(ctx context.Context, loaded *config.Config, registry *client.Registry) error {
		found, err := registry.Find(ctx, c.ID)
		if err != nil {
			return err
		}
		return show(found, loaded, "").report(s, c.jsonFlag)
	})
}

type updateClientCommand struct {
	clientArgument
	Name      *string `placeholder:"NAME" help:"What people see when they log in."`
	NewSecret bool    `xor:"proof" help:"Replace its secret. The old one stops working at once."`
	clientFlags
}

func (c *updateClientCommand) Run(s *Streams) error {
	edit, err := c.edit(s)
	if err != nil {
		return err
	}
	return c.withClients(func(ctx context.Context, loaded *config.Config, registry *client.Registry) error {
		if err := c.checkScopes(loaded); err != nil {
			return err
		}
		changed, secret, err := registry.Update(ctx, c.ID, c.NewSecret, time.Now(), func(found *client.Client) {
			edit(found)
			override(&found.Name, c.Name)
		})
		if err != nil {
			return err
		}
		return show(changed, loaded, secret).report(s, c.jsonFlag)
	})
}

type removeClientCommand struct{ clientArgument }

func (c *removeClientCommand) Run(s *Streams) error {
	return c.withClients(func(ctx context.Context, _ *config.Config, registry *client.Registry) error {
		if err := registry.Remove(ctx, c.ID, time.Now()); err != nil {
			return err
		}
		return report(s, c.jsonFlag, struct {
			Removed string `json:"removed"`
		}{c.ID}, table{{"Removed " + c.ID + "."}})
	})
}
