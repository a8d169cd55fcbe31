<!-- What the stock attribute map lacks. -->
<Attributes xmlns="urn:mace:shibboleth:2.0:attribute-map">
  <Attribute id="mail" name="urn:oid:0.9.2342.19200300.100.1.3"/>
  <Attribute id="displayName" name="urn:oid:2.16.840.1.113730.3.1.241"/>
  <Attribute id="telephoneNumber" name="urn:oid:2.5.4.20"/>
  <Attribute id="external-affiliation" name="urn:oid:1.3.6.1.4.1.25178.4.1.11"/>
</Attributes>
