package scim

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"

	"github.com/fedhub/fedhub/internal/platform/refusal"
)

// What a client can learn of the server itself (RFC 7644 §4).

func (q *request) describeService() error {
	write(q.w, http.StatusOK, json.RawMessage(fmt.Sprintf(`{
		"schemas": [%q], "patch": {"supported": true}, "filter": {"supported": true, "maxResults": %d},
		"bulk": {"supported": false, "maxOperations": 0, "maxPayloadSize": 0}, "changePassword": {"supported": false}, "sort": {"supported": false}, "etag": {"supported": false},
		"authenticationSchemes": [{"type": "oauthbearertoken", "name": "Bearer token", "description": "A token from the hub's operator."}],
		"meta": {"resourceType": "ServiceProviderConfig", "location": %q}}`, core+"ServiceProviderConfig", maxResults, q.Flow.Site.Address(q.r.URL.Path))))
	return nil
}

type description struct {
	common
	Name       string       `json:"name"`
	Endpoint   string       `json:"endpoint,omitempty"`
	Schema     string       `json:"schema,omitempty"`
	Attributes []definition `json:"attributes,omitempty"`
}

type definition struct {
	Name       string       `json:"name"`
	Type       string       `json:"type"`
	Many       bool         `json:"multiValued"`
	Required   bool         `json:"required"`
	CaseExact  bool         `json:"caseExact"`
	Mutability string       `json:"mutability"`
	Returned   string       `json:"returned"`
	Uniqueness string       `json:"uniqueness"`
	Refers     []string     `json:"referenceTypes,omitempty"`
	Parts      []definition `json:"subAttributes,omitempty"`
}

const readOnly, readWrite = "readOnly", "readWrite"

func define(name, mutability string, parts ...string) definition {
	d := definition{Name: name, Type: "string", Mutability: mutability, Returned: "default", Uniqueness: "none", Many: slices.Contains(parts, "value")}
	switch name {
	case "active", "primary":
		d.Type = "boolean"
	case "$ref":
		d.Type, d.Refers = "reference", []string{"User", "Group"}
	case "userName":
		d.Required, d.Uniqueness = true, "server"
	}
	for _, part := range parts {
		d.Type, d.Parts = "complex", append(d.Parts, define(part, mutability))
	}
	return d
}

func (q *request) listSchemas() error {
	return q.describe(
		description{common: q.common("Schema", core+"User"), Name: "User", Attributes: []definition{
			define("userName", readOnly), define("active", readWrite), define("displayName", readOnly), define("name", readOnly, "formatted", "givenName", "familyName"),
			define("emails", readOnly, "value", "primary"), define("entitlements", readOnly, "value"), define("groups", readOnly, "value", "display", "$ref"),
		}},
		description{common: q.common("Schema", core+"Group"), Name: "Group", Attributes: []definition{define("displayName", readWrite), define("members", readWrite, "value", "display", "$ref")}},
	)
}

func (q *request) listTypes() error {
	return q.describe(
		description{common: q.common("ResourceType", "User"), Name: "User", Endpoint: "/Users", Schema: core + "User"},
		description{common: q.common("ResourceType", "Group"), Name: "Group", Endpoint: "/Groups", Schema: core + "Group"},
	)
}

func (q *request) describe(all ...description) error {
	id := q.r.PathValue("id")
	if id == "" {
		return sendList(q, all, window{}, len(all))
	} else if i := slices.IndexFunc(all, func(d description) bool { return d.ID == id }); i >= 0 {
		return sendOne(q, http.StatusOK, all[i])
	}
	return refusal.NotFound("There is no such schema or resource type.")
}
