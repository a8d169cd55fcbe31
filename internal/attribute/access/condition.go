package access

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"

	"cel.dev/cel-go/cel"
	"cel.dev/cel-go/common"
	"cel.dev/cel-go/common/ast"
	"cel.dev/cel-go/common/operators"
	"cel.dev/cel-go/common/types"
	"cel.dev/cel-go/common/types/ref"
	"cel.dev/cel-go/interpreter"

	"github.com/fedhub/fedhub/internal/attribute"
)

// maxCost is CEL's measure of the work on one condition; a plain one costs tens.
const maxCost = 100_000

// condition is a compiled expression.
//
// The hub's functions take only quoted text. Each call is therefore checked when the rule is
// read, and becomes a variable that is worked out when it is first needed.
type condition struct {
	program cel.Program
	schema  *attribute.Schema
	calls   []call

	reads        []attribute.Name
	entitlements []string
	homes        []string
	timed        bool
	aboutActions bool
}

// call gives a function's result. An error stands for "not known": CEL lets it decide only
// where the rest of the expression does not.
type call func(*Facts) ref.Val

const callPrefix = "@call" // which no expression can spell

var environment = sync.OnceValues(func() (*cel.Env, error) {
	return cel.NewEnv(
		cel.Variable("home", cel.StringType), cel.Variable("service", cel.StringType),
		cel.Variable("resource", cel.StringType), cel.Variable("action", cel.StringType),
		cel.Variable("authn_class", cel.StringType), cel.Variable("authn_time", cel.TimestampType), cel.Variable("now", cel.TimestampType),
		cel.ASTValidators(cel.ValidateRegexLiterals(), cel.ValidateDurationLiterals(), cel.ValidateTimestampLiterals()),
	)
})

func compile(text string, schema *attribute.Schema) (*condition, error) {
	env, err := environment()
	if err != nil {
		return nil, err
	}
	c := &condition{schema: schema}
	var macros []cel.Macro
	var variables []cel.EnvOption
	for _, f := range functions {
		macros = append(macros, cel.GlobalVarArgMacro(f.name, func(factory cel.MacroExprFactory, _ ast.Expr, args []ast.Expr) (ast.Expr, *common.Error) {
			if err := c.addCall(f, args); err != nil {
				return nil, &common.Error{Message: fmt.Sprintf("in %s(), %v", f.name, err)}
			}
			name := callPrefix + strconv.Itoa(len(c.calls)-1)
			variables = append(variables, cel.Variable(name, f.gives))
			return factory.NewIdent(name), nil
		}))
	}
	if env, err = env.Extend(cel.Macros(macros...)); err != nil {
		return nil, err
	}
	parsed, issues := env.Parse(text)
	if issues.Err() != nil {
		return nil, explain(issues)
	}
	if env, err = env.Extend(variables...); err != nil {
		return nil, err
	}
	checked, issues := env.Check(parsed)
	if issues.Err() != nil {
		return nil, explain(issues)
	}
	if !checked.OutputType().IsExactType(cel.BoolType) {
		return nil, fmt.Errorf("the expression gives %s, not true or false", checked.OutputType())
	}
	for _, reference := range checked.NativeRep().ReferenceMap() {
		c.timed = c.timed || reference.Name == "now"
		c.aboutActions = c.aboutActions || reference.Name == "action" || reference.Name == "resource"
	}
	c.findHomes(checked.NativeRep().Expr())
	c.program, err = env.Program(checked, cel.CostLimit(maxCost))
	return c, err
}

// findHomes notes the texts in comparisons such as home == "…" and home in […].
func (c *condition) findHomes(root ast.Expr) {
	ast.PreOrderVisit(root, ast.NewExprVisitor(func(e ast.Expr) {
		args := e.AsCall().Args()
		if !slices.Contains([]string{operators.Equals, operators.NotEquals, operators.In}, e.AsCall().FunctionName()) ||
			!slices.ContainsFunc(args, func(arg ast.Expr) bool { return arg.AsIdent() == "home" }) {
			return
		}
		for _, operand := range slices.Concat(args, args[1].AsList().Elements()) {
			if text, isText := operand.AsLiteral().(types.String); isText {
				c.homes = append(c.homes, string(text))
			}
		}
	}))
}

func (c *condition) addCall(f function, args []ast.Expr) error {
	texts := make([]string, len(args))
	for i, arg := range args {
		text, isText := arg.AsLiteral().(types.String)
		if !isText {
			return fmt.Errorf("each argument must be text in quotes, as in %s", f.usage)
		}
		texts[i] = string(text)
	}
	if len(args) < f.least || len(args) > f.most {
		return fmt.Errorf("the number of arguments is wrong; write it as %s", f.usage)
	}
	compiled, err := f.compile(c, texts)
	c.calls = append(c.calls, compiled)
	return err
}

func explain(issues *cel.Issues) error {
	first := issues.Errors()[0]
	message := strings.TrimSuffix(first.Message, " (in container '')")
	if strings.HasPrefix(message, "undeclared") {
		names := make([]string, len(functions))
		for i, f := range functions {
			names[i] = f.name
		}
		message += "; the variables are home, service, resource, action, authn_class, authn_time and now, and the functions " + strings.Join(names, ", ")
	}
	if line := first.Location.Line(); line > 1 {
		return fmt.Errorf("at line %d, column %d of the expression: %s", line, first.Location.Column()+1, message)
	}
	return fmt.Errorf("at column %d of the expression: %s", first.Location.Column()+1, message)
}

func (c *condition) holds(facts *Facts) (bool, error) {
	result, _, err := c.program.Eval(&activation{c, facts, make([]ref.Val, len(c.calls))})
	if err != nil {
		return false, err
	}
	return result == types.True, nil
}

// activation gives CEL the variables.
type activation struct {
	*condition
	facts   *Facts
	results []ref.Val
}

func (a *activation) Parent() interpreter.Activation { return nil }

func (a *activation) ResolveName(name string) (any, bool) { // CEL's own signature
	switch name {
	case "home":
		return a.facts.Home, true
	case "service":
		return a.facts.Service.ID, true
	case "resource":
		return a.facts.resource, true
	case "action":
		return a.facts.action, true
	case "authn_class":
		if a.facts.Lapsed {
			return types.NewErr("authn_class is not known, since the sign-on has ended"), true
		}
		return a.facts.Class, true
	case "authn_time":
		if a.facts.Authenticated.IsZero() {
			return types.NewErr("authn_time is not known, since the home does not tell it"), true
		}
		return a.facts.Authenticated.UTC(), true
	case "now":
		return a.facts.Now.UTC(), true
	}
	i, err := strconv.Atoi(strings.TrimPrefix(name, callPrefix))
	if err != nil {
		return nil, false
	}
	if a.results[i] == nil {
		a.results[i] = a.calls[i](a.facts)
	}
	return a.results[i], true
}
