package cli

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/attribute/access"
	"github.com/fedhub/fedhub/internal/config"
	"github.com/fedhub/fedhub/internal/login"
	"github.com/fedhub/fedhub/internal/platform/yamlfile"
	"github.com/fedhub/fedhub/internal/server"
	"github.com/fedhub/fedhub/internal/trust/client"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

type explainCommand struct {
	Service    string `required:"" placeholder:"ID" help:"The service's entityID, or a client's ID."`
	Person     string `xor:"who" required:"" placeholder:"ID" help:"Someone who has logged in: their identifier or pseudonym, or a home's identifier for them."`
	Attributes string `xor:"who" required:"" placeholder:"FILE" help:"What a home sends: names with values in YAML or JSON, or the JSON of 'saml inspect'."`
	Home       string `placeholder:"ID" help:"The home's entityID or issuer, unless the file names it or there is only one."`

	AuthnClass   string `placeholder:"URI" help:"How the person authenticates, such as https://refeds.org/profile/mfa."`
	AttributeSet *int   `placeholder:"INDEX" help:"The AttributeConsumingServiceIndex of the service's request."`
	NameID       string `name:"name-id" enum:",transient,persistent,email" default:"" placeholder:"FORMAT" help:"The format that its request names: transient, persistent or email."`

	Scope    []string `placeholder:"SCOPE" help:"A scope that the client asks for (default: its own limit, or the usual ones)."`
	Audience []string `sep:"none" placeholder:"URI" help:"A resource that the client asks for tokens for."`

	Resource string   `and:"decision" placeholder:"URI" help:"Also ask the decision service about this resource."`
	Action   []string `and:"decision" sep:"none" placeholder:"NAME" help:"An action on it. May be repeated."`
	configFlag
	atFlag
	jsonFlag
}

var nameIDFormats = map[string]saml.Format{"transient": saml.FormatTransient, "persistent": saml.FormatPersistent, "email": saml.FormatEmail}

func (c *explainCommand) Run(s *Streams) error {
	ctx, stop := untilStopped()
	defer stop()
	loaded, err := config.Load(c.Config)
	if err != nil {
		return err
	}
	trial := server.Trial{Audience: c.Audience, Scopes: client.ParseScopes(strings.Join(c.Scope, " ")), AttributeSet: c.AttributeSet, NameIDFormat: nameIDFormats[c.NameID], Trial: login.Trial{
		Request: login.Request{Service: c.Service}, Person: c.Person, Home: c.Home, Class: c.AuthnClass, Resource: c.Resource, Actions: c.Action,
	}}
	if c.Person == "" {
		if err := s.readAttributes(pathName(c.Attributes), &trial.Trial); err != nil {
			return err
		}
	}
	e, err := server.Explain(ctx, loaded, trial, c.now())
	if err != nil {
		return err
	}
	e.Sources, e.Values, e.Dropped, e.Missing, e.Decision.Steps = list(e.Sources), list(e.Values), list(e.Dropped), list(e.Missing), list(e.Decision.Steps)
	return report(s, c.jsonFlag, e, explanationTable(e))
}

func (s *Streams) readAttributes(name string, trial *login.Trial) error {
	data, err := s.readSmall(name)
	if err != nil {
		return err
	}
	if data, err = yamlfile.UTF8(data); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	if strings.HasPrefix(strings.TrimSpace(string(data)), "<") {
		return errors.New(name + " is XML; have `fedhub saml inspect --json` verify it, and give that output here")
	}
	var inspected inspection
	if json.Unmarshal(data, &inspected) != nil || inspected.Issuer == "" || inspected.Attributes == nil {
		_, err = yamlfile.Decode(name, data, &trial.Sent)
		return err
	}
	trial.Home, trial.Class = cmp.Or(trial.Home, inspected.Issuer), cmp.Or(trial.Class, inspected.AuthnContext)
	if inspected.NameIDFormat == saml.FormatPersistent {
		trial.Sent = append(trial.Sent, attribute.Statement{Name: string(attribute.TargetedID), Values: []string{inspected.NameID}})
	}
	for _, name := range slices.Sorted(maps.Keys(inspected.Attributes)) {
		trial.Sent = append(trial.Sent, attribute.Statement{Name: name, Values: inspected.Attributes[name]})
	}
	return nil
}

