# Login with two factors for the profiles classic and pro (A_22936), at the organisation's own OpenID provider.
# Pass it to `tim-proxy synapse-config --merge`, and give the proxy `--allow-outbound login.example`.
#
# Register PUBLIC_URL/_synapse/client/oidc/callback as the redirect address. The proxy must be up when Synapse starts.

oidc_providers:
  - idp_id: staff
    idp_name: Staff login
    issuer: https://login.example
    discover: false
    authorization_endpoint: https://login.example/authorize
    token_endpoint: https://login.example/token
    jwks_uri: https://login.example/jwks
    id_token_signing_alg_values_supported: [ES256, RS256]
    client_id: tim
    client_secret_path: /etc/matrix-synapse/oidc-client-secret
    pkce_method: always
    scopes: [openid, profile]
    # Asks for two factors, and lets nobody in who did not show them. The value is your provider's name for that level.
    additional_authorization_parameters:
      acr_values: two-factors
    attribute_requirements:
      - { attribute: acr, value: two-factors }
    # The Org-Admin creates the users, so a login only finds one.
    enable_registration: false
    allow_existing_users: true
    user_mapping_provider:
      config:
        localpart_template: "{{ user.preferred_username }}"

# Or a password alone would still do.
password_config:
  enabled: false
