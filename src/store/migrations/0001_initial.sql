-- One dialect serves SQLite and PostgreSQL. Columns ending in _at are Unix milliseconds.

CREATE TABLE releases (
    owner TEXT NOT NULL,
    contact TEXT NOT NULL,
    display_name TEXT NOT NULL,
    start_seconds BIGINT NOT NULL,
    end_seconds BIGINT,
    PRIMARY KEY (owner, contact)
);
CREATE INDEX releases_by_end ON releases (end_seconds) WHERE end_seconds IS NOT NULL;

CREATE TABLE admitted_invites (
    digest BYTEA NOT NULL PRIMARY KEY,
    admitted_at BIGINT NOT NULL
);
CREATE INDEX admitted_invites_by_time ON admitted_invites (admitted_at);

CREATE TABLE delegations (
    domain TEXT NOT NULL PRIMARY KEY,
    host TEXT NOT NULL,
    delegate TEXT NOT NULL,
    learned_at BIGINT NOT NULL
);
CREATE INDEX delegations_by_host ON delegations (host);

CREATE TABLE federation_list (
    id BIGINT NOT NULL PRIMARY KEY CHECK (id = 1),
    version BIGINT NOT NULL,
    jws BYTEA NOT NULL,
    verified_at BIGINT NOT NULL,
    confirmed_at BIGINT NOT NULL
);

-- For a root, anchor is the fingerprint of the configured root that its cross certificates lead back to.
CREATE TABLE ti_certificates (
    kind TEXT NOT NULL CHECK (kind IN ('root', 'authority', 'revoked')),
    fingerprint TEXT NOT NULL,
    der BYTEA NOT NULL,
    anchor TEXT NOT NULL,
    PRIMARY KEY (kind, fingerprint, anchor)
);

CREATE TABLE inactive_domains (
    domain TEXT NOT NULL PRIMARY KEY,
    first_seen_at BIGINT NOT NULL
);

CREATE TABLE jobs (
    name TEXT NOT NULL PRIMARY KEY,
    started_at BIGINT NOT NULL
);

CREATE TABLE secrets (
    name TEXT NOT NULL PRIMARY KEY,
    secret BYTEA NOT NULL
);
