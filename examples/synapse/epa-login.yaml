# Login of insured persons at their insurer's identity provider (gemSpec_TI-M_ePA). Use it beside base.yaml.
#
# Synapse cannot push an authorization request (A_25696), so the proxy does it:
#
#   --idp-authorization-url https://idp.example/authorize
#   --idp-par-url https://idp.example/par
#   --idp-client-cert idp-client.crt --idp-client-key idp-client.key
#   --allow-outbound idp.example
#
# Register PUBLIC_BASEURL/_synapse/client/oidc/callback as the redirect address. The proxy must be up when Synapse
# starts, because Synapse then fetches the provider's keys.

oidc_providers:
  - idp_id: insurer
    idp_name: GesundheitsID
    issuer: https://idp.example
    discover: false
    authorization_endpoint: https://idp.example/authorize
    token_endpoint: https://idp.example/token
    jwks_uri: https://idp.example/jwks
    id_token_signing_alg_values_supported: [ES256]

    # The proxy's TLS client certificate authenticates us, also at the token endpoint. If the provider wants a secret,
    # set client_secret_path and client_secret_basic here, and give the proxy --idp-client-secret-file.
    client_id: tim-epa
    client_auth_method: none

    # Sends an S256 challenge.
    pkce_method: always
    scopes: [openid, "urn:telematik:display_name", "urn:telematik:versicherter"]
    additional_authorization_parameters:
      acr_values: gematik-ehealth-loa-high

    user_mapping_provider:
      config:
        # A_25706: the user id is the insurance number (KVNR). Synapse writes its letter in lower case, as Matrix
        # demands. The number also identifies the account, so that a new `sub` does not lead to a second one.
        subject_template: "{{ user['urn:telematik:claims:id'] }}"
        localpart_template: "{{ user['urn:telematik:claims:id'] }}"
        # A_25707: the display name comes from the ID token, or else is put together from other claims in it.
        display_name_template: >-
          {{ user['urn:telematik:claims:display_name']
             or [user['urn:telematik:claims:given_name'], user['urn:telematik:claims:family_name']] | select | join(' ') }}

# A_25707 asks for that at each login, not only at the first.
sso:
  update_profile_information: true

password_config:
  enabled: false
