package config

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/fedhub/fedhub/internal/platform/yamlfile"
	"github.com/fedhub/fedhub/internal/trust/entity"
)

// Name is that of a source, a feed or a federation. It stands in URLs and file names.
type Name string

var plainName = regexp.MustCompile(`^[a-z0-9][a-z0-9._-]{0,63}$`)

// UnmarshalText implements encoding.TextUnmarshaler.
func (n *Name) UnmarshalText(text []byte) error {
	return setIf(n, text, plainName.Match(text), "a name of lower-case letters, digits, dots and hyphens")
}

// AnyRole is any role that an entity can have.
type AnyRole entity.Role

// UnmarshalText implements encoding.TextUnmarshaler.
func (r *AnyRole) UnmarshalText(text []byte) error {
	return yamlfile.OneOf((*entity.Role)(r), text, entity.RoleIdP, entity.RoleSP, entity.RoleAA, entity.RoleAuthn, entity.RolePDP, entity.RoleAffiliation)
}

// EntityAttribute is the name of an entity attribute.
type EntityAttribute string

// UnmarshalText takes a URI, or a short name for the usual three.
func (a *EntityAttribute) UnmarshalText(text []byte) error {
	switch string(text) {
	case "category":
		text = []byte(entity.Category)
	case "category-support":
		text = []byte(entity.CategorySupport)
	case "certification":
		text = []byte(entity.Certification)
	}
	return setIf(a, text, uri.Match(text), "category, category-support, certification or a URI")
}

// Validity is the longest that a document may be valid for.
type Validity Duration

const unlimited Validity = -1

// UnmarshalText takes a length of time, or "unlimited".
func (v *Validity) UnmarshalText(text []byte) error {
	if string(text) == "unlimited" {
		*v = unlimited
		return nil
	}
	if err := (*Duration)(v).UnmarshalText(text); err != nil {
		return fmt.Errorf(`%w, or "unlimited"`, err)
	}
	return nil
}

// Limit gives the length of time, or 0 for none.
func (v Validity) Limit() time.Duration { return time.Duration(max(v, 0)) }

// Percent is a whole percentage.
type Percent int

// UnmarshalText implements encoding.TextUnmarshaler.
func (p *Percent) UnmarshalText(text []byte) error {
	n, err := strconv.Atoi(strings.TrimSpace(strings.TrimSuffix(string(text), "%")))
	if err != nil || n < 0 || n > 100 {
		return fmt.Errorf("%q is not a percentage such as 20%%", text)
	}
	*p = Percent(n)
	return nil
}
