"""A web server around pysaml2: pysaml2_peer.py idp|sp ADDRESS FOLDER plain|encrypted

The folder holds peer.key, peer.crt and the hub's metadata, hub.xml, or else broker.py with the line that the registry shows.
"""
import json
import os
import sys
from ast import literal_eval
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

from saml2 import BINDING_HTTP_POST as POST, BINDING_HTTP_REDIRECT as REDIRECT, saml, xmldsig
from saml2.client import Saml2Client
from saml2.config import IdPConfig, SPConfig
from saml2.metadata import entity_descriptor
from saml2.response import StatusError
from saml2.server import Server

role, address, folder, mode = sys.argv[1:]
base, encrypted = f"http://{address}", mode == "encrypted"
pair = {"key_file": f"{folder}/peer.key", "cert_file": f"{folder}/peer.crt"}
settings = {
    **pair,
    "entityid": f"{base}/metadata",
    "name": "Python service",
    "metadata": {"local": [f"{folder}/hub.xml"]},
    "xmlsec_binary": "/usr/bin/xmlsec1",
    "encryption_keypairs": [pair] if encrypted and role == "sp" else None,
}
if os.path.exists(f"{folder}/broker.py"):
    with open(f"{folder}/broker.py") as pasted:
        settings.update(
            literal_eval("{" + pasted.read() + "}"),
            organization={"name": [("Python", "en")], "display_name": [("Python", "en")], "url": [("https://python.example/", "en")]},
            contact_person=[{"contact_type": "technical", "email_address": ["mailto:tech@python.example"]}])
algorithms = {"signing_algorithm": xmldsig.SIG_RSA_SHA256, "digest_algorithm": xmldsig.DIGEST_SHA256}
if role == "idp":
    settings["service"] = {"idp": {
        **algorithms,
        "endpoints": {"single_sign_on_service": [(f"{base}/sso", REDIRECT)]},
        "policy": {"default": {"name_form": saml.NAME_FORMAT_URI, "fail_on_missing_requested": False}},
        "scope": ["python.example"],
    }}
    peer = Server(config=IdPConfig().load(settings))
else:
    settings["service"] = {"sp": {
        **algorithms,
        "authn_requests_signed": encrypted,
        "endpoints": {"assertion_consumer_service": [(f"{base}/acs", POST)]},
        "name_id_policy_format": saml.NAMEID_FORMAT_PERSISTENT,
        "optional_attributes": ["eduPersonScopedAffiliation"],
        "required_attributes": ["mail", "eduPersonPrincipalName"],
        "want_assertions_signed": True,
        "want_response_signed": True,
    }}
    peer = Saml2Client(SPConfig().load(settings))

BOB = {
    "eduPersonPrincipalName": ["bob@python.example"],
    "eduPersonScopedAffiliation": ["student@python.example", "faculty@elsewhere.example"],
    "givenName": ["Bob"],
    "mail": ["bob@mail.example"],
}
outstanding = {}


class Handler(BaseHTTPRequestHandler):
    def answer(self, body, media_type="text/plain", status=200, headers=()):
        self.send_response(status)
        for name, value in (("Content-Type", media_type), *headers):
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body.encode())

    def do_GET(self):
        target = urlsplit(self.path)
        if target.path == "/metadata":
            self.answer(str(entity_descriptor(peer.config)))
        elif target.path == "/login":
            extra = {"is_passive": "true"} if target.query == "passive" else dict(parse_qsl(target.query))
            request_id, redirect = peer.prepare_for_authenticate(relay_state="/after", **extra)
            outstanding[request_id] = "/after"
            self.answer("", status=303, headers=redirect["headers"])
        else:
            self.sign_on(dict(parse_qsl(target.query)))

    def sign_on(self, query):
        reply = peer.response_args(peer.parse_authn_request(query["SAMLRequest"], REDIRECT).message)
        response = peer.create_authn_response(
            BOB, userid="bob", authn={"class_ref": saml.AUTHN_PASSWORD_PROTECTED},
            sign_assertion=True, sign_response=encrypted, encrypt_assertion=encrypted, **reply)
        form = peer.apply_binding(POST, str(response), reply["destination"], query.get("RelayState", ""), response=True)
        self.answer(form["data"], "text/html")

    def do_POST(self):
        form = dict(parse_qsl(self.rfile.read(int(self.headers["Content-Length"])).decode()))
        try:
            response = peer.parse_authn_request_response(form["SAMLResponse"], POST, outstanding)
        except StatusError as refusal:
            self.answer(type(refusal).__name__)
        else:
            self.answer(json.dumps([response.ava, response.name_id.format, response.name_id.text, form["RelayState"]]))


host, port = address.split(":")
HTTPServer((host, int(port)), Handler).serve_forever()
