-- A time of 0 is none.

-- +goose Up
ALTER TABLE audit ADD COLUMN actor TEXT NOT NULL DEFAULT '';
CREATE INDEX audit_person ON audit (person, id);
CREATE INDEX audit_actor ON audit (actor, id) WHERE actor <> '';

-- A person's row stays for good, so that its ID is never issued again.
ALTER TABLE people ADD COLUMN status TEXT NOT NULL DEFAULT 'active';
ALTER TABLE people ADD COLUMN reason TEXT NOT NULL DEFAULT '';
ALTER TABLE people ADD COLUMN suspended_by TEXT NOT NULL DEFAULT '';
ALTER TABLE people ADD COLUMN merged_into TEXT NOT NULL DEFAULT '';
ALTER TABLE people ADD COLUMN detached BOOLEAN NOT NULL DEFAULT FALSE; -- it has lost a login
ALTER TABLE people ADD COLUMN flag TEXT NOT NULL DEFAULT '';
ALTER TABLE people ADD COLUMN name TEXT NOT NULL DEFAULT '';
ALTER TABLE people ADD COLUMN mail TEXT NOT NULL DEFAULT '';
ALTER TABLE people ADD COLUMN sort_key TEXT NOT NULL DEFAULT '';
ALTER TABLE people ADD COLUMN preference TEXT NOT NULL DEFAULT '{}';
ALTER TABLE people ADD COLUMN last_login BIGINT NOT NULL DEFAULT 0;
CREATE INDEX people_order ON people (sort_key, id) WHERE status IN ('active', 'suspended');
CREATE INDEX people_merged ON people (merged_into) WHERE merged_into <> '';
CREATE INDEX home_identifiers_value ON home_identifiers (value);
CREATE INDEX retired_pseudonyms_person ON retired_pseudonyms (person);
CREATE INDEX sign_ons_person ON sign_ons (person);
CREATE INDEX source_answers_person ON source_answers (person);
CREATE INDEX consents_service ON consents (service, person);

ALTER TABLE participants ADD COLUMN person TEXT NOT NULL DEFAULT '';
CREATE INDEX participants_person ON participants (person);
ALTER TABLE authorisations ADD COLUMN used_at BIGINT NOT NULL DEFAULT 0;
ALTER TABLE access_tokens ADD COLUMN used_at BIGINT NOT NULL DEFAULT 0;

-- A person's account at one home.
CREATE TABLE identities (
    person     TEXT NOT NULL REFERENCES people (id),
    home       TEXT NOT NULL,
    origin     TEXT NOT NULL,
    profile    TEXT NOT NULL,
    mfa        BOOLEAN NOT NULL, -- the home has confirmed a second factor
    linked_at  BIGINT NOT NULL,
    last_login BIGINT NOT NULL,
    PRIMARY KEY (person, home)
);
INSERT INTO identities (person, home, origin, profile, mfa, linked_at, last_login)
SELECT DISTINCT i.person, i.home, 'first', '{}', FALSE, p.created_at, 0 FROM home_identifiers i JOIN people p ON p.id = i.person;

-- Hashes of the values by which one identity can be matched with another.
CREATE TABLE identity_keys (
    hash   TEXT NOT NULL,
    person TEXT NOT NULL,
    home   TEXT NOT NULL,
    PRIMARY KEY (hash, person, home)
);
CREATE INDEX identity_keys_person ON identity_keys (person);

-- Bytes, so that a prefix is a range in every collation.
CREATE TABLE search_words (
    kind  TEXT NOT NULL,
    word  BYTEA NOT NULL,
    owner TEXT NOT NULL,
    PRIMARY KEY (kind, word, owner)
);
CREATE INDEX search_words_owner ON search_words (owner, kind, word);

