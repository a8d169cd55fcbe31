package admin

import (
	"encoding/json"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/google/jsonschema-go/jsonschema"

	"github.com/fedhub/fedhub/internal/platform/web"
)

// The parts of OpenAPI 3.1 that the document needs.
type (
	apiDocument struct {
		Version    string                             `json:"openapi"`
		Info       map[string]string                  `json:"info"`
		Servers    []map[string]string                `json:"servers"`
		Security   json.RawMessage                    `json:"security"`
		Components json.RawMessage                    `json:"components"`
		Paths      map[string]map[string]apiOperation `json:"paths"`
	}
	apiOperation struct {
		ID          string             `json:"operationId"`
		Summary     string             `json:"summary"`
		Description string             `json:"description"`
		Parameters  []apiParameter     `json:"parameters,omitempty"`
		Body        *apiBody           `json:"requestBody,omitempty"`
		Responses   map[string]apiBody `json:"responses"`
	}
	apiParameter struct {
		Name     string             `json:"name"`
		In       string             `json:"in"`
		Required bool               `json:"required"`
		Schema   *jsonschema.Schema `json:"schema"`
	}
	apiBody struct {
		Description string              `json:"description,omitempty"`
		Required    bool                `json:"required,omitempty"`
		Content     map[string]apiMedia `json:"content,omitempty"`
	}
	apiMedia struct {
		Schema *jsonschema.Schema `json:"schema"`
	}
)

func schemaOf[T any]() *jsonschema.Schema {
	schema, err := jsonschema.For[T](nil)
	if err != nil {
		panic(err) // the types are fixed, and a test asks for the document
	}
	if input, is := any(new(T)).(whole); is {
		schema.Required = slices.DeleteFunc(slices.Sorted(maps.Keys(schema.Properties)), func(name string) bool { return slices.Contains(input.optional(), name) })
	}
	return schema
}

// whole is an input that replaces something. It requires all but some members, since one that was left out would be reset.
type whole interface{ optional() []string }

// open lets a later version add members to a result.
func open(s *jsonschema.Schema) *jsonschema.Schema {
	if s == nil {
		return nil
	} else if s.AdditionalProperties != nil && s.AdditionalProperties.Not != nil {
		s.AdditionalProperties = nil
	}
	for _, member := range s.Properties {
		open(member)
	}
	open(s.Items)
	return s
}

var pathParameter = regexp.MustCompile(`\{(\w+)\}`)

func (o operation[In, Out]) describe() (spec, apiOperation) {
	method, path := o.split()
	in, text := schemaOf[In](), &jsonschema.Schema{Type: "string"}
	d := apiOperation{ID: o.name, Summary: o.summary, Description: "For " + string(o.needs) + ".", Responses: map[string]apiBody{
		"default": {Description: "A refusal.", Content: map[string]apiMedia{web.APIProblemType: {open(schemaOf[web.APIProblem]())}}},
	}}
	for _, match := range pathParameter.FindAllStringSubmatch(path, -1) {
		d.Parameters = append(d.Parameters, apiParameter{match[1], "path", true, text})
	}
	if method == http.MethodGet {
		for _, name := range slices.Sorted(maps.Keys(in.Properties)) {
			d.Parameters = append(d.Parameters, apiParameter{name, "query", slices.Contains(in.Required, name), in.Properties[name]})
		}
	} else if len(in.Properties) > 0 {
		d.Body = &apiBody{Required: len(in.Required) > 0, Content: map[string]apiMedia{"application/json": {in}}}
	}
	switch any(new(Out)).(type) {
	case *none:
		d.Responses["204"] = apiBody{Description: "Done."}
	case *download:
		d.Responses["200"] = apiBody{Description: "The file.", Content: map[string]apiMedia{"text/csv": {text}}}
	default:
		d.Responses["200"] = apiBody{Description: "The result.", Content: map[string]apiMedia{"application/json": {open(schemaOf[Out]())}}}
	}
	if _, can := any(new(Out)).(faulty); can {
		d.Responses["422"] = apiBody{Description: "The faults. Nothing was done.", Content: d.Responses["200"].Content}
	}
	return o.spec, d
}

func (a *Admin) document(all []declared) http.HandlerFunc {
	made := sync.OnceValue(func() apiDocument {
		d := apiDocument{
			Version: "3.1.0", Info: map[string]string{"title": a.Flow.Site.Brand.Name + " administration", "version": "1"},
			Servers: []map[string]string{{"url": a.Flow.Site.Address(apiPath)}}, Paths: make(map[string]map[string]apiOperation),
			Security:   json.RawMessage(`[{"key": []}]`),
			Components: json.RawMessage(`{"securitySchemes": {"key": {"type": "http", "scheme": "bearer", "description": "An API key from /admin/keys."}}}`),
		}
		for _, o := range all {
			s, described := o.describe()
			if method, path := s.split(); !s.pagesOnly {
				if d.Paths[path] == nil {
					d.Paths[path] = make(map[string]apiOperation)
				}
				d.Paths[path][strings.ToLower(method)] = described
			}
		}
		return d
	})
	return func(w http.ResponseWriter, _ *http.Request) { web.JSON(w, http.StatusOK, made()) }
}
