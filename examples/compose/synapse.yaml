# What both homeservers of docker-compose.yml set themselves. `tim-proxy synapse-config` adds the rest.

database: { name: sqlite3, args: { database: /data/homeserver.db } }
media_store_path: /data/media
signing_key_path: /data/signing.key
log_config: /examples/synapse/quiet-log.yaml
