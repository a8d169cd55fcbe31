package guest

import (
	"fmt"
	"regexp"
	"strings"
	"time"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/community/people"
	"github.com/fedhub/fedhub/internal/platform/fold"
	"github.com/fedhub/fedhub/internal/platform/mail"
	"github.com/fedhub/fedhub/internal/platform/pgp"
	"github.com/fedhub/fedhub/internal/platform/refusal"
)

// Contact says who a guest is and how to reach them. It is kept for handling abuse.
type Contact struct {
	GivenName   string `json:"given_name"`
	Surname     string `json:"surname"`
	Email       string `json:"email"`
	Institution string `json:"institution,omitempty"`
	Phone       string `json:"phone,omitempty"`
	Address     string `json:"postal_address,omitempty"`
}

// Details are all that an administrator enters about a guest.
type Details struct {
	Contact
	Attributes
	Key string `json:"openpgp_key,omitempty" jsonschema:"a public key in ASCII armour, for which links are encrypted"`
}

// Name gives the whole name. Someone who has only one has it in both parts.
func (c Contact) Name() string {
	if c.GivenName == c.Surname {
		return c.Surname
	}
	return c.GivenName + " " + c.Surname
}

func (c Contact) profile() people.Profile {
	return people.Profile{Name: c.Name(), Mail: []string{c.Email}}
}

// mailKey folds only ASCII, since Unicode's rules would take the kelvin sign for a k.
func mailKey(address string) string { return attribute.LowerASCII(address) }

// faults gathers all that is wrong with one account, by the JSON names of its fields.
type faults []fault

type fault struct{ field, message string }

func (all *faults) add(field string, err error) {
	if err != nil {
		*all = append(*all, fault{field, err.Error()})
	}
}

func (all *faults) refuse(holds bool, field, format string, args ...any) {
	if holds {
		*all = append(*all, fault{field, fmt.Sprintf(format, args...)})
	}
}

func (all faults) refusal() error {
	var messages []string
	for _, f := range all {
		messages = append(messages, f.message)
	}
	if len(all) == 0 {
		return nil
	}
	return refusal.Invalid("%s", strings.Join(messages, " "))
}

// damaged finds what is left of a letter that was saved in the wrong encoding.
var damaged = regexp.MustCompile(`[?\x{FFFD}]|[ÂÃÄÅÐÑ][\x{80}-¿€‚ƒ„…†‡ˆ‰‹•–—˜™›œžŸ]|â€`)

func checkName(what string, name *string) error {
	switch err := refusal.Line(what, name, 1, 100); {
	case err != nil:
		return err
	case damaged.MatchString(*name):
		return refusal.Invalid("%s %q looks damaged by a wrong encoding. Type it again.", what, *name)
	case !strings.ContainsFunc(*name, unicode.IsLetter), strings.Contains(*name, "@") && mail.IsAddress(*name):
		return refusal.Invalid("%s %q is not a name.", what, *name)
	}
	*name = norm.NFC.String(strings.Join(strings.Fields(*name), " "))
	return nil
}

// bareAddress also takes one as a mail program copies it.
func bareAddress(text string) string {
	text = strings.Trim(text, " \t\n;,")
	if name, inner, found := strings.Cut(text, "<"); found && strings.HasSuffix(inner, ">") && (!strings.Contains(name, "@") || strings.Trim(name, `"' `)+">" == inner) {
		text = strings.TrimSuffix(inner, ">")
	} else if len(text) > 1 && strings.HasPrefix(text, "'") && strings.HasSuffix(text, "'") {
		text = text[1 : len(text)-1]
	}
	local, domain, found := strings.Cut(strings.TrimPrefix(text, "mailto:"), "@")
	if !found {
		return text
	}
	return local + "@" + attribute.LowerASCII(domain)
}

func (c *Contact) check(all *faults) {
	all.add("given_name", checkName("The given name", &c.GivenName))
	all.add("surname", checkName("The surname", &c.Surname))
	c.Email = bareAddress(c.Email)
	all.refuse(c.Email == "", "email", "The e-mail address is missing.")
	all.refuse(c.Email != "" && (!mail.IsAddress(c.Email) || !strings.Contains(domainOf(c.Email), ".") || strings.ContainsFunc(c.Email, func(r rune) bool { return !unicode.IsPrint(r) })),
		"email", "%.100q is not one e-mail address such as ann@example.org.", c.Email)
	all.add("institution", refusal.Line("The institution", &c.Institution, 0, 200))
	all.add("phone", refusal.Line("The telephone number", &c.Phone, 0, 50))
	all.add("postal_address", refusal.Text("The postal address", &c.Address, 0, 500))
}

// check spares the key that is on file, which may have expired since.
func (d *Details) check(a Authority, onFile string, now time.Time, all *faults) {
	d.Contact.check(all)
	d.Attributes.check(a, d.Email, all)
	if d.Key = strings.TrimSpace(strings.ReplaceAll(d.Key, "\r\n", "\n")); d.Key != "" && d.Key != onFile {
		_, err := d.key(now)
		all.add("openpgp_key", err)
	}
}

func (d *Details) key(now time.Time) (*pgp.Key, error) {
	key, err := pgp.Read(d.Key, now)
	if err != nil {
		return nil, refusal.Invalid("The OpenPGP key %v.", err)
	}
	return key, nil
}

// KeyState gives the fingerprint of the key on file, what is wrong with it, or "".
func (d *Details) KeyState(now time.Time) string {
	if d.Key == "" {
		return ""
	}
	key, err := d.key(now)
	if err != nil {
		return err.Error()
	}
	return key.Fingerprint()
}

var (
	// loginSyntax is too short for an identifier of the hub's.
	loginSyntax = regexp.MustCompile(`^[a-z][a-z0-9._-]{1,22}[a-z0-9]$`)
	errLogin    = refusal.Invalid("A login name has 3 to 24 letters from a to z, digits, dots, hyphens and underscores. It begins with a letter, and ends with a letter or a digit.")
)

// sortKey also has the words that a search looks for, each after a space.
func sortKey(login string, c Contact) string {
	const longest = 1000 // for an index
	key := " " + strings.Join(fold.Words(strings.Join([]string{c.Surname, c.GivenName, login, c.Email, c.Institution}, " ")), " ")
	return strings.ToValidUTF8(key[:min(len(key), longest)], "")
}
