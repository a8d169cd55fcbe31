package export

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/attribute/convert"
	"github.com/fedhub/fedhub/internal/platform/secret"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/xml"
)

var (
	afp      = xml.Namespace{URI: "urn:mace:shibboleth:2.0:afp"}
	resolver = xml.Namespace{URI: "urn:mace:shibboleth:2.0:resolver"}
	xsiType  = xml.Namespace{Prefix: "xsi", URI: "http://www.w3.org/2001/XMLSchema-instance"}.Name("type")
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
	for _, r := range releases {
		if Live(r.Service.ID) {
			continue
		}
		policy := afp.New("AttributeFilterPolicy").Set("id", "fedhub_"+secret.Hash(r.Service.ID)[:12]).Add(typed(afp, "PolicyRequirementRule", "Requester").Set("value", r.Service.ID))
		encoders := make(map[*node]*xml.Element)
		var converted []*node
		for i, w := range r.Given {
			source, permit := r.sources[i], permitValues(w)
			if permit == nil || Live(w.URI) {
				continue
			}
			id := shibbolethID(source.inputs[0].offered)
			if !source.inputs[0].own {
				id, converted = source.id, append(converted, source)
				encoders[source] = typed(resolver, "AttributeEncoder", "SAML2String").Set("name", w.URI).Set("encodeType", "false")
			}
			policy.Add(afp.New("AttributeRule").Set("attributeID", id).Add(permit))
		}
		for _, n := range ordered(converted) {
			if d := n.definition(); encoders[n] == nil {
				root.Add(d.Set("dependencyOnly", "true"))
			} else {
				root.Add(d.Add(encoders[n]))
			}
		}
		group.Add(policy)
	}
	note := []byte("<!-- " + heading + " -->\n")
	return append(entity.Indented(group), note...), append(entity.Indented(root), note...)
}

// permitValues gives nil if no value can be named.
func permitValues(w Wish) *xml.Element {
	values := slices.DeleteFunc(slices.Clone(w.Values), func(value string) bool { return value == "" || Live(value) })
	if len(w.Values) == 0 {
		return typed(afp, "PermitValueRule", "ANY")
	} else if len(values) == 0 {
		return nil
	}
	rule := typed(afp, "PermitValueRule", "OR")
	for _, value := range values {
		rule.Add(typed(afp, "Rule", "Value").Set("value", value))
	}
	return rule
}

func (n *node) definition() *xml.Element {
	d := typed(resolver, "AttributeDefinition", "Simple").Set("id", n.id)
	inputs := []string{shibbolethID(n.offered)}
	if n.offered == "" {
		inputs = nil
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
