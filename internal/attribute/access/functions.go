package access

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/platform/yamlfile"
)

// function is one of the hub's. Where it takes many arguments, any one of them is enough.
type function struct {
	name, usage string
	least, most int
	gives       *cel.Type
	compile     func(c *condition, args []string) (call, error)
}

const many = math.MaxInt

var functions = []function{
	{"affiliation", `affiliation("staff", "member@example.org", …)`, 1, many, cel.BoolType, affiliation},
	{"group", `group("urn:geant:example.org:group:name", …)`, 1, many, cel.BoolType, group},
	{"role", `role("urn:geant:example.org:group:name", "manager", …)`, 2, many, cel.BoolType, role},
	{"entitlement", `entitlement("urn:…", …)`, 1, many, cel.BoolType, entitlement},
	{"assurance", `assurance("IAP/medium", …)`, 1, many, cel.BoolType, assurance},
	{"person", `person("alice@example.org", …)`, 1, many, cel.BoolType, person},
	{"mfa", `mfa()`, 0, 0, cel.BoolType, mfa},
	{"flagged", `flagged() or flagged("watch", …)`, 0, many, cel.BoolType, flagged},
	{"values", `values("mail")`, 1, 1, cel.ListType(cel.StringType), values},
	{"before", `before("2031-01-31T12:00:00Z")`, 1, 1, cel.BoolType, before},
	{"after", `after("2031-01-31T12:00:00Z")`, 1, 1, cel.BoolType, after},
	{"during", `during("Mon-Fri 08:00-18:00", "Europe/Amsterdam")`, 2, 2, cel.BoolType, during},
}

// anyValue is true if a value of any of some attributes passes a test. Finding none is a no
// only if none can be missing.
func (c *condition) anyValue(test func(text string) bool, entitlements []string, names ...attribute.Name) call {
	c.reads = append(c.reads, names...)
	return func(facts *Facts) ref.Val {
		var answer ref.Val = types.False
		for _, name := range names {
			if slices.ContainsFunc(facts.Attributes[name], func(v attribute.Value) bool { return test(v.Text) }) {
				return types.True
			}
			if doubt := facts.Doubts.About(name, entitlements...); doubt != "" {
				answer = unknown(name, doubt)
			}
		}
		return answer
	}
}

func unknown(name attribute.Name, doubt string) ref.Val {
	return types.NewErr("%s is not known in full: %s", name, doubt)
}

func affiliation(c *condition, args []string) (call, error) {
	for i := range args {
		args[i] = attribute.LowerASCII(args[i])
		word, scope, scoped := strings.Cut(args[i], "@")
		if !slices.Contains(attribute.Affiliations, word) {
			return nil, fmt.Errorf("%q is not an affiliation; %s", word, yamlfile.Suggest(word, attribute.Affiliations))
		}
		if scoped && !attribute.IsDomain(scope) {
			return nil, fmt.Errorf("%q is not a domain", scope)
		}
	}
	names := []attribute.Name{attribute.ScopedAffiliation, attribute.ExternalAffiliation}
	if slices.ContainsFunc(args, func(arg string) bool { return !strings.Contains(arg, "@") }) {
		names = append(names, attribute.Affiliation)
	}
	return c.anyValue(func(text string) bool {
		word, _, _ := strings.Cut(text, "@")
		return slices.Contains(args, text) || slices.Contains(args, word)
	}, nil, names...), nil
}

func group(c *condition, args []string) (call, error) {
	wanted := make([]attribute.Group, len(args))
	for i, arg := range args {
		var ok bool
		if wanted[i], ok = attribute.ParseGroup(arg); !ok || !attribute.IsURI(arg) {
			return nil, fmt.Errorf("%q is not a group entitlement; write a space as %%20", arg)
		}
		args[i] = wanted[i].String()
	}
	c.entitlements = append(c.entitlements, args...)
	return c.anyValue(func(text string) bool {
		held, ok := attribute.ParseGroup(text)
		return ok && slices.ContainsFunc(wanted, held.Implies)
	}, args, attribute.Entitlement), nil
}

