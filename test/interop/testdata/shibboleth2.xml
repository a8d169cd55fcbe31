<SPConfig xmlns="urn:mace:shibboleth:3.0:native:sp:config" xmlns:md="urn:oasis:names:tc:SAML:2.0:metadata">
  <UnixListener address="{{.Dir}}/run/shibd.sock"/>
  <ApplicationDefaults entityID="{{.URL}}/sp" signing="{{.Decrypt}}"
      {{if .Decrypt}}requireConfidentiality="false" requireTransportAuth="false"{{end}}>
    <Sessions cookieProps="http" handlerSSL="false" redirectLimit="exact" relayState="ss:mem">
      {{if .SSO}}{{.SSO}}{{else}}<SSO {{if .Direct}}discoveryProtocol="SAMLDS" discoveryURL="{{.Hub}}/discovery"{{else}}entityID="{{.Hub}}/saml/{{or .Face "idp"}}/metadata"{{end}}
           {{if .Decrypt}}outgoingBindings="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST"{{end}}>SAML2</SSO>{{end}}
      <Logout>SAML2 Local</Logout>
      <Handler type="Session" Location="/Session" contentType="application/json" showAttributeValues="true"/>
      <Handler type="MetadataGenerator" Location="/Metadata" signing="false">
        <md:AttributeConsumingService index="1">
          <md:ServiceName xml:lang="en">{{or .Name "Field Notes"}}</md:ServiceName>
          {{range .Requests}}<md:RequestedAttribute Name="{{.}}"/>{{else}}
          <md:RequestedAttribute Name="urn:oid:0.9.2342.19200300.100.1.3"/>
          <md:RequestedAttribute Name="urn:oid:2.16.840.1.113730.3.1.241"/>
          <md:RequestedAttribute Name="urn:oid:1.3.6.1.4.1.5923.1.1.1.6"/>
          <md:RequestedAttribute Name="urn:oid:1.3.6.1.4.1.5923.1.1.1.9"/>
          <md:RequestedAttribute Name="urn:oid:1.3.6.1.4.1.25178.4.1.11"/>
          <md:RequestedAttribute Name="urn:oasis:names:tc:SAML:attribute:pairwise-id"/>{{end}}
        </md:AttributeConsumingService>
        {{if .Registers}}<mdui:UIInfo xmlns:mdui="urn:oasis:names:tc:SAML:metadata:ui"><mdui:DisplayName xml:lang="en">{{or .Name "Field Notes"}}</mdui:DisplayName></mdui:UIInfo>
        <md:Organization>
          <md:OrganizationName xml:lang="en">Field Station</md:OrganizationName>
          <md:OrganizationDisplayName xml:lang="en">Field Station</md:OrganizationDisplayName>
          <md:OrganizationURL xml:lang="en">https://field.example/</md:OrganizationURL>
        </md:Organization>
        <md:ContactPerson contactType="technical"><md:EmailAddress>mailto:tech@field.example</md:EmailAddress></md:ContactPerson>{{end}}
      </Handler>
    </Sessions>
    <Errors supportContact="admin@sp.example"/>
    {{if .Pasted}}{{.Pasted}}{{else}}<MetadataProvider validate="true" {{.Provider}}>
      {{if .Signer}}<MetadataFilter type="RequireValidUntil" maxValidityInterval="2419200"/>
      <MetadataFilter type="Signature" certificate="{{.Signer}}"/>{{end}}
    </MetadataProvider>{{end}}
    <AttributeExtractor type="XML" path="/etc/shibboleth/attribute-map.xml"/>
    <AttributeExtractor type="XML" path="{{.Dir}}/attributes.xml"/>
    <AttributeResolver type="Query" subjectMatch="true"/>
    <AttributeFilter type="XML" path="/etc/shibboleth/attribute-policy.xml"/>
    <CredentialResolver type="File" {{if not .Decrypt}}use="signing"{{end}} key="{{.Dir}}/peer.key" certificate="{{.Dir}}/peer.crt"/>
  </ApplicationDefaults>
  <SecurityPolicyProvider type="XML" path="/etc/shibboleth/security-policy.xml"/>
  <ProtocolProvider type="XML" path="/etc/shibboleth/protocols.xml"/>
</SPConfig>
