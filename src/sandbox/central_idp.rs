//! A stand-in for gematik's central IDP, with a page in place of card and Authenticator. Anyone is any organisation.

use std::sync::Arc;

use anyhow::Context;
use axum::extract::{Form, State};
use axum::response::{Html, Redirect};
use axum::routing::{get, post};
use axum::{Json, Router};
use serde_json::{Value, json};
use url::Url;

use super::Recent;
use super::authority::sign;
use super::web::{Answer, Fields, field, page, require};
use crate::clock::{Clock, DAY, MINUTE};
use crate::pki::{BRAINPOOL, Identity};
use crate::ti::jose::{PrivateKey, PublicKey, from_base64url, jwe, jws, pkce, random_token};
use crate::ti::openid::HIGH_ASSURANCE;

pub const BASE: &str = "/central-idp";
pub const AUTHENTICATOR_PATH: &str = "/sandbox/authenticator";

struct CentralIdp {
    url: String,
    signer: Identity,
    decrypter: PrivateKey,
    clock: Clock,
    /// The request and the card, by code.
    codes: Recent<(String, Fields)>,
}

type Shared = State<Arc<CentralIdp>>;

pub fn routes(sandbox_url: &str, signer: Identity, clock: Clock) -> anyhow::Result<Router> {
    let (url, decrypter) = (format!("{sandbox_url}{BASE}"), PrivateKey::generate(BRAINPOOL)?);
    Ok(Router::new()
        .route(&format!("{BASE}/.well-known/openid-configuration"), get(discovery))
        .route(&format!("{BASE}/keys/sig"), get(signing_key))
        .route(&format!("{BASE}/keys/enc"), get(async |State(idp): Shared| Json(idp.decrypter.public().to_jwk())))
        .route(&format!("{BASE}/token"), post(token))
        .route(AUTHENTICATOR_PATH, get(ask).post(authenticate))
        .with_state(Arc::new(CentralIdp { url, signer, decrypter, clock, codes: Recent::default() })))
}

async fn discovery(State(idp): Shared) -> Answer<String> {
    let (url, now) = (&idp.url, idp.clock.now());
    let document = json!({
        "issuer": url, "authorization_endpoint": format!("{url}/auth"), "token_endpoint": format!("{url}/token"),
        "uri_puk_idp_sig": format!("{url}/keys/sig"), "uri_puk_idp_enc": format!("{url}/keys/enc"),
        "iat": now.seconds(), "exp": now.plus(DAY).seconds(),
    });
    Ok(sign(&idp.signer, document.to_string().as_bytes())?)
}

async fn signing_key(State(idp): Shared) -> Answer<Json<Value>> {
    let mut key = PublicKey::from_certificate(&idp.signer.certificate)?.to_jwk();
    key["x5c"] = jws::x5c([&idp.signer.certificate].into_iter().chain(idp.signer.issuers.first()))?;
    Ok(Json(key))
}

async fn ask() -> Html<String> {
    let form = r#"<p>In the portal, copy the address of the link that opens the Authenticator, and paste it here.</p>
<form id="card" method="post"><label>Link <textarea name="link" rows="4" required></textarea></label>
<label>Card <select name="profession"><option value="50">A practice's SMC-B</option><option value="53">A hospital's SMC-B</option>
<option value="59">An insurer's SMC-B</option><option value="30">A physician's own card</option></select></label>
<label>Telematik-ID <input name="id" value="1-SMC-B-Testkarte-1"></label>
<label>Name <input name="name" value="Testpraxis"></label>
<button>Confirm</button> <button name="cancel" value="1">Cancel</button></form>"#;
    page("In place of card and Authenticator", form)
}

async fn authenticate(State(idp): Shared, Form(card): Form<Fields>) -> Answer<Redirect> {
    let link =
        field(&card, "link")?.trim().split_once("challenge_path=").context("this is no link for the Authenticator")?;
    let request: Fields = Url::parse(link.1)?.query_pairs().into_owned().collect();
    let code = random_token()?;
    let outcome = if card.contains_key("cancel") { ("error", "access_denied") } else { ("code", &*code) };
    let back =
        Url::parse_with_params(field(&request, "redirect_uri")?, [outcome, ("state", field(&request, "state")?)])?;
    idp.codes.add((code, request.into_iter().chain(card).collect()));
    Ok(Redirect::to(back.as_str()))
}

async fn token(State(idp): Shared, Form(form): Form<Fields>) -> Answer<Json<Value>> {
    let (code, now) = (field(&form, "code")?, idp.clock.now());
    let (_, proof) = idp.codes.take(|(known, _)| known == code).context("the code is unknown or used")?;
    let secrets: Fields = serde_json::from_slice(&jwe::decrypt(&idp.decrypter, field(&form, "key_verifier")?)?)?;
    require(
        pkce::matches(field(&secrets, "code_verifier")?, field(&proof, "code_challenge")?),
        "code_verifier is wrong",
    )?;
    let key = from_base64url(field(&secrets, "token_key")?)
        .and_then(|key| key.try_into().ok())
        .context("token_key is malformed")?;
    let claims = json!({
        "iss": idp.url, "aud": field(&proof, "client_id")?, "nonce": field(&proof, "nonce")?, "acr": HIGH_ASSURANCE,
        "iat": now.seconds(), "exp": now.plus(MINUTE * 5).seconds(), "idNummer": field(&proof, "id")?,
        "professionOID": format!("1.2.276.0.76.4.{}", field(&proof, "profession")?), "organizationName": field(&proof, "name")?,
    });
    let wrapped = json!({ "njwt": sign(&idp.signer, claims.to_string().as_bytes())? }).to_string();
    Ok(Json(
        json!({ "id_token": jwe::encrypt_direct(&key, json!({ "cty": "NJWT" }), wrapped.as_bytes())?, "token_type": "Bearer" }),
    ))
}
