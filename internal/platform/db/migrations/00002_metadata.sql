-- +goose Up
CREATE TABLE source_acceptances (
    source      TEXT PRIMARY KEY,
    from_count  BIGINT NOT NULL,
    to_count    BIGINT NOT NULL,
    accepted_at BIGINT NOT NULL
);

-- What federations have published to the metadata service, byte for byte. entity_id is
-- empty for an aggregate.
CREATE TABLE mds_documents (
    id           TEXT PRIMARY KEY,
    federation   TEXT NOT NULL,
    entity_id    TEXT NOT NULL,
    edition      TEXT NOT NULL,
    published_at BIGINT NOT NULL,
    UNIQUE (federation, entity_id)
);

CREATE TABLE mds_chunks (
    document TEXT NOT NULL REFERENCES mds_documents (id) ON DELETE CASCADE,
    number   BIGINT NOT NULL,
    content  BYTEA NOT NULL,
    PRIMARY KEY (document, number)
);

-- An entityID belongs to the federation that published it first.
CREATE TABLE mds_claims (
    entity_id   TEXT PRIMARY KEY,
    federation  TEXT NOT NULL,
    document    TEXT NOT NULL REFERENCES mds_documents (id) ON DELETE CASCADE,
    valid_until BIGINT NOT NULL
);
CREATE INDEX mds_claims_document ON mds_claims (document);

-- When a federation last changed one entity, which an earlier aggregate must not undo.
CREATE TABLE mds_amendments (
    federation TEXT PRIMARY KEY,
    amended_at BIGINT NOT NULL
);

-- One row, whose mark changes with every publication, so that nodes notice cheaply.
CREATE TABLE mds_changes (
    mark TEXT NOT NULL
);
INSERT INTO mds_changes (mark) VALUES ('none');
