<!-- What the stock attribute map lacks. -->
<Attributes xmlns="urn:mace:shibboleth:2.0:attribute-map">
  <Attribute id="mail" name="urn:oid:0.9.2342.19200300.100.1.3"/>
  <Attribute id="mail" name="urn:mace:dir:attribute-def:mail"/>
  <Attribute id="displayName" name="urn:oid:2.16.840.1.113730.3.1.241"/>
  <Attribute id="telephoneNumber" name="urn:oid:2.5.4.20"/>
  <Attribute id="external-affiliation" name="urn:oid:1.3.6.1.4.1.25178.4.1.11"/>
  <Attribute id="givenName" name="urn:oid:2.5.4.42"/>
  <Attribute id="sn" name="urn:oid:2.5.4.4"/>
  <Attribute id="born" name="urn:oid:1.3.6.1.4.1.25178.1.2.3"/>
  <Attribute id="title" name="urn:oid:2.5.4.12"/>
  <Attribute id="employeeType" name="urn:oid:2.16.840.1.113730.3.1.4"/>
  <Attribute id="assurance" name="urn:oid:1.3.6.1.4.1.5923.1.1.1.11"/>
  <Attribute id="schacHomeOrganization" name="urn:oid:1.3.6.1.4.1.25178.1.2.9"/>
  <Attribute id="schacHomeOrganizationType" name="urn:oid:1.3.6.1.4.1.25178.1.2.10"/>
  <Attribute id="schacPersonalPosition" name="urn:oid:1.3.6.1.4.1.25178.1.2.13"/>
  <Attribute id="schacProjectMembership" name="urn:oid:1.3.6.1.4.1.25178.1.2.20"/>
  <Attribute id="schacProjectSpecificRole" name="urn:oid:1.3.6.1.4.1.25178.1.2.21"/>
</Attributes>
