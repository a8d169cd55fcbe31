-- +goose Up

-- The role that a key is limited to, or ''.
ALTER TABLE api_keys ADD COLUMN object TEXT NOT NULL DEFAULT '';

-- It changes with all that nodes keep in memory: published entities, their terms and their rule sets.
CREATE TABLE registry_changes (mark TEXT NOT NULL);
INSERT INTO registry_changes (mark) VALUES ('first');

CREATE TABLE entities (
    id         TEXT PRIMARY KEY,
    entity_id  TEXT NOT NULL,
    name       TEXT NOT NULL,
    latest     BIGINT NOT NULL,
    published  BIGINT NOT NULL, -- the version, or 0
    view_token TEXT NOT NULL,
    challenge  TEXT NOT NULL,
    standing   TEXT NOT NULL,
    terms      TEXT NOT NULL,
    changed_at BIGINT NOT NULL,
    noticed    TEXT NOT NULL    -- the hash of what its partners were last told of
);
-- Several may claim an entityID, so that none can reserve it without a proof.
CREATE UNIQUE INDEX entities_published ON entities (entity_id) WHERE published > 0;
CREATE INDEX entities_order ON entities (entity_id, id);

CREATE TABLE entity_versions (
    entity   TEXT NOT NULL REFERENCES entities (id),
    number   BIGINT NOT NULL,
    document BYTEA NOT NULL, -- as it was sent; empty if another source has the metadata
    about    TEXT NOT NULL,
    PRIMARY KEY (entity, number)
);

-- What outlasts a registration: the hash of a compromised key, or 'approval' if an operator must decide.
CREATE TABLE entity_bars (
    entity_id TEXT NOT NULL,
    bar       TEXT NOT NULL,
    PRIMARY KEY (entity_id, bar)
);

CREATE TABLE rule_sets (
    owner    TEXT NOT NULL REFERENCES entities (id),
    target   TEXT NOT NULL, -- an entityID or a category
    origin   TEXT NOT NULL, -- the source schema
    text     TEXT NOT NULL,
    wishes   TEXT NOT NULL, -- the hash of what the service asked for then; '' for a category
    outdated BOOLEAN NOT NULL,
    saved_at BIGINT NOT NULL,
    PRIMARY KEY (owner, target, origin)
);

CREATE TABLE pairs (
    sp          TEXT NOT NULL REFERENCES entities (id),
    idp         TEXT NOT NULL REFERENCES entities (id),
    sp_approved BOOLEAN NOT NULL,
    agreed      TEXT NOT NULL,   -- what the identity provider has approved, or null
    told        TEXT NOT NULL,   -- the state that was last acted on
    told_at     BIGINT NOT NULL,
    created_at  BIGINT NOT NULL,
    PRIMARY KEY (sp, idp)
);
CREATE INDEX pairs_idp ON pairs (idp, sp);

-- Those who want mail when a pair is decided.
CREATE TABLE pair_watchers (
    sp         TEXT NOT NULL,
    idp        TEXT NOT NULL,
    mail       TEXT NOT NULL,
    expires_at BIGINT NOT NULL,
    PRIMARY KEY (sp, idp, mail)
);

CREATE TABLE pushes (
    entity TEXT PRIMARY KEY,
    turn   TEXT NOT NULL, -- changes with each piece of news
    tries  BIGINT NOT NULL,
    due_at BIGINT NOT NULL,
    fault  TEXT NOT NULL
);

CREATE TABLE broker_logins (
    id         TEXT PRIMARY KEY,
    challenge  TEXT NOT NULL, -- the request to the home that is open, or ''
    state      TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX broker_logins_challenge ON broker_logins (challenge);
CREATE INDEX broker_logins_expiry ON broker_logins (expires_at);
