-- The device that set each pusher. Both are digests.
CREATE TABLE pushers (
    pusher BYTEA PRIMARY KEY,
    device BYTEA NOT NULL,
    set_at BIGINT NOT NULL,
    used_at BIGINT NOT NULL
);
