package mds

import (
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/trust/feed"
)

// locator tells whether an entity is the home that a value points to.
type locator func(*feed.Entry) bool

const maxLocators = 20

func readLocators(rawQuery string) ([]locator, error) {
	invalid := func(format string, args ...any) ([]locator, error) {
		return nil, fault(http.StatusBadRequest, InvalidQueryParameters, format, args...)
	}
	query, err := url.ParseQuery(rawQuery)
	if err != nil {
		return invalid("the query is not properly escaped")
	}
	query.Del("version")
	var locators []locator
	for name, values := range query {
		for _, value := range values {
			local, domain, _ := strings.Cut(value, "@")
			switch {
			case len(locators) == maxLocators:
				return invalid("a search takes at most %d locators", maxLocators)
			case name == "homeDomain" && attribute.IsDomain(value):
				locators = append(locators, byDomain(value))
			case name == "netID" && local != "" && attribute.IsDomain(domain):
				locators = append(locators, byDomain(domain))
			case name == "URN" && strings.HasPrefix(strings.ToLower(value), "urn:") && strings.Count(value, ":") >= 2:
				locators = append(locators, byURN(value))
			case name == "entityID" && value != "":
				locators = append(locators, func(e *feed.Entry) bool { return e.ID == value })
			default:
				return invalid("%.50q=%.100q is not a locator; they are homeDomain=DOMAIN, netID=NAME@DOMAIN, URN=urn:NID:NAME and entityID=ID", name, value)
			}
		}
	}
	return locators, nil
}

// byDomain finds the entities whose scopes or domain hints have a domain.
func byDomain(domain string) locator {
	domain = attribute.LowerASCII(domain)
	return func(e *feed.Entry) bool {
		return slices.Contains(e.Domains, domain) || len(e.Patterns) > 0 && attribute.Covers(e.Patterns, domain)
	}
}

// byURN finds the entity with that entityID, or with that value in an entity attribute. The
// scheme and the namespace identifier ignore case (RFC 8141 §3.1).
func byURN(urn string) locator {
	parts := strings.SplitN(urn, ":", 3)
	head := len(parts[0]) + len(parts[1]) + 2
	same := func(other string) bool {
		return len(other) == len(urn) && strings.EqualFold(other[:head], urn[:head]) && other[head:] == urn[head:]
	}
	return func(e *feed.Entry) bool {
		for _, a := range e.Attributes {
			for _, value := range a.Values {
				if same(value.Text) {
					return true
				}
			}
		}
		return same(e.ID)
	}
}
