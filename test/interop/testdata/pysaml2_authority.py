"""An attribute authority around pysaml2: pysaml2_authority.py ADDRESS FOLDER

The folder holds peer.key, peer.crt and the hub's metadata as a service provider, hub.xml.
"""
import sys
from http.server import BaseHTTPRequestHandler, HTTPServer

from saml2 import BINDING_SOAP, saml, samlp, xmldsig
from saml2.config import Config
from saml2.metadata import entity_descriptor
from saml2.server import Server

address, folder = sys.argv[1:]
base = f"http://{address}"
algorithms = {"sign_alg": xmldsig.SIG_RSA_SHA256, "digest_alg": xmldsig.DIGEST_SHA256}
config = Config().load({
    "entityid": f"{base}/metadata",
    "key_file": f"{folder}/peer.key",
    "cert_file": f"{folder}/peer.crt",
    "metadata": {"local": [f"{folder}/hub.xml"]},
    "xmlsec_binary": "/usr/bin/xmlsec1",
    "service": {"aa": {
        "endpoints": {"attribute_service": [(f"{base}/query", BINDING_SOAP)]},
        "policy": {"default": {"name_form": saml.NAME_FORMAT_URI, "fail_on_missing_requested": False}},
    }},
})
config.context = "aa"
authority = Server(config=config, stype="aa")
# Unless told otherwise, pysaml2 sends only what the hub's metadata requests of homes.
config.getattr("policy", "aa").metadata_store = None

PEOPLE = {"alice@tidewater.example": {
    "eduPersonEntitlement": ["urn:geant:vo.example:group:glaciers:role=chair", "urn:geant:hub.example:group:operators"],
    "mail": ["intruder@vo.example"],
}}


class Handler(BaseHTTPRequestHandler):
    def answer(self, body):
        self.send_response(200)
        self.send_header("Content-Type", "text/xml")
        self.end_headers()
        self.wfile.write(body.encode())

    def do_GET(self):
        self.answer(str(entity_descriptor(config)))

    def do_POST(self):
        query = authority.parse_attribute_query(self.rfile.read(int(self.headers["Content-Length"])).decode(), BINDING_SOAP).message
        name = query.subject.name_id
        if name.text in PEOPLE:
            response = authority.create_attribute_response(
                PEOPLE[name.text], query.id, None, query.issuer.text, name_id=name, sign_response=True, **algorithms)
        else:
            response = authority.create_error_response(query.id, None, (samlp.STATUS_UNKNOWN_PRINCIPAL, name.text), sign=True, **algorithms)
        self.answer(authority.apply_binding(BINDING_SOAP, str(response), response=True, sign=False)["data"])


host, port = address.split(":")
HTTPServer((host, int(port)), Handler).serve_forever()
