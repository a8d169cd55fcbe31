package profile

// Code names a kind of finding. Scripts rely on the codes, so none is ever renamed.
type Code string

// The codes.
const (
	CodeDocument             Code = "document"
	CodeSchema               Code = "schema"
	CodeEmpty                Code = "empty"
	CodeUnsound              Code = "unsound"
	CodeExpired              Code = "expired"
	CodeDuplicate            Code = "duplicate"
	CodeFeedPublication      Code = "feed-publication"
	CodeFeedValidity         Code = "feed-validity"
	CodeFeedRegistrars       Code = "feed-registrars"
	CodeEntityID             Code = "entity-id"
	CodeRegistrationMissing  Code = "registration-missing"
	CodeExtensionRepeated    Code = "extension-repeated"
	CodeOrganizationMissing  Code = "organization-missing"
	CodeContactMissing       Code = "contact-missing"
	CodeContactTechnical     Code = "contact-technical"
	CodeContactAddress       Code = "contact-address"
	CodeSAML2Missing         Code = "saml2-missing"
	CodeRoleRepeated         Code = "role-repeated"
	CodeBindingMissing       Code = "binding-missing"
	CodeEndpointNotHTTPS     Code = "endpoint-not-https"
	CodeIndexRepeated        Code = "index-repeated"
	CodeKeyMissing           Code = "key-missing"
	CodeEncryptionKeyMissing Code = "encryption-key-missing"
	CodeKeyUnreadable        Code = "key-unreadable"
	CodeKeySeveral           Code = "key-several"
	CodeKeyWeak              Code = "key-weak"
	CodeCertificateExpired   Code = "certificate-expired"
	CodeScopeMissing         Code = "scope-missing"
	CodeScopeNotDomain       Code = "scope-not-domain"
	CodeScopeRegexp          Code = "scope-regexp"
	CodeScopeCase            Code = "scope-case"
	CodeAttributeName        Code = "attribute-name"
	CodeDisplayNameMissing   Code = "display-name-missing"
	CodeLogoMissing          Code = "logo-missing"
	CodePrivacyMissing       Code = "privacy-missing"
	CodeCategoryMisspelt     Code = "category-misspelt"
	CodeCategoryResearch     Code = "category-research"
	CodeCategoryAccess       Code = "category-access"
	CodeCategoryConduct      Code = "category-conduct"
	CodeSirtfi               Code = "sirtfi"
)

type rule struct {
	severities [3]Severity // in saml2int, edugain and fedurus
	fix        string
}

var (
	alwaysError   = [3]Severity{Error, Error, Error}
	alwaysWarning = [3]Severity{Warning, Warning, Warning}
)

var rules = map[Code]rule{
	CodeDocument:             {alwaysError, "Mend the XML, or download the file again."},
	CodeSchema:               {alwaysError, "Mend the element as the SAML metadata schema requires; software that validates refuses the whole feed."},
	CodeEmpty:                {alwaysError, "Fill it in, or remove the element; Shibboleth refuses the whole feed."},
	CodeUnsound:              {alwaysError, "Generate the metadata again from the software that it describes."},
	CodeExpired:              {alwaysError, "Fetch current metadata, or set a later validUntil."},
	CodeDuplicate:            {alwaysError, "Keep one of the two; consumers differ in which they believe."},
	CodeFeedPublication:      {[3]Severity{silent, Error, silent}, "Add mdrpi:PublicationInfo with a publisher and a creationInstant that is not in the future."},
	CodeFeedValidity:         {[3]Severity{silent, Error, silent}, "Set validUntil 5 to 28 days after creationInstant, and any cacheDuration to 1 to 6 hours."},
	CodeFeedRegistrars:       {[3]Severity{silent, Warning, silent}, "Send eduGAIN only the entities that your federation has registered."},
	CodeEntityID:             {alwaysError, "Use an https URL in a domain that you control, with no spaces."},
	CodeRegistrationMissing:  {[3]Severity{silent, Error, Warning}, "Have the federation add mdrpi:RegistrationInfo; a source's registrar setting does that."},
	CodeExtensionRepeated:    {[3]Severity{Warning, Error, Warning}, "Merge the elements into one."},
	CodeOrganizationMissing:  {[3]Severity{Warning, Error, Warning}, "Add an Organization with a name, a display name and a URL."},
	CodeContactMissing:       {alwaysError, "Add a technical ContactPerson with an EmailAddress."},
	CodeContactTechnical:     {[3]Severity{Error, silent, Warning}, "Add a technical ContactPerson with an EmailAddress."},
	CodeContactAddress:       {[3]Severity{Warning, Error, Warning}, "Write the address as mailto:name@example.org."},
	CodeSAML2Missing:         {alwaysError, "Upgrade the software, and list the SAML 2.0 protocol in protocolSupportEnumeration."},
	CodeRoleRepeated:         {alwaysError, "Merge the two; consumers differ in which they use."},
	CodeBindingMissing:       {alwaysError, "Add an endpoint with that binding."},
	CodeEndpointNotHTTPS:     {alwaysError, "Serve the endpoint over TLS, and publish its https address."},
	CodeIndexRepeated:        {alwaysWarning, "Give each its own index, and make at most one the default."},
	CodeKeyMissing:           {alwaysError, "Add a KeyDescriptor with the signing certificate."},
	CodeEncryptionKeyMissing: {[3]Severity{Error, Warning, Warning}, "Add a KeyDescriptor with an RSA certificate, so that assertions can be encrypted."},
	CodeKeyUnreadable:        {alwaysError, "Paste the certificate's base64 again, without its BEGIN and END lines."},
	CodeKeySeveral:           {alwaysError, "Give each key a KeyDescriptor of its own, and leave out issuers' certificates."},
	CodeKeyWeak:              {alwaysError, "Roll over to an RSA key of 2048 bits or more (3072 for a new one), or to ECDSA on P-256 or larger."},
	CodeCertificateExpired:   {alwaysWarning, "Issue a new certificate for the same key; some software refuses an expired one."},
	CodeScopeMissing:         {alwaysError, "Add a shibmd:Scope with the institution's domain to the Extensions."},
	CodeScopeNotDomain:       {alwaysError, "Use a DNS domain that the institution owns."},
	CodeScopeRegexp:          {[3]Severity{Error, Warning, Error}, "List each domain as a Scope of its own."},
	CodeScopeCase:            {alwaysWarning, "Write the scope in lower case; some software compares it exactly."},
	CodeAttributeName:        {alwaysWarning, "Use the urn:oid or http(s) name, with the NameFormat urn:oasis:names:tc:SAML:2.0:attrname-format:uri."},
	CodeDisplayNameMissing:   {[3]Severity{Error, Warning, Warning}, "Add an mdui:DisplayName."},
	CodeLogoMissing:          {[3]Severity{Error, silent, silent}, "Add an mdui:Logo."},
	CodePrivacyMissing:       {[3]Severity{Error, Warning, Warning}, "Add an mdui:PrivacyStatementURL."},
	CodeCategoryMisspelt:     {alwaysWarning, "Write the URI exactly; any other spelling is another category."},
	CodeCategoryResearch:     {alwaysError, "Add what Research and Scholarship demands, or drop the category."},
	CodeCategoryAccess:       {alwaysError, "Add what the access category demands, or drop it."},
	CodeCategoryConduct:      {alwaysError, "Add what the Code of Conduct demands, or drop the category."},
	CodeSirtfi:               {alwaysError, "Add what Sirtfi demands, or drop the claim."},
}
