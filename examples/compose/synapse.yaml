# What both homeservers of docker-compose.yml set on top of examples/synapse/base.yaml.

# The proxy is the only other container on this network.
listeners:
  - type: http
    bind_addresses: [0.0.0.0]
    port: 8008
    x_forwarded: true
    resources:
      - names: [client, federation]
https_proxy: http://proxy:3128
http_proxy: http://proxy:3128

database: { name: sqlite3, args: { database: /data/homeserver.db } }
media_store_path: /data/media
signing_key_path: /data/signing.key
log_config: /examples/compose/synapse-log.yaml
