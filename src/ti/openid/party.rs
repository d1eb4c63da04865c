//! What we say of ourselves as a relying party.

use serde_json::{Value, json};

use super::{HIGH_ASSURANCE, SCOPE};

pub struct RelyingParty {
    /// Our entity id, which is our client id too.
    pub id: String,
    /// Providers show it when they ask for consent.
    pub name: String,
    pub organization: Option<String>,
    pub redirect_uri: String,
}

impl RelyingParty {
    /// The claims of our entity statement. `client_keys` are those for TLS and decryption.
    pub fn claims(&self, master: &str, statement_keys: &[Value], client_keys: &[Value]) -> Value {
        let organization = self.organization.as_ref().unwrap_or(&self.name);
        json!({
            "iss": self.id,
            "sub": self.id,
            "jwks": { "keys": statement_keys },
            "authority_hints": [master],
            "metadata": {
                "openid_relying_party": {
                    "client_name": self.name,
                    "organization_name": organization,
                    "redirect_uris": [self.redirect_uri],
                    "response_types": ["code"],
                    "grant_types": ["authorization_code"],
                    "client_registration_types": ["automatic"],
                    "require_pushed_authorization_requests": true,
                    "token_endpoint_auth_method": "self_signed_tls_client_auth",
                    "default_acr_values": [HIGH_ASSURANCE],
                    "id_token_signed_response_alg": "ES256",
                    "id_token_encrypted_response_alg": "ECDH-ES",
                    "id_token_encrypted_response_enc": "A256GCM",
                    "scope": SCOPE,
                    "jwks": { "keys": client_keys },
                },
                "federation_entity": { "name": self.name, "organization_name": organization },
            },
        })
    }
}
