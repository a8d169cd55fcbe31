package export

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/attribute/convert"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/xml"
)

var (
	afp      = xml.Namespace{URI: "urn:mace:shibboleth:2.0:afp"}
	resolver = xml.Namespace{URI: "urn:mace:shibboleth:2.0:resolver"}
	xsi      = xml.Namespace{Prefix: "xsi", URI: "http://www.w3.org/2001/XMLSchema-instance"}
	xsiType  = xsi.Name("type")
)

// Live reports whether Shibboleth would evaluate part of a text, as a property or a Spring expression. Its files have no escape for that.
func Live(text string) bool { return strings.Contains(text, "%{") || strings.Contains(text, "#{") }

// Check refuses steps with text that would not stay text.
func Check(steps []convert.Step) error {
	for _, step := range steps {
		texts := slices.Clone(step.Literals)
		if strings.ContainsAny(strings.Join(texts, ""), `$#\`) {
			return errors.New(`a shared template cannot have $, # or \ in it, which Shibboleth would take for Velocity code`)
		}
		for _, r := range step.Rewrites {
			texts = append(texts, javaReplacement(r.Into))
		}
		for _, text := range texts {
			if Live(text) || attribute.CheckText("x"+text) != nil || strings.Contains(text, glue) {
				return fmt.Errorf("%.60q cannot be shared: it has a control character, or %%{ or #{, which Shibboleth would evaluate", text)
			}
		}
	}
	return nil
}

// javaReplacement follows Matcher.replaceAll, where a digit after a group would join its number.
func javaReplacement(pieces []convert.Piece) string {
	var text strings.Builder
	for i, p := range pieces {
		if p.Text == "" {
			fmt.Fprintf(&text, "$%d", p.Group)
			continue
		} else if i > 0 && pieces[i-1].Text == "" && p.Text[0] >= '0' && p.Text[0] <= '9' {
			text.WriteByte('\\')
		}
		text.WriteString(strings.NewReplacer(`\`, `\\`, `$`, `\$`).Replace(p.Text))
	}
	return text.String()
}

// shibbolethID gives the ID that an attribute has in Shibboleth's own registry.
func shibbolethID(name string) string {
	if id, differs := map[string]string{string(attribute.SubjectID): "samlSubjectID", string(attribute.PairwiseID): "samlPairwiseID"}[name]; differs {
		return id
	}
	return name
}

func typed(ns xml.Namespace, name, kind string) *xml.Element {
	return ns.New(name).SetName(xsiType, kind)
}

func shibboleth(releases []Release) (filter, definitions []byte) {
	group, root := afp.New("AttributeFilterPolicyGroup").Set("id", "fedhub"), resolver.New("AttributeResolver")
	// Shibboleth validates its files, and finds its own copy of a schema by this.
	group.SetName(xsi.Name("schemaLocation"), afp.URI+" http://shibboleth.net/schema/idp/shibboleth-afp.xsd")
	root.SetName(xsi.Name("schemaLocation"), resolver.URI+" http://shibboleth.net/schema/idp/shibboleth-attribute-resolver.xsd")
	for _, r := range releases {
		if Live(r.Service.ID) || strings.ContainsFunc(r.Service.ID, unicode.IsSpace) {
			continue
		}
		policy := afp.New("AttributeFilterPolicy").Set("id", "fedhub_"+secret.Hash(r.Service.ID)[:12]).Add(typed(afp, "PolicyRequirementRule", "Requester").Set("value", r.Service.ID))
		encoders := make(map[*node][]*xml.Element)
		var converted []*node
		for i, w := range r.Given {
			source := r.sources[i]
			scoped, lossy := source.scoping()
			permit := permitValues(w, scoped)
			if permit == nil || lossy || Live(w.URI) {
				continue
			}
			id := shibbolethID(source.inputs[0].offer.ID)
			if !source.inputs[0].own {
				id, converted = source.id, append(converted, source)
				encoders[source] = []*xml.Element{
					resolver.Leaf("DisplayName", string(w.Name)).SetName(xml.Name{Space: xml.NamespaceXML, Prefix: "xml", Local: "lang"}, "en"), // for its consent page
					typed(resolver, "AttributeEncoder", map[bool]string{true: "SAML2ScopedString", false: "SAML2String"}[scoped]).Set("name", w.URI).Set("encodeType", "false"),
				}
			}
			policy.Add(afp.New("AttributeRule").Set("attributeID", id).Add(permit))
		}
		for _, n := range ordered(converted) {
			if d := n.definition().Set("relyingParties", r.Service.ID); encoders[n] == nil {
				root.Add(d.Set("dependencyOnly", "true"))
			} else {
				root.Add(d.Add(encoders[n]...))
			}
		}
		group.Add(policy)
	}
	note := []byte("<!-- " + heading + " -->\n")
	return append(entity.Indented(group), note...), append(entity.Indented(root), note...)
}

// scoping tells whether Shibboleth has its values with their scopes apart, and whether it would lose a scope on the way, as all but a copy does.
func (n *node) scoping() (scoped, lossy bool) {
	all := ordered([]*node{n})
	scoped = slices.ContainsFunc(all, func(n *node) bool { return n.scoped })
	return scoped, scoped && slices.ContainsFunc(all, func(n *node) bool {
		return n.offer.ID != "" && !n.scoped || n.step.Rewrites != nil || n.step.Literals != nil
	})
}

// permitValues gives nil if no value can be named.
func permitValues(w Wish, scoped bool) *xml.Element {
	values := slices.DeleteFunc(slices.Clone(w.Values), func(value string) bool { return value == "" || Live(value) })
	if len(w.Values) == 0 {
		return typed(afp, "PermitValueRule", "ANY")
	} else if len(values) == 0 {
		return nil
	}
	rule := typed(afp, "PermitValueRule", "OR")
	for _, value := range values {
		if name, scope, _ := strings.Cut(value, "@"); scoped && name != "" && scope != "" {
			rule.Add(typed(afp, "Rule", "AND").Add(typed(afp, "Rule", "Value").Set("value", name), typed(afp, "Rule", "Scope").Set("value", scope)))
		} else {
			rule.Add(typed(afp, "Rule", "Value").Set("value", value))
		}
	}
	return rule
}

func (n *node) definition() *xml.Element {
	d := typed(resolver, "AttributeDefinition", "Simple").Set("id", n.id)
	var inputs []string
	if n.offer.Connector != "" {
		return d.Add(resolver.New("InputDataConnector").Set("ref", n.offer.Connector).Set("attributeNames", shibbolethID(n.offer.ID)))
	} else if n.offer.ID != "" {
		inputs = append(inputs, shibbolethID(n.offer.ID))
	}
	for _, input := range n.inputs {
		inputs = append(inputs, input.id)
	}
	for _, id := range slices.Compact(slices.Sorted(slices.Values(inputs))) {
		d.Add(resolver.New("InputAttributeDefinition").Set("ref", id))
	}
	for _, r := range n.step.Rewrites {
		d.SetName(xsiType, "Mapped").Add(resolver.New("ValueMap").Add(resolver.Leaf("ReturnValue", javaReplacement(r.Into)), resolver.Leaf("SourceValue", r.Pattern)))
	}
	if literals := n.step.Literals; literals != nil {
		template := literals[0]
		for i, id := range inputs {
			template += "${" + id + "}" + literals[i+1]
		}
		// A template fails where its inputs differ in their number of values, and would take the whole login with it.
		d.SetName(xsiType, "Template").Set("propagateResolutionExceptions", "false").Add(resolver.Leaf("Template", template))
	}
	return d
}
