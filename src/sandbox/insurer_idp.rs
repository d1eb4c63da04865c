//! Stand-ins for the federation master and an insurer's identity provider. Anyone logs in as anyone.
//!
//! The master knows every relying party by the keys that it publishes, and the provider asks for no client certificate.

use std::sync::Arc;

use anyhow::Context;
use axum::extract::{Form, Query, State};
use axum::response::{Html, Redirect};
use axum::routing::{get, post};
use axum::{Json, Router};
use http::StatusCode;
use quick_xml::escape::escape;
use serde_json::{Value, json};
use url::Url;

use super::Recent;
use super::web::{Answer, Fields, field, page, require};
use crate::clock::{Clock, DAY, MINUTE};
use crate::http::client::{Client, expect_success};
use crate::ti::jose::{PrivateKey, PublicKey, from_base64url, jwe, jws, pkce, random_token};
use crate::ti::openid::{CLAIM, HIGH_ASSURANCE, INSURED, STATEMENT_PATH, Statement, published};

pub struct Federation {
    pub master: String,
    pub provider: String,
    master_key: PrivateKey,
    provider_key: PrivateKey,
    /// The page proposes it.
    ik: String,
    client: Client,
    clock: Clock,
    /// By `request_uri`, and then by code.
    logins: Recent<(String, Fields)>,
}

type Shared = State<Arc<Federation>>;

impl Federation {
    pub fn new(
        url: &str,
        [master_key, provider_key]: [PrivateKey; 2],
        ik: String,
        client: Client,
        clock: Clock,
    ) -> Self {
        let (master, provider) = (format!("{url}/master"), format!("{url}/idp"));
        Self { master, provider, master_key, provider_key, ik, client, clock, logins: Recent::default() }
    }

    pub fn routes(self) -> Router {
        Router::new()
            .route(&format!("/master{STATEMENT_PATH}"), get(master))
            .route("/master/fetch", get(member))
            .route(&format!("/idp{STATEMENT_PATH}"), get(provider))
            .route("/idp/push", post(push))
            .route("/idp/authorize", get(ask).post(confirm))
            .route("/idp/token", post(token))
            .with_state(Arc::new(self))
    }

    fn state(&self, key: &PrivateKey, claims: Value) -> Answer<String> {
        Ok(Statement::sign(key, claims, self.clock.now(), DAY)?)
    }

    /// The claims of a relying party's own statement.
    async fn party(&self, id: &str) -> anyhow::Result<Value> {
        let reply = self.client.get(&format!("{id}{STATEMENT_PATH}")).send().await.context("the client's statement")?;
        let payload = String::from_utf8_lossy(expect_success(&reply)?).split('.').nth(1).and_then(from_base64url);
        Ok(serde_json::from_slice(&payload.context("the client's statement is no JWS")?)?)
    }

    fn take(&self, handle: &str) -> anyhow::Result<Fields> {
        Ok(self.logins.take(|(known, _)| known == handle).context("this login is unknown or used")?.1)
    }
}

fn key_set(key: &PrivateKey) -> Value {
    json!({ "keys": [published(key.public(), "sig")] })
}

async fn master(State(it): Shared) -> Answer<String> {
    let metadata = json!({ "federation_entity": { "federation_fetch_endpoint": format!("{}/fetch", it.master) } });
    it.state(
        &it.master_key,
        json!({ "iss": it.master, "sub": it.master, "jwks": key_set(&it.master_key), "metadata": metadata }),
    )
}

async fn member(State(it): Shared, Query(query): Query<Fields>) -> Answer<String> {
    let id = field(&query, "sub")?;
    let keys = if id == it.provider { key_set(&it.provider_key) } else { it.party(id).await?["jwks"].take() };
    it.state(&it.master_key, json!({ "iss": it.master, "sub": id, "jwks": keys }))
}

async fn provider(State(it): Shared) -> Answer<String> {
    let (id, keys) = (&it.provider, key_set(&it.provider_key));
    let metadata = json!({ "openid_provider": {
        "issuer": id,
        "jwks": keys,
        "pushed_authorization_request_endpoint": format!("{id}/push"),
        "authorization_endpoint": format!("{id}/authorize"),
        "token_endpoint": format!("{id}/token"),
    }});
    it.state(
        &it.provider_key,
        json!({ "iss": id, "sub": id, "jwks": keys, "authority_hints": [it.master], "metadata": metadata }),
    )
}

async fn push(State(it): Shared, Form(form): Form<Fields>) -> Answer<(StatusCode, Json<Value>)> {
    let party = it.party(field(&form, "client_id")?).await?;
    let registered = &party["metadata"]["openid_relying_party"]["redirect_uris"][0];
    require(registered == field(&form, "redirect_uri")?, "redirect_uri is not that of the statement")?;
    let handle = format!("urn:sandbox:{}", random_token()?);
    it.logins.add((handle.clone(), form));
    Ok((StatusCode::CREATED, Json(json!({ "request_uri": handle, "expires_in": 90 }))))
}

async fn ask(State(it): Shared, Query(query): Query<Fields>) -> Answer<Html<String>> {
    let (handle, ik) = (escape(field(&query, "request_uri")?), escape(&it.ik));
    let form = format!(
        r#"<form id="person" method="post"><input type="hidden" name="request_uri" value="{handle}">
<label>Insurance number <input name="id" value="X110000001"></label>
<label>Name <input name="display_name" value="Test person"></label>
<label>The insurer's IK number <input name="organization" value="{ik}"></label>
<button>Log in</button> <button name="cancel" value="1">Cancel</button></form>"#
    );
    Ok(page("In place of the insurer's app", &form))
}

async fn confirm(State(it): Shared, Form(person): Form<Fields>) -> Answer<Redirect> {
    let (login, code) = (it.take(field(&person, "request_uri")?)?, random_token()?);
    let outcome = if person.contains_key("cancel") { ("error", "access_denied") } else { ("code", &*code) };
    let back = Url::parse_with_params(field(&login, "redirect_uri")?, [outcome, ("state", field(&login, "state")?)])?;
    it.logins.add((code, person.into_iter().chain(login).collect()));
    Ok(Redirect::to(back.as_str()))
}

async fn token(State(it): Shared, Form(form): Form<Fields>) -> Answer<Json<Value>> {
    let (login, now) = (it.take(field(&form, "code")?)?, it.clock.now());
    require(pkce::matches(field(&form, "code_verifier")?, field(&login, "code_challenge")?), "code_verifier is wrong")?;
    let mut claims = json!({
        "iss": it.provider, "aud": field(&login, "client_id")?, "sub": random_token()?, "nonce": field(&login, "nonce")?,
        "iat": now.seconds(), "exp": now.plus(MINUTE * 5).seconds(), "acr": HIGH_ASSURANCE,
        format!("{CLAIM}profession"): INSURED,
    });
    for name in ["id", "display_name", "organization"] {
        claims[format!("{CLAIM}{name}")] = field(&login, name)?.into();
    }
    let party = it.party(field(&login, "client_id")?).await?;
    let mut keys = party["metadata"]["openid_relying_party"]["jwks"]["keys"].as_array().into_iter().flatten();
    let key = keys.find(|key| key["use"] == "enc").context("the client has no key for encryption")?;
    let signed = jws::sign(&it.provider_key, json!({ "typ": "JWT" }), claims.to_string().as_bytes())?;
    let id_token =
        jwe::encrypt_to(&PublicKey::from_jwk(key)?, json!({ "cty": "JWT", "kid": key["kid"] }), signed.as_bytes())?;
    Ok(Json(json!({ "id_token": id_token, "access_token": random_token()?, "token_type": "Bearer" })))
}
