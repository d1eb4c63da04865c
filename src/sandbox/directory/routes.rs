//! The directory's routes as gematik defines them, the PKI's downloads, and `/sandbox/` to stage a rehearsal.

use std::collections::HashMap;
use std::sync::Arc;

use axum::extract::{Form, Path, Query, Request, State};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post, put};
use axum::{Json, Router};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;
use http::{HeaderMap, StatusCode};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::{CLIENT_ID, ROOTS_PATH, Sandbox, TOKEN_PATH};
use crate::http::bearer_token;
use crate::matrix::names::{ServerName, UserId};
use crate::pki::{common_name, secrets_match};
use crate::sandbox::authority::sign;
use crate::ti::directory::Listing;
use crate::ti::directory::domains::Domain;

const MAX_RECORDS: usize = 200_000;

type Shared = State<Arc<Sandbox>>;
type Parameters = HashMap<String, String>;
type Answer<T = Json<Value>> = Result<T, Failure>;

struct Failure(StatusCode, String);

impl IntoResponse for Failure {
    fn into_response(self) -> Response {
        (self.0, Json(json!({ "message": self.1 }))).into_response()
    }
}

impl From<anyhow::Error> for Failure {
    fn from(error: anyhow::Error) -> Self {
        Self(StatusCode::INTERNAL_SERVER_ERROR, format!("{error:#}"))
    }
}

fn require(holds: bool, status: StatusCode, message: &str) -> Answer<()> {
    if holds { Ok(()) } else { Err(Failure(status, message.into())) }
}

fn bad(message: impl ToString) -> Failure {
    Failure(StatusCode::BAD_REQUEST, message.to_string())
}

/// Whatever its content type, so that a bare `curl -d` works.
fn parse<T: DeserializeOwned>(body: &[u8]) -> Answer<T> {
    serde_json::from_slice(body).map_err(bad)
}

impl Sandbox {
    pub fn routes(self: Arc<Self>) -> Router {
        let services = Router::new()
            .route("/tim-provider-services", get(info))
            .route("/tim-provider-services/", get(info))
            .route("/tim-provider-services/FederationList/federationList.jws", get(list))
            .route("/tim-provider-services/localization", get(where_is))
            .route("/tim-provider-services/federation", get(domains).post(add))
            .route("/tim-provider-services/federation/{domain}", put(update).delete(remove))
            .route("/tim-provider-services/federationCheck", get(check))
            .route_layer(from_fn_with_state(self.clone(), provider_only));
        services
            .route(TOKEN_PATH, post(token))
            .route("/ti-provider-authenticate", get(authenticate))
            .route_layer(from_fn_with_state(self.clone(), unless_down))
            .route(ROOTS_PATH, get(roots))
            .route("/ECC/SUB-CA/{file}", get(component))
            .route("/sandbox/listings/{*mxid}", put(set_listing))
            .route("/sandbox/inactive/{telematik_id}", put(set_inactive))
            .route("/sandbox/outage", put(set_outage))
            .with_state(self)
    }

    fn check_token(&self, headers: &HeaderMap, step: usize) -> Answer<()> {
        let is_valid =
            bearer_token(headers).is_some_and(|token| secrets_match(token.as_bytes(), self.tokens[step].as_bytes()));
        require(is_valid, StatusCode::UNAUTHORIZED, "the token is missing or not valid")
    }

    fn grant(&self, step: usize) -> Json<Value> {
        Json(
            json!({ "access_token": self.tokens[step], "token_type": "bearer", "expires_in": 86400, "client_id": CLIENT_ID }),
        )
    }
}

async fn unless_down(State(sandbox): Shared, request: Request, next: Next) -> Answer<Response> {
    require(!sandbox.records().is_down, StatusCode::SERVICE_UNAVAILABLE, "the sandbox is staging an outage")?;
    Ok(next.run(request).await)
}

async fn provider_only(State(sandbox): Shared, request: Request, next: Next) -> Answer<Response> {
    sandbox.check_token(request.headers(), 1)?;
    Ok(next.run(request).await)
}

async fn token(State(sandbox): Shared, Form(form): Form<Parameters>) -> Answer {
    let is = |name, value: &str| form.get(name).is_some_and(|given| secrets_match(given.as_bytes(), value.as_bytes()));
    let is_known = is("grant_type", "client_credentials")
        && is("client_id", CLIENT_ID)
        && is("client_secret", &sandbox.client_secret);
    require(is_known, StatusCode::UNAUTHORIZED, "invalid_client").map(|()| sandbox.grant(0))
}

async fn authenticate(State(sandbox): Shared, headers: HeaderMap) -> Answer {
    sandbox.check_token(&headers, 0).map(|()| sandbox.grant(1))
}

async fn info() -> Json<Value> {
    Json(json!({ "title": "I_VZD_TIM_Provider_Services (tim-proxy sandbox)", "version": env!("CARGO_PKG_VERSION") }))
}

async fn list(State(sandbox): Shared, Query(query): Query<Parameters>) -> Answer<Response> {
    let known: Option<i64> =
        query.get("version").map(|version| version.parse().map_err(|_| bad("version is no number"))).transpose()?;
    let signer = match query.get("sigAlg").map(String::as_str) {
        None | Some("BP256R1") => &sandbox.authority.brainpool_signer,
        Some("ES256") => &sandbox.authority.p256_signer,
        Some(_) => return Err(bad("sigAlg is neither BP256R1 nor ES256")),
    };
    let records = sandbox.records();
    if known.is_some_and(|known| known >= records.version) {
        return Ok(StatusCode::NO_CONTENT.into_response());
    }
    let payload = json!({ "version": records.version, "domainList": records.domains.values().collect::<Vec<_>>() });
    Ok(sign(signer, payload.to_string().as_bytes())?.into_bytes().into_response())
}

