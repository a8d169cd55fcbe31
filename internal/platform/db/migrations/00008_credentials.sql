-- +goose Up

-- People and groups share one range of numbers, so that a person's own group has their uid. No row is ever deleted.
CREATE TABLE posix_names (
    id         BIGINT PRIMARY KEY,
    name       TEXT NOT NULL UNIQUE,
    person     TEXT UNIQUE,
    group_path TEXT UNIQUE
);
CREATE TABLE posix_counter (latest BIGINT NOT NULL);
INSERT INTO posix_counter (latest) VALUES (0);

CREATE TABLE ssh_keys (
    person      TEXT NOT NULL,
    fingerprint TEXT NOT NULL,
    public_key  TEXT NOT NULL,
    label       TEXT NOT NULL,
    home        TEXT NOT NULL, -- of the login that added it
    class       TEXT NOT NULL, -- the same
    proof       TEXT NOT NULL, -- the same
    created_at  BIGINT NOT NULL,
    used_at     BIGINT NOT NULL,
    PRIMARY KEY (person, fingerprint)
);
CREATE INDEX ssh_keys_fingerprint ON ssh_keys (fingerprint);

CREATE TABLE ssh_hosts (
    name       TEXT PRIMARY KEY,
    host_group TEXT NOT NULL,
    token_hash TEXT NOT NULL UNIQUE,
    created_at BIGINT NOT NULL
);

CREATE TABLE host_accounts (
    host_group TEXT NOT NULL,
    uid        BIGINT NOT NULL REFERENCES posix_names (id),
    person     TEXT NOT NULL,
    approval   TEXT NOT NULL,   -- the login at which it was last asked for, and whether it has been given up since
    entry      TEXT NOT NULL,   -- what the latest review made of it
    turn       BIGINT NOT NULL, -- changes with whatever could change that
    due_at     BIGINT NOT NULL,
    PRIMARY KEY (host_group, uid)
);
CREATE INDEX host_accounts_person ON host_accounts (person);
CREATE INDEX host_accounts_due ON host_accounts (host_group, due_at);

CREATE TABLE directories (
    host_group   TEXT PRIMARY KEY,
    changes      BIGINT NOT NULL, -- counts those to entries
    tried        BIGINT NOT NULL, -- the count at the latest try
    due_at       BIGINT NOT NULL,
    leased_until BIGINT NOT NULL,
    written_at   BIGINT NOT NULL,
    fault        TEXT NOT NULL
);

CREATE TABLE certificates (
    id         TEXT PRIMARY KEY, -- the serial number, in decimal
    kind       TEXT NOT NULL,
    person     TEXT NOT NULL,
    service    TEXT NOT NULL,
    client     TEXT NOT NULL,
    home       TEXT NOT NULL,
    about      TEXT NOT NULL,
    proof      TEXT NOT NULL,    -- of the login that it came of
    issued_at  BIGINT NOT NULL,
    ends_at    BIGINT NOT NULL,
    revoked_at BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX certificates_person ON certificates (person, ends_at);
CREATE INDEX certificates_revoked ON certificates (ends_at) WHERE revoked_at > 0;
CREATE INDEX certificates_expiry ON certificates (expires_at);

-- A tag stays after its person has gone, so that no subject is given out twice.
CREATE TABLE x509_subjects (
    tag    TEXT PRIMARY KEY,
    person TEXT UNIQUE,
    name   TEXT NOT NULL
);
