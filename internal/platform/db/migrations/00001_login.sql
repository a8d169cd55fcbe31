-- Every migration runs unchanged on SQLite and PostgreSQL. Times are Unix milliseconds.

-- +goose Up
CREATE TABLE audit (
    id      TEXT PRIMARY KEY,
    at      BIGINT NOT NULL,
    action  TEXT NOT NULL,
    person  TEXT NOT NULL,
    service TEXT NOT NULL,
    home    TEXT NOT NULL,
    address TEXT NOT NULL,
    detail  TEXT NOT NULL
);

CREATE TABLE people (
    id         TEXT PRIMARY KEY,
    created_at BIGINT NOT NULL
);

CREATE TABLE home_identifiers (
    home   TEXT NOT NULL,
    kind   TEXT NOT NULL,
    value  TEXT NOT NULL,
    person TEXT NOT NULL REFERENCES people (id),
    PRIMARY KEY (home, kind, value)
);
CREATE INDEX home_identifiers_person ON home_identifiers (person);

CREATE TABLE pseudonyms (
    value      TEXT PRIMARY KEY,
    person     TEXT NOT NULL REFERENCES people (id),
    service    TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    UNIQUE (person, service)
);

CREATE TABLE consents (
    person      TEXT NOT NULL REFERENCES people (id),
    service     TEXT NOT NULL,
    fingerprint TEXT NOT NULL,
    given_at    BIGINT NOT NULL,
    PRIMARY KEY (person, service)
);

CREATE TABLE sign_ons (
    id             TEXT PRIMARY KEY,
    token_hash     TEXT UNIQUE,
    person         TEXT NOT NULL,
    authentication TEXT NOT NULL,
    expires_at     BIGINT NOT NULL
);
CREATE INDEX sign_ons_expiry ON sign_ons (expires_at);

CREATE TABLE logins (
    id           TEXT PRIMARY KEY,
    browser_hash TEXT NOT NULL,
    state        TEXT NOT NULL,
    expires_at   BIGINT NOT NULL
);
CREATE INDEX logins_expiry ON logins (expires_at);

CREATE TABLE attempts (
    id           TEXT PRIMARY KEY,
    login        TEXT NOT NULL,
    challenge    TEXT NOT NULL,
    answered_at  BIGINT,
    answer       TEXT,
    answer_key   TEXT UNIQUE,
    receipt_hash TEXT UNIQUE,
    expires_at   BIGINT NOT NULL
);
CREATE INDEX attempts_expiry ON attempts (expires_at);