-- Hashes of the names that services were given, other than the hub's own identifiers.
CREATE TABLE sightings (
    id         TEXT PRIMARY KEY,
    hash       TEXT NOT NULL,
    person     TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX sightings_hash ON sightings (hash);
CREATE INDEX sightings_expiry ON sightings (expires_at);

CREATE TABLE daily_logins (
    day     BIGINT NOT NULL,
    service TEXT NOT NULL,
    logins  BIGINT NOT NULL,
    PRIMARY KEY (day, service)
);

CREATE TABLE person_logins (
    person  TEXT NOT NULL,
    service TEXT NOT NULL,
    logins  BIGINT NOT NULL,
    last_at BIGINT NOT NULL,
    PRIMARY KEY (person, service)
);

CREATE TABLE roles (
    kind       TEXT NOT NULL,
    object     TEXT NOT NULL,
    person     TEXT NOT NULL REFERENCES people (id),
    granted_at BIGINT NOT NULL,
    PRIMARY KEY (kind, object, person)
);
CREATE INDEX roles_person ON roles (person);

CREATE TABLE role_lock (
    turn BIGINT NOT NULL
);
INSERT INTO role_lock (turn) VALUES (0);

-- The approval queue. Whoever holds the role decider on the object decides.
CREATE TABLE requests (
    id         TEXT PRIMARY KEY,
    kind       TEXT NOT NULL,
    decider    TEXT NOT NULL,
    object     TEXT NOT NULL,
    topic      TEXT NOT NULL,               -- tells apart the requests of one kind on one object
    person     TEXT REFERENCES people (id), -- or else a stranger with a name and an address
    name       TEXT NOT NULL,
    mail       TEXT NOT NULL,
    summary    TEXT NOT NULL,
    note       TEXT NOT NULL,
    detail     TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    expires_at BIGINT NOT NULL,
    UNIQUE (object, kind, topic)
);
CREATE INDEX requests_person ON requests (person);
CREATE INDEX requests_expiry ON requests (expires_at);

CREATE TABLE invitations (
    id         TEXT PRIMARY KEY, -- the hash of its token
    object     TEXT NOT NULL,    -- a group, or '' for the role of operator
    address    TEXT NOT NULL,
    inviter    TEXT NOT NULL,
    approval   BOOLEAN NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX invitations_object ON invitations (object);
CREATE INDEX invitations_inviter ON invitations (inviter);
CREATE INDEX invitations_expiry ON invitations (expires_at);

CREATE TABLE outbox (
    id         TEXT PRIMARY KEY,
    recipient  TEXT NOT NULL,
    subject    TEXT NOT NULL,
    body       TEXT NOT NULL, -- sealed, since it may hold a link that grants something
    state      TEXT NOT NULL,
    attempts   BIGINT NOT NULL,
    error      TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    due_at     BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX outbox_due ON outbox (state, due_at);
CREATE INDEX outbox_expiry ON outbox (expires_at);

-- A deleted group's row stays, so that its entitlement never comes to mean other people.
CREATE TABLE community_groups (
    id           TEXT PRIMARY KEY,
    path         TEXT NOT NULL,
    path_key     TEXT NOT NULL UNIQUE,
    settings     TEXT NOT NULL,
    is_open      BOOLEAN NOT NULL,
    capabilities TEXT NOT NULL,
    deleted      BOOLEAN NOT NULL
);
CREATE INDEX community_groups_open ON community_groups (path_key) WHERE is_open;

-- Each role's object with itself and all below it.
CREATE TABLE object_tree (
    ancestor   TEXT NOT NULL,
    descendant TEXT NOT NULL,
    PRIMARY KEY (ancestor, descendant)
);
CREATE INDEX object_tree_descendant ON object_tree (descendant, ancestor);

CREATE TABLE group_rules (
    rule     TEXT NOT NULL,
    group_id TEXT NOT NULL REFERENCES community_groups (id),
    PRIMARY KEY (rule, group_id)
);
CREATE INDEX group_rules_group ON group_rules (group_id);

-- The row with no role is the membership itself, and the others need it.
CREATE TABLE memberships (
    group_id TEXT NOT NULL REFERENCES community_groups (id),
    person   TEXT NOT NULL REFERENCES people (id),
    role     TEXT NOT NULL,
    rule     TEXT NOT NULL, -- that made it, at a login through home
    home     TEXT NOT NULL,
    facts    TEXT NOT NULL, -- all the rules that this login met, each between spaces
    sort_key TEXT NOT NULL, -- the person's
    since    BIGINT NOT NULL,
    ends_at  BIGINT NOT NULL,
    reminded BOOLEAN NOT NULL,
    PRIMARY KEY (group_id, person, role)
);
CREATE INDEX memberships_person ON memberships (person);
CREATE INDEX memberships_order ON memberships (group_id, role, sort_key, person);
CREATE INDEX memberships_end ON memberships (ends_at);

-- Who has left a group or was removed from it, whom no rule may bring back.
CREATE TABLE departures (
    person   TEXT NOT NULL,
    group_id TEXT NOT NULL,
    PRIMARY KEY (person, group_id)
);

CREATE TABLE policies (
    owner        TEXT NOT NULL, -- a virtual organisation, or 'hub'
    version      BIGINT NOT NULL,
    title        TEXT NOT NULL,
    text         TEXT NOT NULL,
    published_at BIGINT NOT NULL,
    PRIMARY KEY (owner, version)
);

CREATE TABLE acceptances (
    person      TEXT NOT NULL REFERENCES people (id),
    owner       TEXT NOT NULL,
    version     BIGINT NOT NULL,
    accepted_at BIGINT NOT NULL,
    PRIMARY KEY (person, owner, version)
);

CREATE TABLE factors (
    id         TEXT PRIMARY KEY,
    person     TEXT NOT NULL REFERENCES people (id),
    kind       TEXT NOT NULL,
    label      TEXT NOT NULL,
    secret     TEXT NOT NULL,   -- a sealed seed, a public key or a hash
    counter    BIGINT NOT NULL, -- the last time step or signature count
    created_at BIGINT NOT NULL,
    used_at    BIGINT NOT NULL
);
CREATE INDEX factors_person ON factors (person);

CREATE TABLE wrong_codes (
    person  TEXT PRIMARY KEY,
    count   BIGINT NOT NULL,
    last_at BIGINT NOT NULL
);

CREATE TABLE api_keys (
    id         TEXT PRIMARY KEY,
    hash       TEXT NOT NULL UNIQUE,
    person     TEXT NOT NULL REFERENCES people (id),
    label      TEXT NOT NULL,
    mfa        BOOLEAN NOT NULL,
    used_at    BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX api_keys_person ON api_keys (person);
