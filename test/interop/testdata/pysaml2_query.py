"""Asks for mail, or for a decision, with pysaml2: pysaml2_query.py FOLDER ENTITYID HANDLE [RESOURCE ACTION...]

The folder holds peer.key, peer.crt and the hub's metadata, hub.xml. A decision is also saved
there, as answer.xml.
"""
import sys

from saml2 import BINDING_SOAP, saml, soap, validate, xmldsig
from saml2.client import Saml2Client
from saml2.config import SPConfig

folder, entity_id, handle, *question = sys.argv[1:]
client = Saml2Client(SPConfig().load({
    "entityid": entity_id,
    "key_file": f"{folder}/peer.key",
    "cert_file": f"{folder}/peer.crt",
    "metadata": {"local": [f"{folder}/hub.xml"]},
    "xmlsec_binary": "/usr/bin/xmlsec1",
    "verify_ssl_cert": False,  # it is the signature on the answer that counts
    "service": {"sp": {"want_response_signed": True}},
}))
(hub,) = client.metadata.keys()
signed = {"sign": True, "sign_alg": xmldsig.SIG_RSA_SHA256, "digest_alg": xmldsig.DIGEST_SHA256}
if not question:
    print(client.do_attribute_query(hub, handle, **signed).ava["mail"])
    sys.exit()

resource, *actions = question
endpoint = client.metadata.authz_service(hub, BINDING_SOAP)[0]["location"]
_, query = client.create_authz_decision_query(
    endpoint, [saml.Action(namespace="urn:example:actions", text=action) for action in actions], resource=resource,
    subject=saml.Subject(name_id=saml.NameID(text=handle)), **signed)
answer = client.send_using_soap(query, endpoint).content
with open(f"{folder}/answer.xml", "wb") as file:
    file.write(answer)
response = client.sec.correctly_signed_response(soap.parse_soap_enveloped_saml_response(answer), require_response_signature=True)
validate.valid_instance(response)
(statement,) = response.assertion[0].authz_decision_statement
message = response.status.status_message
print(statement.decision, *(action.text for action in statement.action), message.text if message else "")
