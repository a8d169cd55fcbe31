-- +goose Up

CREATE TABLE cas_tickets (
    id         TEXT PRIMARY KEY, -- a hash
    ticket     TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX cas_tickets_expiry ON cas_tickets (expires_at);
