package saml

import (
	"slices"
	"strings"

	"github.com/fedhub/fedhub/internal/attribute"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

// nameIDSources gives the attribute that each format of NameID is made of. A NameID thereby
// passes the same release and consent as any attribute.
var nameIDSources = map[saml.Format]attribute.Name{
	saml.FormatTransient:  "",
	saml.FormatPersistent: attribute.TargetedID,
	// A service takes this for who the person is, so it must be an address that only their own home can assert.
	saml.FormatEmail: attribute.OwnMail,
}

func (p *Provider) nameIDSource(service *entity.Entity, format saml.Format) attribute.Name {
	if format == saml.FormatEmail && p.Peers[service.ID].AnyMailAsNameID {
		return attribute.Mail
	}
	return nameIDSources[format]
}

// chooseFormat follows the request, or else the order in the service's metadata.
func chooseFormat(service *entity.Entity, policy *saml.NameIDPolicy) (saml.Format, *saml.StatusError) {
	if policy != nil && policy.SPNameQualifier != "" && policy.SPNameQualifier != service.ID {
		return "", requesterError(saml.InvalidNameIDPolicy, "An identifier is issued only in the service's own name.")
	}
	if policy != nil && policy.Format != "" && policy.Format != saml.FormatUnspecified {
		if _, supported := nameIDSources[policy.Format]; !supported {
			return "", requesterError(saml.InvalidNameIDPolicy, "The formats are transient, persistent and emailAddress.")
		}
		return policy.Format, nil
	}
	for _, format := range service.SP.Formats {
		if _, supported := nameIDSources[format]; supported {
			return format, nil
		}
	}
	return saml.FormatTransient, nil
}

// identifierFor answers subject-id:req. For "any", it gives the one that tells the least.
var identifierFor = map[string]attribute.Name{
	"subject-id":  attribute.SubjectID,
	"pairwise-id": attribute.PairwiseID,
	"any":         attribute.PairwiseID,
}

// wish is a known attribute that a service's metadata requests, and the name that it expects.
type wish struct {
	attribute.Request
	as saml.Attribute
}

func wishes(service *entity.Entity, setIndex *int) (all []wish, ok bool) {
	set, found := entity.Choose(service.SP.AttributeSets, setIndex)
	if !found && setIndex != nil {
		return nil, false
	}
	for _, requested := range set.Requested {
		d := attribute.Lookup(requested.Name)
		if d == nil {
			continue
		}
		w := wish{Request: attribute.Request{Name: d.Name}, as: standardName(d)}
		// A urn:mace name is SAML 1's, and stands for the OID in SAML 2.
		if requested.Name != d.URI && !strings.HasPrefix(requested.Name, "urn:mace:") {
			w.as.Name, w.as.NameFormat = requested.Name, requested.NameFormat
		}
		for _, value := range requested.Values {
			w.Values = append(w.Values, value.Text)
		}
		all = append(all, w)
	}
	for _, need := range service.Values(entity.SubjectIDRequired) {
		if name, known := identifierFor[need]; known {
			all = append(all, wish{attribute.Request{Name: name, Essential: true}, standardName(name.Definition())})
		}
	}
	return all, true
}

func standardName(d *attribute.Definition) saml.Attribute {
	return saml.NewAttribute(d.URI, string(d.Name))
}

// requestedAttributes lists what the service is to get. The source of the NameID is essential
// only if the request itself names the format; metadata states a preference.
func (p *Provider) requestedAttributes(service *entity.Entity, to reply, policy *saml.NameIDPolicy) ([]attribute.Request, *saml.StatusError) {
	all, ok := wishes(service, to.AttributeSet)
	if !ok {
		return nil, requesterError(saml.RequestUnsupported, "The AttributeConsumingServiceIndex is not in the service's metadata.")
	}
	var requests []attribute.Request
	for _, w := range all {
		requests = append(requests, w.Request)
	}
	if source := p.nameIDSource(service, to.Format); source != "" {
		requests = append(requests, attribute.Request{Name: source, Essential: policy != nil && policy.Format == to.Format})
	}
	return requests, nil
}

// encode gives the released attributes under the names that the service asked for.
func (p *Provider) encode(service *entity.Entity, to reply, released attribute.Set) []saml.Attribute {
	all, _ := wishes(service, to.AttributeSet)
	var encoded []saml.Attribute
	for _, w := range all {
		values := released[w.Name]
		if len(values) == 0 || slices.ContainsFunc(encoded, func(a saml.Attribute) bool { return a.Name == w.as.Name }) {
			continue
		}
		w.as.Values = saml.Texts(values...)
		if w.Name == attribute.TargetedID {
			w.as.Values[0].NameID = p.nameID(service, saml.FormatPersistent, released)
		}
		encoded = append(encoded, w.as)
	}
	return encoded
}

func (p *Provider) nameID(service *entity.Entity, format saml.Format, released attribute.Set) *saml.NameID {
	value := released.First(p.nameIDSource(service, format))
	if value == "" {
		format, value = saml.FormatTransient, saml.NewID()
	}
	if format == saml.FormatEmail {
		return &saml.NameID{Format: format, Value: value}
	}
	return &saml.NameID{Format: format, Value: value, NameQualifier: p.Self.ID, SPNameQualifier: service.ID}
}