async fn where_is(State(sandbox): Shared, Query(query): Query<Parameters>) -> Answer<Json<Listing>> {
    let id = query
        .get("mxid")
        .and_then(|uri| uri.strip_prefix("matrix:u/"))
        .ok_or_else(|| bad("mxid is not matrix:u/local:domain"))?;
    let user = format!("@{}", crate::matrix::path::Segment(id).decoded());
    Ok(Json(sandbox.records().listings.get(&user).copied().unwrap_or(Listing::None)))
}

async fn domains(State(sandbox): Shared, Query(query): Query<Parameters>) -> Answer<Json<Vec<Domain>>> {
    let is_asked_for =
        |entry: &&Domain| query.get("domain").is_none_or(|name| name.eq_ignore_ascii_case(&entry.domain));
    let found: Vec<_> = sandbox.records().domains.values().filter(is_asked_for).cloned().collect();
    require(!found.is_empty() || !query.contains_key("domain"), StatusCode::NOT_FOUND, "no such domain")
        .map(|()| Json(found))
}

async fn add(State(sandbox): Shared, body: Bytes) -> Answer<Json<Domain>> {
    store(&sandbox, parse(&body)?, false)
}

async fn update(State(sandbox): Shared, Path(name): Path<String>, body: Bytes) -> Answer<Json<Domain>> {
    let entry: Domain = parse(&body)?;
    require(
        entry.domain.eq_ignore_ascii_case(&name),
        StatusCode::BAD_REQUEST,
        "the path and the body name different domains",
    )?;
    store(&sandbox, entry, true)
}

fn store(sandbox: &Sandbox, mut entry: Domain, must_exist: bool) -> Answer<Json<Domain>> {
    entry.domain = ServerName::parse(&entry.domain).ok_or_else(|| bad("domain is not a server name"))?.to_string();
    entry.tim_anbieter = Some(CLIENT_ID.into());
    require(!entry.telematik_id.is_empty(), StatusCode::BAD_REQUEST, "telematikID is missing")?;
    sandbox.change(|records| {
        let exists = records.domains.contains_key(&entry.domain);
        require(exists || !must_exist, StatusCode::NOT_FOUND, "no such domain")?;
        require(!exists || must_exist, StatusCode::CONFLICT, "the domain exists")?;
        require(records.domains.len() < MAX_RECORDS, StatusCode::BAD_REQUEST, "the sandbox is full")?;
        let is_active = !records.inactive.contains(&entry.telematik_id);
        require(is_active, StatusCode::BAD_REQUEST, "the organisation of this telematikID is not active")?;
        records.put(entry.clone());
        Ok(Json(entry))
    })?
}

async fn remove(State(sandbox): Shared, Path(name): Path<String>) -> Answer<StatusCode> {
    let existed = sandbox.change(|records| records.remove(&name.to_ascii_lowercase()))?;
    require(existed, StatusCode::NOT_FOUND, "no such domain").map(|()| StatusCode::NO_CONTENT)
}

async fn check(State(sandbox): Shared) -> Response {
    let records = sandbox.records();
    match records
        .domains
        .values()
        .filter(|entry| records.inactive.contains(&entry.telematik_id))
        .collect::<Vec<_>>()
        .as_slice()
    {
        [] => StatusCode::NO_CONTENT.into_response(),
        inactive => Json(json!({ "inactiveOrganizationDomains": inactive })).into_response(),
    }
}

async fn roots(State(sandbox): Shared) -> Answer {
    let root = &sandbox.authority.root.certificate;
    let der = root.to_der().map_err(anyhow::Error::from)?;
    Ok(Json(json!([{ "cert": STANDARD.encode(der), "cn": common_name(root.subject_name()), "prev": "", "next": "" }])))
}

async fn component(State(sandbox): Shared, Path(file): Path<String>) -> Answer<Vec<u8>> {
    let component = &sandbox.authority.component.certificate;
    require(
        file == format!("{}.der", common_name(component.subject_name()).replace(' ', "_")),
        StatusCode::NOT_FOUND,
        "no such CA",
    )?;
    Ok(component.to_der().map_err(anyhow::Error::from)?)
}

async fn set_listing(State(sandbox): Shared, Path(mxid): Path<String>, body: Bytes) -> Answer<StatusCode> {
    let (user, listing) = (UserId::parse(&mxid).ok_or_else(|| bad("the path names no user id"))?, parse(&body)?);
    require(sandbox.records().listings.len() < MAX_RECORDS, StatusCode::BAD_REQUEST, "the sandbox is full")?;
    sandbox.change(|records| records.listings.insert(user.as_str().into(), listing))?;
    Ok(StatusCode::NO_CONTENT)
}

async fn set_inactive(State(sandbox): Shared, Path(id): Path<String>, body: Bytes) -> Answer<StatusCode> {
    let is_inactive: bool = parse(&body)?;
    require(sandbox.records().inactive.len() < MAX_RECORDS, StatusCode::BAD_REQUEST, "the sandbox is full")?;
    sandbox.change(|records| if is_inactive { records.inactive.insert(id) } else { records.inactive.remove(&id) })?;
    Ok(StatusCode::NO_CONTENT)
}

async fn set_outage(State(sandbox): Shared, body: Bytes) -> Answer<StatusCode> {
    sandbox.records().is_down = parse(&body)?;
    Ok(StatusCode::NO_CONTENT)
}
