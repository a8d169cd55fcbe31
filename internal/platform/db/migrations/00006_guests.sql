-- +goose Up

-- The entityID that guests' identities are filed under.
CREATE TABLE guest_home (
    id        BIGINT PRIMARY KEY,
    entity_id TEXT NOT NULL
);
INSERT INTO guest_home (id, entity_id) VALUES (1, '');

CREATE TABLE authorities (
    id       TEXT PRIMARY KEY,
    settings TEXT NOT NULL,
    deleted  BOOLEAN NOT NULL
);

-- A row stays for good, so that its login name is never given again.
CREATE TABLE guests (
    login      TEXT PRIMARY KEY,
    authority  TEXT NOT NULL REFERENCES authorities (id),
    person     TEXT NOT NULL REFERENCES people (id),
    closed     TEXT NOT NULL,   -- how, or ''
    mail_key   TEXT NOT NULL,
    sort_key   TEXT NOT NULL,
    details    TEXT NOT NULL,
    vettings   TEXT NOT NULL,
    password   TEXT NOT NULL,   -- its hash, or ''
    created_at BIGINT NOT NULL,
    ends_at    BIGINT NOT NULL, -- or when it was closed
    chore      TEXT NOT NULL    -- what is next to be done about that end, or ''
);
CREATE UNIQUE INDEX guests_open_mail ON guests (mail_key, authority) WHERE closed = '';
CREATE INDEX guests_person ON guests (person);
CREATE INDEX guests_order ON guests (authority, sort_key, login);
CREATE INDEX guests_chore ON guests (chore, ends_at);

-- Hashes of links and of generated passwords. Each lets a guest choose a password, once.
CREATE TABLE guest_tickets (
    id         TEXT PRIMARY KEY,
    login      TEXT NOT NULL,
    made_at    BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX guest_tickets_login ON guest_tickets (login);
CREATE INDEX guest_tickets_expiry ON guest_tickets (expires_at);

CREATE TABLE wrong_passwords (
    id         TEXT PRIMARY KEY, -- the hash of a typed name, or of a browser that has logged in before
    tries      BIGINT NOT NULL,
    next_at    BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX wrong_passwords_expiry ON wrong_passwords (expires_at);

-- A deleted resource's row stays, so that its prefix never becomes another's.
CREATE TABLE guest_resources (
    id      TEXT PRIMARY KEY,
    title   TEXT NOT NULL,
    deleted BOOLEAN NOT NULL
);

CREATE TABLE guest_entitlements (
    login    TEXT NOT NULL REFERENCES guests (login),
    resource TEXT NOT NULL REFERENCES guest_resources (id),
    value    TEXT NOT NULL, -- what follows the resource's prefix
    since    BIGINT NOT NULL,
    PRIMARY KEY (login, resource, value)
);
CREATE INDEX guest_entitlements_resource ON guest_entitlements (resource, login, value);