func explanationTable(e *login.Explanation) (rows table) {
	rows.add("Service", e.Service)
	rows.add("Home", e.Home+", as of "+saml.FormatTime(e.Received))
	rows.add("Person", cmp.Or(string(e.Person), "none: the home sent no identifier"))
	if e.Permitted {
		rows.add("Login", "permitted")
		rows.add("Consent", e.Consent)
	} else {
		rows.add("Login", "refused: "+e.Reason)
	}
	section := func(title string, lines []string) {
		if len(lines) > 0 {
			rows = append(rows, nil, []string{title})
		}
		for _, line := range lines {
			rows.add("  " + line)
		}
	}
	var sources, released, kept, dropped, missing []string
	for _, r := range e.Sources {
		sources = append(sources, strings.TrimSuffix(fmt.Sprintf("%s: %s: %s", r.Source, r.State, r.Detail), ": "))
	}
	for _, v := range e.Values {
		if !v.Released {
			kept = append(kept, describeValue(v.Named, strings.TrimPrefix(v.Rule+": ", ": ")+v.Reason)...)
			continue
		}
		why := "by the rule " + v.Rule
		if v.Naming {
			why += map[bool]string{true: ", also as", false: ", only as"}[v.Listed] + " the NameID or sub"
		}
		if v.Optional {
			why += "; the person may withhold it"
		}
		released = append(released, describeValue(v.Named, why)...)
	}
	for _, d := range e.Dropped {
		dropped = append(dropped, describeValue(d.Named, d.Reason)...)
	}
	for _, m := range e.Missing {
		line := string(m.Name) + map[bool]string{true: ": there is no login without it", false: ": the person is told, and may go on"}[m.Essential]
		if m.Forbidden {
			line += ", and the release rules keep it back"
		}
		missing = append(missing, line)
	}
	for _, name := range e.Unknown {
		missing = append(missing, string(name)+": the service requests it, and it is not in the schema")
	}
	section("Sources", sources)
	section("Access", describeSteps(e.Decision))
	section("Released", released)
	section("Not released", kept)
	section("Dropped", dropped)
	section("Missing", missing)
	for _, r := range e.Resources {
		lines := describeSteps(r.Decision)
		for _, name := range slices.Sorted(maps.Keys(r.Released)) {
			lines = append(lines, fmt.Sprintf("learns %s = %s", name, strings.Join(r.Released[name], ", ")))
		}
		section("Resource "+r.Service, append([]string{map[bool]string{true: "permitted", false: "refused"}[r.Permitted]}, lines...))
	}
	if e.Ruling != nil {
		section("Decision: "+string(e.Ruling.Verdict), describeRuling(e.Ruling))
	}
	return rows
}

func describeValue(v attribute.Named, why string) []string {
	origin := "from " + string(v.Source)
	if !v.Expires.IsZero() {
		origin += ", until " + saml.FormatTime(v.Expires)
	}
	lines := []string{strings.TrimSuffix(fmt.Sprintf("%s = %s", v.Name, v.Text), " = ") + "  (" + origin + ")"}
	for _, step := range append(slices.Clip(v.Steps), why) {
		lines = append(lines, "    "+step)
	}
	return lines
}

func describeSteps(d access.Decision) (lines []string) {
	for _, step := range d.Steps {
		result := fmt.Sprint(step.Holds)
		if step.Error != "" {
			result = "unknown, because " + step.Error
		}
		lines = append(lines, fmt.Sprintf("%s: %s %s", step.Rule, step.Effect, strings.Join(strings.Fields(step.Condition), " ")), "    is "+result)
	}
	return lines
}

func describeRuling(r *access.Ruling) (lines []string) {
	if r.Reason != "" {
		lines = append(lines, r.Reason)
	}
	for _, referral := range r.Referrals {
		lines = append(lines, "ask "+string(referral))
	}
	for _, d := range r.Decisions {
		lines = append(lines, d.Action+map[bool]string{true: ": permitted", false: ": not permitted"}[d.Permitted])
		for _, line := range describeSteps(d.Decision) {
			lines = append(lines, "    "+line)
		}
	}
	return lines
}
