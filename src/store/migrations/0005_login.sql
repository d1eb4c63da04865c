-- Our keys in the insured persons' login. A key takes over from its predecessors at used_at.
CREATE TABLE login_keys (
    kind TEXT NOT NULL,
    generation BIGINT NOT NULL,
    pem TEXT NOT NULL,
    created_at BIGINT NOT NULL,
    used_at BIGINT,
    predecessors_end_at BIGINT,
    PRIMARY KEY (kind, generation)
);

-- The signed statements that lead to a provider, so that a restart needs no answer from the master.
CREATE TABLE login_chains (
    provider TEXT NOT NULL PRIMARY KEY,
    documents TEXT NOT NULL
);

-- Logins that the provider has confirmed. attempt and code are digests, and only the code opens sealed.
CREATE TABLE login_codes (
    attempt BYTEA NOT NULL PRIMARY KEY,
    code BYTEA UNIQUE,
    sealed TEXT NOT NULL,
    expires_at BIGINT NOT NULL
);
