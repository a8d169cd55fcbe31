package broker

import (
	"crypto/sha256"
	"fmt"
	"html"
	"strconv"
	"strings"

	"github.com/fedhub/fedhub/internal/registry"
	"github.com/fedhub/fedhub/internal/registry/export"
	"github.com/fedhub/fedhub/internal/trust/entity"
	"github.com/fedhub/fedhub/internal/trust/mdq"
	"github.com/fedhub/fedhub/internal/wire/saml"
)

// Setup is what an entity's software needs.
type Setup struct {
	View      string    `json:"view" jsonschema:"the base of its Metadata Query service; keep it secret"`
	Feed      string    `json:"feed"`
	Signer    string    `json:"signer" jsonschema:"the address of the certificate that signs both"`
	SHA256    string    `json:"signer_sha256"`
	Discovery string    `json:"discovery"`
	Rules     []string  `json:"rules,omitempty" jsonschema:"the addresses of an identity provider's generated files"`
	Snippets  []Snippet `json:"snippets"`
}

// Snippet is stock configuration, ready to paste.
type Snippet struct {
	ID       string `json:"id"`
	Software string `json:"software"`
	Where    string `json:"where"`
	Text     string `json:"text"`
}

// Setup describes it for an entity with some roles. A peer must not remember for long that an entity was absent, since the next login may add it.
func (b *Broker) Setup(e registry.Entity, review registry.Review) Setup {
	view, seconds := b.ViewURL(e), int(b.Answers.CacheDuration.Seconds())
	s := Setup{
		View: view, Feed: view + "/" + feedFile, Signer: b.Site.Address(mdq.SignerPath), Discovery: b.Site.Address(DiscoveryPath),
		SHA256: fmt.Sprintf("%x", sha256.Sum256(b.Answers.Publisher.Signer.Certificate)),
	}
	add := func(on bool, id, software, where, format string, args ...any) {
		if on {
			s.Snippets = append(s.Snippets, Snippet{id, software, where, fmt.Sprintf(format, args...)})
		}
	}
	sp, idp, validity := review.Has(entity.RoleSP), review.Has(entity.RoleIdP), int(b.Answers.ValidFor.Seconds())+3600
	add(sp, "shibboleth-sp-discovery", "Shibboleth SP 3", "in Sessions, in shibboleth2.xml", `<SSO discoveryProtocol="SAMLDS" discoveryURL="%s">SAML2</SSO>`, html.EscapeString(s.Discovery))
	add(sp, "shibboleth-sp", "Shibboleth SP 3", "in ApplicationDefaults", `<MetadataProvider type="MDQ" baseUrl="%s/" ignoreTransport="true"
    cacheDirectory="broker" negativeCache="false" minCacheDuration="%d" maxCacheDuration="%d">
  <MetadataFilter type="RequireValidUntil" maxValidityInterval="%d"/>
  <MetadataFilter type="Signature" certificate="signer.crt"/>
</MetadataProvider>`, html.EscapeString(view), min(seconds, 10), seconds, validity)
	add(idp, "shibboleth-idp", "Shibboleth IdP 4 and 5", "last in conf/metadata-providers.xml", `<MetadataProvider id="Broker" xsi:type="DynamicHTTPMetadataProvider"
    negativeLookupCacheDuration="PT1S" minCacheDuration="PT%dS" maxCacheDuration="PT%dS">
  <MetadataFilter xsi:type="SignatureValidation" requireSignedRoot="true" certificateFile="%%{idp.home}/credentials/signer.crt"/>
  <MetadataFilter xsi:type="RequiredValidUntil" maxValidityInterval="PT%dS"/>
  <MetadataQueryProtocol>%s/</MetadataQueryProtocol>
</MetadataProvider>`, min(seconds, 10), seconds, validity, html.EscapeString(view))
	add(idp, "shibboleth-idp-rules", "Shibboleth IdP 4 and 5", "in conf/services.xml, for the files that the agent writes; have it reload all three services. Each offer must be the ID of a definition, or name its connector, or the resolver will not load", `<!-- in shibboleth.AttributeFilterResources -->
<value>%%{idp.home}/conf/broker/%s</value>
<!-- in both shibboleth.AttributeResolverResources and shibboleth.AttributeRegistryResources -->
<value>%%{idp.home}/conf/broker/%s</value>`, export.FilterFile, export.ResolverFile)
	add(true, "simplesamlphp", "SimpleSAMLphp", "last in metadata.sources, in config.php; version 2 takes 'validateCertificate' => ['signer.crt'] in place of the fingerprint",
		`['type' => 'mdq', 'server' => %s,
 'validateFingerprint' => '%s', 'validateFingerprintAlgorithm' => 'http://www.w3.org/2001/04/xmlenc#sha256'],`, export.PHP(view), s.SHA256)
	add(idp, "simplesamlphp-hosted", "SimpleSAMLphp", "in saml20-idp-hosted.php, where it is a comment at first. Keep core:AttributeLimit in config.php: without it, a partner gets every attribute",
		`'attributes.NameFormat' => '%s',
'authproc' => [100 => ['class' => 'core:AttributeMap', 'name2oid']],`, saml.NameFormatURI)
	add(sp, "simplesamlphp-discovery", "SimpleSAMLphp", "in the service’s entry in authsources.php", `'discoURL' => %s,`, export.PHP(s.Discovery))
	add(true, "pysaml2", "pysaml2", "in its configuration", `"metadata": {"mdq": [{"url": %s, "cert": "signer.crt", "freshness_period": "PT%dS"}]},`, strconv.Quote(view), seconds)
	add(true, "connect", "The agent", "in a service beside the peer, and set the webhook to its address", `fedhub connect --view '%s' --cert signer.crt \
  --metadata DIR%s --reload COMMAND --listen 127.0.0.1:8490`, strings.ReplaceAll(view, "'", `'\''`), map[bool]string{true: " --rules DIR"}[idp])
	for _, name := range []string{export.FilterFile, export.ResolverFile, export.SimpleSAMLFile} {
		if idp {
			s.Rules = append(s.Rules, view+"/rules/"+name)
		}
	}
	return s
}
