package discovery

import (
	"net/url"
	"strings"

	"github.com/fedhub/fedhub/internal/trust/entity"
)

const maxHints = 10

// Hints reads the homes that a query suggests: aarc_idp_hint (AARC-G061) or, failing that, the
// older idphint, which is a list.
func Hints(query url.Values) []string {
	values := query["aarc_idp_hint"]
	if len(values) == 0 {
		values = strings.Split(strings.Join(query["idphint"], ","), ",")
	}
	var hints []string
	for _, value := range values {
		// An entityID has a colon, so one without is still escaped, as items of a list often are.
		if unescaped, err := url.QueryUnescape(value); err == nil && !strings.Contains(value, ":") {
			value = unescaped
		}
		if value = strings.TrimSpace(value); value != "" && len(value) <= entity.MaxID && len(hints) < maxHints {
			hints = append(hints, value)
		}
	}
	return hints
}
