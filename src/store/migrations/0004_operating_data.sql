-- Recorded operations. file_start_at names the file of raw data that has them, once that is closed.
-- bytes is the length of their lines, and size that of content.
CREATE TABLE ops_batches (
    id TEXT NOT NULL PRIMARY KEY,
    file_start_at BIGINT,
    minute_at BIGINT NOT NULL,
    lines BIGINT NOT NULL,
    bytes BIGINT NOT NULL,
    size BIGINT NOT NULL,
    content BYTEA NOT NULL
);
CREATE INDEX ops_batches_by_file ON ops_batches (file_start_at, minute_at, id, size);

-- A file is due while it has a due_at. Raw data has no content here: it is written from its batches.
CREATE TABLE ops_files (
    kind TEXT NOT NULL,
    start_at BIGINT NOT NULL,
    end_at BIGINT NOT NULL,
    name TEXT NOT NULL,
    lines BIGINT NOT NULL,
    size BIGINT NOT NULL,
    due_at BIGINT,
    sent_at BIGINT,
    failures BIGINT NOT NULL,
    failure TEXT NOT NULL,
    content BYTEA NOT NULL,
    PRIMARY KEY (kind, start_at)
);
CREATE INDEX ops_files_due ON ops_files (due_at) WHERE due_at IS NOT NULL;
CREATE INDEX ops_files_by_sending ON ops_files (sent_at);

-- Where the next file of each kind begins.
CREATE TABLE ops_schedule (
    kind TEXT NOT NULL PRIMARY KEY,
    start_at BIGINT NOT NULL
);

CREATE TABLE ops_lease (
    id BIGINT NOT NULL PRIMARY KEY CHECK (id = 1),
    holder TEXT NOT NULL,
    ends_at BIGINT NOT NULL
);

-- The processes that record. Each has handed in all that ended before complete_at.
CREATE TABLE ops_sources (
    id TEXT NOT NULL PRIMARY KEY,
    complete_at BIGINT NOT NULL,
    heard_at BIGINT NOT NULL
);

CREATE TABLE ops_services (
    domain TEXT NOT NULL PRIMARY KEY,
    product TEXT NOT NULL,
    can_count BIGINT NOT NULL,
    heard_at BIGINT NOT NULL,
    counted_at BIGINT,
    users BIGINT NOT NULL DEFAULT 0,
    active_users BIGINT NOT NULL DEFAULT 0,
    rooms BIGINT NOT NULL DEFAULT 0,
    events BIGINT NOT NULL DEFAULT 0
);

-- The client combinations that a daily inventory has named, with the start of that inventory.
CREATE TABLE ops_clients (
    digest TEXT NOT NULL PRIMARY KEY,
    reported_at BIGINT NOT NULL
);

-- At a proxy: the homeserver's message events up to a time.
CREATE TABLE ops_event_count (
    id BIGINT NOT NULL PRIMARY KEY CHECK (id = 1),
    counted_at BIGINT NOT NULL,
    events BIGINT NOT NULL
);
