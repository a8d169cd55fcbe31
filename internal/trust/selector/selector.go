// Package selector picks entities from the catalog, for a published feed or for one service's discovery.
package selector

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"cel.dev/cel-go/cel"

	"github.com/fedhub/fedhub/internal/trust/catalog"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

// Selector picks the entities that meet all of its parts. A list is met by any of its items,
// and an empty one by every entity, so the zero value picks all.
type Selector struct {
	Entities   []string
	Roles      []entity.Role
	Sources    []string
	Registrars []string
	Categories []string // that an entity has or, as an identity provider, supports
	Has        []string // categories that it has itself
	Where      *Expression
}

// Picks reports whether an entry is selected. An expression that fails selects nothing.
func (s *Selector) Picks(e *catalog.Entry) (bool, error) {
	picked := anyOf(s.Entities, func(id string) bool { return id == e.ID }) &&
		anyOf(s.Roles, func(role entity.Role) bool { return slices.Contains(e.Roles, role) }) &&
		s.Draws(e.Source) &&
		anyOf(s.Has, func(c string) bool { return e.Has(entity.Category, c) }) &&
		anyOf(s.Registrars, func(registrar string) bool { return registrar == e.Registrar }) &&
		anyOf(s.Categories, func(c string) bool { return e.Has(entity.Category, c) || e.Has(entity.CategorySupport, c) })
	if !picked || s.Where == nil {
		return picked, nil
	}
	return s.Where.holds(e)
}

// Draws reports whether the selector may pick from a source.
func (s *Selector) Draws(source *catalog.Source) bool {
	return anyOf(s.Sources, func(name string) bool { return name == source.Name })
}

func anyOf[T any](wanted []T, met func(T) bool) bool {
	return len(wanted) == 0 || slices.ContainsFunc(wanted, met)
}

// maxCost is CEL's measure of the work on one entity; a plain expression costs tens.
const maxCost = 100_000

// Expression is a condition on an entity, in the Common Expression Language.
type Expression struct{ program cel.Program }

var environment = sync.OnceValues(func() (*cel.Env, error) {
	texts := cel.ListType(cel.StringType)
	return cel.NewEnv(
		cel.Variable("entity_id", cel.StringType), cel.Variable("name", cel.StringType),
		cel.Variable("source", cel.StringType), cel.Variable("registrar", cel.StringType),
		cel.Variable("roles", texts), cel.Variable("scopes", texts), cel.Variable("categories", texts),
		cel.Variable("attributes", cel.MapType(cel.StringType, texts)),
		cel.ASTValidators(cel.ValidateRegexLiterals()),
	)
})

// UnmarshalText compiles an expression.
func (x *Expression) UnmarshalText(text []byte) error {
	env, err := environment()
	if err != nil {
		return err
	}
	ast, issues := env.Compile(string(text))
	if issues.Err() != nil {
		first := issues.Errors()[0]
		message := strings.TrimSuffix(first.Message, " (in container '')")
		if strings.HasPrefix(message, "undeclared") {
			message += "; the variables are entity_id, name, source, registrar, roles, scopes, categories and attributes"
		}
		return fmt.Errorf("at column %d of the expression: %s", first.Location.Column()+1, message)
	}
	if !ast.OutputType().IsExactType(cel.BoolType) {
		return fmt.Errorf("the expression gives %s, not true or false", ast.OutputType())
	}
	x.program, err = env.Program(ast, cel.CostLimit(maxCost))
	return err
}

func (x *Expression) holds(e *catalog.Entry) (bool, error) {
	roles, attributes := make([]string, len(e.Roles)), make(map[string][]string)
	for i, role := range e.Roles {
		roles[i] = string(role)
	}
	for _, a := range e.Attributes {
		for _, value := range a.Values {
			attributes[a.Name] = append(attributes[a.Name], value.Text)
		}
	}
	result, _, err := x.program.Eval(map[string]any{ // CEL's own form of input
		"entity_id": e.ID, "name": e.Name.In().Value, "source": e.Source.Name, "registrar": e.Registrar,
		"roles": roles, "scopes": e.Scopes, "categories": attributes[entity.Category], "attributes": attributes,
	})
	if err != nil {
		return false, errors.New("the expression failed: " + err.Error())
	}
	return result.Value() == true, nil
}
