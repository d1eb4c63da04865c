-- One account for each organisation.
CREATE TABLE org_accounts (
    telematik_id TEXT NOT NULL PRIMARY KEY,
    profession_oid TEXT NOT NULL,
    name TEXT NOT NULL,
    username TEXT NOT NULL UNIQUE,
    password_hash TEXT NOT NULL,
    totp_secret BYTEA NOT NULL,
    -- The last time step whose code was used.
    totp_step BIGINT NOT NULL,
    -- The digests of the unused ones, separated by spaces.
    recovery_codes TEXT NOT NULL,
    -- 1 from the removal of an inactive organisation's domain until its next proof.
    needs_proof BIGINT NOT NULL
);

CREATE TABLE orders (
    domain TEXT NOT NULL PRIMARY KEY,
    id TEXT NOT NULL,
    telematik_id TEXT NOT NULL,
    profession_oid TEXT NOT NULL,
    profile TEXT NOT NULL,
    ik TEXT NOT NULL,
    state TEXT NOT NULL,
    failure TEXT NOT NULL,
    ordered_at BIGINT NOT NULL,
    token_digest BYTEA NOT NULL UNIQUE,
    -- The process that works on it, and until when nobody else may.
    worker TEXT NOT NULL,
    claim_ends_at BIGINT NOT NULL
);
CREATE INDEX orders_by_organisation ON orders (telematik_id);

-- What a cookie, a state or a link stands for, under the digest of that secret.
CREATE TABLE portal_tickets (
    digest BYTEA NOT NULL PRIMARY KEY,
    content TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);
CREATE INDEX portal_tickets_by_expiry ON portal_tickets (expires_at);

CREATE TABLE portal_attempts (
    digest BYTEA NOT NULL PRIMARY KEY,
    attempts BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);

CREATE TABLE webhook_events (
    id TEXT NOT NULL PRIMARY KEY,
    body TEXT NOT NULL,
    raised_at BIGINT NOT NULL,
    due_at BIGINT NOT NULL
);
