-- +goose Up

-- Logins under way and consents are in a form that does not say what was agreed. People are asked again.
DELETE FROM attempts;
DELETE FROM logins;
DELETE FROM sign_ons;
DROP TABLE consents;

CREATE TABLE consents (
    person    TEXT NOT NULL REFERENCES people (id),
    service   TEXT NOT NULL,
    agreement TEXT NOT NULL,
    given_at  BIGINT NOT NULL,
    PRIMARY KEY (person, service)
);

CREATE TABLE retired_pseudonyms (
    value      TEXT PRIMARY KEY,
    person     TEXT NOT NULL REFERENCES people (id),
    service    TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    retired_at BIGINT NOT NULL
);

-- What a home said at a person's last login.
CREATE TABLE home_attributes (
    id         TEXT PRIMARY KEY,
    person     TEXT NOT NULL REFERENCES people (id),
    subject    TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX home_attributes_person ON home_attributes (person);
CREATE INDEX home_attributes_expiry ON home_attributes (expires_at);

-- An attribute source's answer, while it may be used again.
CREATE TABLE source_answers (
    id         TEXT PRIMARY KEY,
    person     TEXT NOT NULL,
    answer     TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX source_answers_expiry ON source_answers (expires_at);

-- What a service may ask about a person, and the names by which it may ask.
CREATE TABLE grants (
    id         TEXT PRIMARY KEY,
    person     TEXT NOT NULL,
    service    TEXT NOT NULL,
    terms      TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX grants_person ON grants (person);
CREATE INDEX grants_expiry ON grants (expires_at);

CREATE TABLE handles (
    id         TEXT PRIMARY KEY,
    grant_id   TEXT NOT NULL,
    login      TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX handles_grant ON handles (grant_id);
CREATE INDEX handles_expiry ON handles (expires_at);

-- Signed queries that have been answered.
CREATE TABLE queries (
    id         TEXT PRIMARY KEY,
    expires_at BIGINT NOT NULL
);
CREATE INDEX queries_expiry ON queries (expires_at);