func role(c *condition, args []string) (call, error) {
	base, _, _ := strings.Cut(args[0], "#")
	var groups []string
	for _, name := range args[1:] {
		groups = append(groups, base+":role="+name)
	}
	return group(c, groups)
}

func entitlement(c *condition, args []string) (call, error) {
	normal := func(text string) string {
		if g, is := attribute.ParseGroup(text); is {
			return g.String()
		}
		return text
	}
	for i, arg := range args {
		if !attribute.IsURI(arg) {
			return nil, fmt.Errorf("%q is not a URI", arg)
		}
		args[i] = normal(arg)
	}
	c.entitlements = append(c.entitlements, args...)
	return c.anyValue(func(text string) bool { return slices.Contains(args, normal(text)) }, args, attribute.Entitlement), nil
}

// assuranceLadders are the framework's values. In each list a later one implies the earlier.
var assuranceLadders = [][]string{
	{"IAP/low", "IAP/medium", "IAP/high"}, {"ATP/ePA-1m", "ATP/ePA-1d"}, {"profile/cappuccino", "profile/espresso"},
	{"IAP/local-enterprise"}, {"ID/unique"}, {"ID/eppn-unique-no-reassign"}, {"ID/eppn-unique-reassign-1y"}, {"version/2"},
}

func assurance(c *condition, args []string) (call, error) {
	var enough []string
	for _, arg := range args {
		short := strings.TrimPrefix(arg, attribute.RAF+"/")
		i := slices.IndexFunc(assuranceLadders, func(ladder []string) bool { return slices.Contains(ladder, short) })
		switch {
		case i >= 0:
			for _, level := range assuranceLadders[i][slices.Index(assuranceLadders[i], short):] {
				enough = append(enough, attribute.RAF+"/"+level)
			}
		case attribute.IsURI(short):
			enough = append(enough, arg)
		default:
			return nil, fmt.Errorf("%q is neither a REFEDS value nor another URI; %s", arg, yamlfile.Suggest(short, slices.Concat(assuranceLadders...)))
		}
	}
	return c.anyValue(func(text string) bool { return slices.Contains(enough, text) }, nil, attribute.Assurance), nil
}

func person(c *condition, args []string) (call, error) {
	for i, arg := range args {
		if args[i] = attribute.LowerASCII(arg); !attribute.IsDomain(attribute.ScopeOf(arg)) {
			return nil, fmt.Errorf("%q is neither a subject-id nor an eduPersonPrincipalName", arg)
		}
	}
	return c.anyValue(func(text string) bool { return slices.Contains(args, attribute.LowerASCII(text)) }, nil, attribute.SubjectID, attribute.PrincipalName), nil
}

func mfa(*condition, []string) (call, error) {
	return func(facts *Facts) ref.Val {
		return types.Bool(!facts.Lapsed && attribute.IsMFA(facts.Class))
	}, nil
}

func flagged(_ *condition, args []string) (call, error) {
	for i := range args {
		if args[i] = attribute.LowerASCII(args[i]); !attribute.IsFlag(args[i]) {
			return nil, fmt.Errorf("%q is not a flag, which is one word", args[i])
		}
	}
	return func(facts *Facts) ref.Val {
		return types.Bool(facts.Flag != "" && (len(args) == 0 || slices.Contains(args, facts.Flag)))
	}, nil
}

func values(c *condition, args []string) (call, error) {
	d := c.schema.Named(args[0])
	if d == nil {
		return nil, c.schema.Unknown(args[0])
	}
	if d.Issued && d.Name != attribute.SubjectID {
		return nil, fmt.Errorf("%s is made after the decision; use subject-id", d.Name)
	}
	c.reads = append(c.reads, d.Name)
	return func(facts *Facts) ref.Val {
		if doubt := facts.Doubts.About(d.Name); doubt != "" {
			return unknown(d.Name, doubt)
		}
		return types.NewStringList(types.DefaultTypeAdapter, facts.Attributes.Texts(d.Name))
	}, nil
}
