//! The provider that the homeserver sees. Its token endpoint exists only on the forward listener.

use std::time::Duration;

use anyhow::{Context, ensure};
use http::header::CACHE_CONTROL;
use http::{HeaderValue, Method, Request, Response, StatusCode};
use openssl::sha::sha256;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use url::Url;

use super::InsuredLogin;
use super::attempt::{Asked, Attempt};
use super::browser::{AUTHORIZE_PATH, parameter};
use super::failure::{AtStep, Failure, Step};
use crate::clock::{MINUTE, Timestamp};
use crate::http::{Body, answer};
use crate::matrix::error::MatrixError;
use crate::ti::jose::{jwe, jws, pkce, random_token};
use crate::ti::openid::{Person, published};

/// The forward listener answers for this host itself. No DNS has it, so a call around the proxy reaches nobody.
pub const OWN_HOST: &str = "login.tim-proxy.invalid";
pub(super) const CLIENT_ID: &str = "synapse";
const TOKEN_PATH: &str = "/tim-login/token";
const KEYS_PATH: &str = "/tim-login/keys";
/// Of a code, and of the ID token that it buys.
const LIFETIME: Duration = MINUTE.saturating_mul(2);
const MAX_FORM: u64 = 4096;

/// The entry for Synapse's `oidc_providers`.
pub fn synapse_provider(public_url: &str) -> Value {
    json!({
        "idp_id": "gesundheitsid",
        "idp_name": "GesundheitsID",
        "issuer": issuer(public_url),
        "discover": false,
        "authorization_endpoint": format!("{public_url}{AUTHORIZE_PATH}"),
        "token_endpoint": format!("https://{OWN_HOST}{TOKEN_PATH}"),
        "jwks_uri": format!("https://{OWN_HOST}{KEYS_PATH}"),
        "id_token_signing_alg_values_supported": ["ES256"],
        "client_id": CLIENT_ID,
        "client_auth_method": "none",
        "pkce_method": "always",
        "scopes": ["openid"],
        "user_mapping_provider": {
            "config": { "localpart_template": "{{ user.sub }}", "display_name_template": "{{ user.name }}" },
        },
    })
}

fn issuer(public_url: &str) -> String {
    format!("{public_url}/tim-login")
}

pub(super) fn synapse_callback(public_url: &str) -> anyhow::Result<Url> {
    Ok(format!("{public_url}/_synapse/client/oidc/callback").parse()?)
}

/// What a code stands for.
#[derive(Serialize, Deserialize)]
struct Grant {
    person: Person,
    asked: Asked,
    expires: i64,
}

/// Two values that say nothing about each other: the code's name in the database, and the key to its grant.
fn derived(code: &str) -> [[u8; 32]; 2] {
    ["name", "key"].map(|purpose| sha256(format!("{purpose} {code}").as_bytes()))
}

impl InsuredLogin {
    /// `None` if this attempt has had its code.
    pub(super) async fn issue_code(&self, person: Person, attempt: &Attempt) -> anyhow::Result<Option<String>> {
        let code = random_token()?;
        let [name, key] = derived(&code);
        let grant = Grant { person, asked: attempt.asked.clone(), expires: self.clock.now().plus(LIFETIME).0 };
        let sealed = jwe::encrypt_direct(&key, json!({}), &serde_json::to_vec(&grant)?)?;
        let (id, kept_until) = (sha256(attempt.nonce.as_bytes()), attempt.expires.plus(LIFETIME));
        Ok(self.store.add_login_code(&id, &name, &sealed, kept_until).await?.then_some(code))
    }

    /// For a request to `OWN_HOST`.
    pub async fn answer_homeserver(&self, request: Request<Body>) -> Response<Body> {
        let (head, body) = request.into_parts();
        let outcome = match (&head.method, head.uri.path()) {
            (&Method::GET, KEYS_PATH) => Ok(json!({ "keys": [published(self.signer.public(), "sig")] })),
            (&Method::POST, TOKEN_PATH) => self.token(body).await,
            _ => return MatrixError::unrecognized().into(),
        };
        let (status, body) = match outcome {
            Ok(body) => (StatusCode::OK, body),
            Err(failure) => {
                self.tally.note(&failure);
                // Synapse shows the description to the person.
                let advice =
                    "Bitte beginnen Sie die Anmeldung in Ihrer App neu. Please start the login again in your app.";
                let (status, error) = match failure.step {
                    Step::Service => (StatusCode::SERVICE_UNAVAILABLE, "temporarily_unavailable"),
                    _ => (StatusCode::BAD_REQUEST, "invalid_grant"),
                };
                (status, json!({ "error": error, "error_description": advice }))
            }
        };
        let mut response = answer::json(status, body.to_string());
        response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
        response
    }

    async fn token(&self, body: Body) -> Result<Value, Failure> {
        let form = body.collect(MAX_FORM).await.at(Step::Handover)?;
        let form = String::from_utf8_lossy(&form);
        let [name, key] = derived(&parameter(&form, "code").at(Step::Handover)?);
        let sealed = self.store.spend_login_code(&name).await.at(Step::Service)?;
        let grant = self.open_grant(sealed, &key, &form).at(Step::Handover)?;
        let tokens = self.tokens_for(&grant).at(Step::Service)?;
        self.tally.completed.inc();
        Ok(tokens)
    }

    fn open_grant(&self, sealed: Option<String>, key: &[u8; 32], form: &str) -> anyhow::Result<Grant> {
        let json = jwe::decrypt_direct(key, &sealed.context("the code is unknown or spent")?)?;
        let grant: Grant = serde_json::from_slice(&json).ok().context("the code's record is unreadable")?;
        ensure!(self.clock.now() < Timestamp(grant.expires), "the code has expired");
        ensure!(parameter(form, "grant_type")? == "authorization_code", "its grant_type is not authorization_code");
        ensure!(
            pkce::matches(&parameter(form, "code_verifier")?, &grant.asked.challenge),
            "its code_verifier is wrong"
        );
        Ok(grant)
    }

    fn tokens_for(&self, Grant { person, asked, .. }: &Grant) -> anyhow::Result<Value> {
        let now = self.clock.now();
        let mut claims = json!({
            "iss": issuer(&self.party.id),
            "aud": CLIENT_ID,
            // The number and not the provider's `sub`, so that a change of provider keeps the accounts.
            "sub": person.number,
            "nonce": asked.nonce,
            "iat": now.seconds(),
            "exp": now.plus(LIFETIME).seconds(),
        });
        if let Some(name) = &person.name {
            claims["name"] = name.as_str().into();
        }
        let header = json!({ "typ": "JWT", "kid": self.signer.public().thumbprint() });
        let id_token = jws::sign(&self.signer, header, claims.to_string().as_bytes())?;
        // OAuth demands an access token. This one opens nothing.
        Ok(json!({ "id_token": id_token, "token_type": "Bearer", "access_token": random_token()? }))
    }
}
