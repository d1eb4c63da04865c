-- The one domain that this database serves.
CREATE TABLE service (
    id BIGINT NOT NULL PRIMARY KEY CHECK (id = 1),
    server_name TEXT NOT NULL
);

CREATE TABLE support (
    id BIGINT NOT NULL PRIMARY KEY CHECK (id = 1),
    document TEXT NOT NULL
);

-- Recent logouts by an Org-Admin. The subject is the digest of a user or of a pusher.
CREATE TABLE logouts (
    subject BYTEA NOT NULL PRIMARY KEY,
    logged_out_at BIGINT NOT NULL
);

-- The OpenID tokens that such a user has got since that logout.
CREATE TABLE openid_tokens (
    digest BYTEA NOT NULL PRIMARY KEY,
    logged_out_at BIGINT NOT NULL
);

-- An id sorts as its time does.
CREATE TABLE audit (
    id TEXT NOT NULL PRIMARY KEY,
    begun_at BIGINT NOT NULL,
    actor TEXT NOT NULL,
    action TEXT NOT NULL,
    subject TEXT NOT NULL,
    outcome TEXT NOT NULL
);

-- Without a row, the defaults hold. A new database must stay empty, so that a backup can be restored into it.
CREATE TABLE retention (
    id BIGINT NOT NULL PRIMARY KEY CHECK (id = 1),
    state TEXT NOT NULL CHECK (state IN ('on', 'off', 'undecided')),
    inactive_days BIGINT NOT NULL,
    switched_on_at BIGINT,
    first_run_at BIGINT
);

-- The job's work list: rooms that await their second look, and the files of purged rooms.
CREATE TABLE retention_rooms (
    room_id TEXT NOT NULL PRIMARY KEY,
    purge_begun BIGINT NOT NULL
);

CREATE TABLE retention_files (
    media_id TEXT NOT NULL PRIMARY KEY
);
