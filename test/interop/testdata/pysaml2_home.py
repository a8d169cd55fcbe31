"""A home around pysaml2, with a password form and an attribute authority: pysaml2_home.py ADDRESS FOLDER FEED SIGNER

The folder holds peer.key and peer.crt. The home knows services only from the signed feed, and sends each what its metadata
requests. Its authority has a newer title than its login, so that a test can tell which of the two an attribute came from.
"""
import sys
import time
from html import escape
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

from saml2 import BINDING_HTTP_POST as POST, BINDING_HTTP_REDIRECT as REDIRECT, BINDING_SOAP, saml, samlp, xmldsig
from saml2.config import IdPConfig
from saml2.metadata import entity_descriptor
from saml2.server import Server

address, folder, feed, signer = sys.argv[1:]
base = f"http://{address}"
algorithms = {"sign_alg": xmldsig.SIG_RSA_SHA256, "digest_alg": xmldsig.DIGEST_SHA256}
policy = {"default": {"name_form": saml.NAME_FORMAT_URI, "fail_on_missing_requested": False}}
ALICE = {
    "displayName": ["Alice North"], "mail": ["alice@north.example"], "title": ["Lecturer"],
    "eduPersonPrincipalName": ["alice@north.example"], "eduPersonScopedAffiliation": ["staff@north.example"],
}
handles = {}


def configure(metadata):
    return IdPConfig().load({
        "entityid": f"{base}/metadata",
        "key_file": f"{folder}/peer.key",
        "cert_file": f"{folder}/peer.crt",
        "metadata": metadata,
        "xmlsec_binary": "/usr/bin/xmlsec1",
        "organization": {"name": [("North", "en")], "display_name": [("University of the North", "en")], "url": [("https://north.example/", "en")]},
        "contact_person": [{"contact_type": "technical", "email_address": ["mailto:tech@north.example"]}],
        "service": {
            "idp": {"endpoints": {"single_sign_on_service": [(f"{base}/sso", REDIRECT)]}, "policy": policy, "scope": ["north.example"]},
            "aa": {"endpoints": {"attribute_service": [(f"{base}/query", BINDING_SOAP)]}, "policy": policy},
        },
    })


def load():
    return Server(config=configure({"remote": [{"url": feed, "cert": signer}]}))


def with_feed(work):
    """Tries again while the adaptor is still signing the feed that has a new service."""
    for tries_left in range(40, -1, -1):
        try:
            return work(load())
        except Exception:
            if not tries_left:
                raise
            time.sleep(0.25)


class Handler(BaseHTTPRequestHandler):
    def answer(self, body, media_type="text/html"):
        self.send_response(200)
        self.send_header("Content-Type", media_type)
        self.end_headers()
        self.wfile.write(body.encode())

    def do_GET(self):
        if urlsplit(self.path).path == "/metadata":
            self.answer(str(entity_descriptor(configure({}))), "text/xml")
        else:
            self.answer(f'<h1>University of the North</h1><form method="post" action="{escape(self.path)}">'
                        '<input name="username" autofocus><input name="password" type="password"><button>Log in</button></form>')

    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"])).decode()
        if self.path == "/query":
            self.answer(self.query(load(), body), "text/xml")
        elif dict(parse_qsl(body)) == {"username": "alice", "password": "correct horse"}:
            self.answer(with_feed(lambda home: self.sign_on(home, dict(parse_qsl(urlsplit(self.path).query)))))
        else:
            self.send_error(403)

    def sign_on(self, home, query):
        reply = home.response_args(home.parse_authn_request(query["SAMLRequest"], REDIRECT).message)
        name = home.ident.transient_nameid("alice", reply["sp_entity_id"])
        handles[name.text] = reply["sp_entity_id"]
        response = home.create_authn_response(
            dict(ALICE), name_id=name, authn={"class_ref": saml.AUTHN_PASSWORD_PROTECTED}, sign_assertion=True, **reply, **algorithms)
        return home.apply_binding(POST, str(response), reply["destination"], query.get("RelayState", ""), response=True)["data"]

    def query(self, home, body):
        query = home.parse_attribute_query(body, BINDING_SOAP).message
        name, service = query.subject.name_id, query.issuer.text
        if handles.get(name.text) == service:
            response = home.create_attribute_response(
                {**ALICE, "title": ["Professor"]}, query.id, None, service, name_id=name, sign_response=True, **algorithms)
        else:
            response = home.create_error_response(query.id, None, (samlp.STATUS_UNKNOWN_PRINCIPAL, ""), sign=True, **algorithms)
        return home.apply_binding(BINDING_SOAP, str(response), response=True, sign=False)["data"]


host, port = address.split(":")
ThreadingHTTPServer((host, int(port)), Handler).serve_forever()
