//! `I_TiMessengerInformation`: what the federation list says about insurers.

use std::sync::Arc;

use axum::extract::{RawQuery, State};
use axum::routing::get;
use axum::{Json, Router};
use serde_json::{Value, json};

use super::{ApiError, Backends, Owner};
use crate::matrix::names::ServerName;
use crate::matrix::path::query_values;

type Answer = Result<Json<Value>, ApiError>;

pub fn routes() -> Router<Arc<Backends>> {
    Router::new()
        .route("/tim-information", get(info))
        .route("/tim-information/v1/server/findByIk", get(find_by_ik))
        .route("/tim-information/v1/server/isInsurance", get(is_insurance))
}

async fn info(_: Owner) -> Json<Value> {
    let description = "Information API des TI-Messengers";
    Json(json!({ "title": "I_TiMessengerInformation", "description": description, "version": "1.0.0" }))
}

async fn find_by_ik(State(api): State<Arc<Backends>>, _: Owner, query: RawQuery) -> Answer {
    let ik = parameter(query, "ikNumber")?;
    let server = api.federation.find(|list| list.find_by_ik(&ik).cloned()).await?;
    let server = server.ok_or_else(|| ApiError::not_found("No server in the federation has this IK number"))?;
    Ok(Json(json!({ "serverName": server.as_str() })))
}

async fn is_insurance(State(api): State<Arc<Backends>>, _: Owner, query: RawQuery) -> Answer {
    let server = ServerName::parse(&parameter(query, "serverName")?);
    let server = server.ok_or_else(|| ApiError::bad_request("'serverName' must be a server name"))?;
    let listed =
        api.federation.find(|list| list.contains(server.as_str()).then(|| list.is_insurance(server.as_str()))).await?;
    Ok(Json(json!({ "isInsurance": listed == Some(true) })))
}

fn parameter(RawQuery(query): RawQuery, name: &str) -> Result<String, ApiError> {
    match query_values(query.as_deref().unwrap_or(""), name).collect::<Vec<_>>().as_slice() {
        [value] if !value.trim().is_empty() => Ok(value.trim().to_owned()),
        _ => Err(ApiError::bad_request(format!("'{name}' must be given once"))),
    }
}
