-- +goose Up

-- Signed messages of any kind that count only once.
ALTER TABLE queries RENAME TO seen_messages;

-- Logins under way and sign-ons are in a form that no logout could find. People log in again.
DELETE FROM attempts;
DELETE FROM logins;
DELETE FROM sign_ons;

-- A session is all that one browser is logged in to. It outlasts any one sign-on.
ALTER TABLE sign_ons ADD COLUMN session TEXT NOT NULL DEFAULT '';
CREATE INDEX sign_ons_session ON sign_ons (session);

-- The homes and services of a session, and how far each is with logging out.
CREATE TABLE participants (
    id         TEXT PRIMARY KEY,
    session    TEXT NOT NULL,
    name_key   TEXT NOT NULL,
    index_key  TEXT NOT NULL,
    presence   TEXT NOT NULL,
    state      TEXT NOT NULL,
    joined_at  BIGINT NOT NULL,
    told_at    BIGINT, -- when the person was shown its state
    expires_at BIGINT NOT NULL
);
CREATE INDEX participants_session ON participants (session);
CREATE INDEX participants_name ON participants (name_key);
CREATE INDEX participants_index ON participants (index_key);
CREATE INDEX participants_expiry ON participants (expires_at);

CREATE TABLE logouts (
    id         TEXT PRIMARY KEY,
    progress   TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX logouts_expiry ON logouts (expires_at);

-- OAuth clients that are not in the configuration.
CREATE TABLE clients (
    id     TEXT PRIMARY KEY,
    client TEXT NOT NULL
);

-- What a person has let a client do, or what a client may do for itself.
CREATE TABLE authorisations (
    id           TEXT PRIMARY KEY,
    client       TEXT NOT NULL,
    person       TEXT NOT NULL,
    sign_on      TEXT NOT NULL,
    terms        TEXT NOT NULL,
    code_hash    TEXT UNIQUE,
    redeemed_at  BIGINT,
    family_hash  TEXT UNIQUE,
    refresh_hash TEXT,
    expires_at   BIGINT NOT NULL
);
CREATE INDEX authorisations_person ON authorisations (person, client);
CREATE INDEX authorisations_expiry ON authorisations (expires_at);

CREATE TABLE access_tokens (
    id            TEXT PRIMARY KEY,
    authorisation TEXT NOT NULL REFERENCES authorisations (id) ON DELETE CASCADE,
    parent        TEXT REFERENCES access_tokens (id) ON DELETE CASCADE,
    terms         TEXT NOT NULL,
    expires_at    BIGINT NOT NULL
);
CREATE INDEX access_tokens_authorisation ON access_tokens (authorisation);
CREATE INDEX access_tokens_parent ON access_tokens (parent);
CREATE INDEX access_tokens_expiry ON access_tokens (expires_at);

CREATE TABLE device_requests (
    id             TEXT PRIMARY KEY,
    user_code_hash TEXT NOT NULL UNIQUE,
    request        TEXT NOT NULL,
    verdict        TEXT NOT NULL,
    polled_at      BIGINT NOT NULL,
    pause          BIGINT NOT NULL,
    expires_at     BIGINT NOT NULL
);
CREATE INDEX device_requests_expiry ON device_requests (expires_at);
