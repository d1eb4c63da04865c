# The least that Synapse needs behind tim-proxy. `tim-proxy synapse-config` prints this for your own addresses, with the
# settings that gematik's approval needs. Name it after your own file, since a later one replaces top-level keys:
#
#   SSL_CERT_FILE=/var/lib/tim-proxy/forward-ca.crt synapse_homeserver -c homeserver.yaml -c base.yaml
#
# The variable makes push and single sign-on trust the proxy's CA. Synapse has no setting for that.

# Only the proxy may be able to reach this port. It is the proxy's --homeserver.
listeners:
  - type: http
    bind_addresses: [127.0.0.1]
    port: 8008
    # Without this, all clients share the proxy's address and so one rate limit.
    x_forwarded: true
    resources:
      - names: [client, federation]

# The way out: the proxy's --forward-listen. Let a firewall close every other.
https_proxy: http://127.0.0.1:3128
http_proxy: http://127.0.0.1:3128
no_proxy_hosts: []

# The proxy answers for each peer with a certificate from this CA, which it creates in --data-dir at its first start.
federation_custom_ca_list:
  - /var/lib/tim-proxy/forward-ca.crt

# Keys come from each peer itself. The default, matrix.org, is outside the federation.
trusted_key_servers: []
