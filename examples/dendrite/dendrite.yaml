# What Dendrite needs behind tim-proxy. Merge these keys into your dendrite.yaml.
#
# Each key is checked against Dendrite's source, but this file is untested: it has never run with a Dendrite.
# Only `--profile classic` works. `pro` and `epa` need Synapse's admin API, which Dendrite lacks.
#
# Dendrite takes its proxy and its roots from the environment. Start tim-proxy first, as it creates the CA in its
# data folder (DATA_DIR):
#
#   HTTPS_PROXY=http://127.0.0.1:3128 \
#   HTTP_PROXY=http://127.0.0.1:3128 \
#   SSL_CERT_FILE=DATA_DIR/forward-ca.crt \
#   dendrite --config dendrite.yaml --http-bind-address 127.0.0.1:8008
#
# Give tim-proxy `--homeserver http://127.0.0.1:8008 --forward-listen 127.0.0.1:3128`. Dendrite still asks DNS for
# other servers' SRV records itself. Block all its other ways out with a firewall.

global:
  # The same as tim-proxy's --server-name, in lower case.
  server_name: praxis.example
  # Invites by e-mail address or phone number are refused, so no identity server is needed.
  trusted_third_party_id_servers: []

client_api:
  guests_disabled: true

federation_api:
  # Keys come from each server itself. matrix.org, which a generated file names here, is outside the federation.
  key_perspectives: []
  # Both lists judge the address that Dendrite dials, which is now the forward listener's. The default deny list
  # has loopback and private networks in it, and wins over the allow list. tim-proxy refuses private addresses instead.
  deny_networks: []
  allow_networks: [127.0.0.1/32]

sync_api:
  # tim-proxy sets this header itself, and removes X-Real-IP.
  real_ip_header: X-Forwarded-For
