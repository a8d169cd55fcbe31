"""Prints the entities that pysaml2 finds: pysaml2_metadata.py mdq|remote URL CERT ENTITYID...

Each document must be signed with the certificate, and pass pysaml2's own check of the schema.
"""
import sys

from saml2 import config, validate
from saml2.attribute_converter import ac_factory
from saml2.mdstore import MetadataStore

kind, url, cert, *wanted = sys.argv[1:]
settings = config.Config()
settings.xmlsec_binary = "/usr/bin/xmlsec1"
store = MetadataStore(ac_factory(), settings)
store.imp({kind: [{"url": url, "cert": cert}]})
(source,) = store.metadata.values()
for entity_id in wanted:
    found = source[entity_id]
    validate.valid_instance(source.entities_descr or source.entity_descr)
    print(found["entity_id"])
