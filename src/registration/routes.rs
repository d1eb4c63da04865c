//! `I_internalVerification`: the list and stage 3, for the provider's proxies.

use std::sync::Arc;

use axum::extract::{Query, State};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use http::StatusCode;
use http::header::AGE;
use serde::Deserialize;
use serde_json::json;

use crate::matrix::names::UserId;
use crate::telemetry::logs::warn_throttled;
use crate::ti::directory::{INVITE_CHECK_PATH, LIST_PATH, Occasion};
use crate::ti::federation::Federation;

pub fn routes(federation: Arc<Federation>) -> Router {
    Router::new().route(LIST_PATH, get(list)).route(INVITE_CHECK_PATH, post(invite_check)).with_state(federation)
}

#[derive(Deserialize)]
struct ListQuery {
    version: Option<i64>,
    #[serde(default)]
    miss: bool,
}

async fn list(State(federation): State<Arc<Federation>>, Query(query): Query<ListQuery>) -> Response {
    federation.refresh_for_proxy(if query.miss { Occasion::Miss } else { Occasion::Schedule }).await;
    let Some(held) = federation.held() else {
        return error(StatusCode::SERVICE_UNAVAILABLE, "There is no federation list yet");
    };
    // Rounded up, so that passing a list on never makes it younger.
    let age = [(AGE, federation.age(&held).as_millis().div_ceil(1000).to_string())];
    if query.version.is_some_and(|known| known >= held.list.version) {
        (StatusCode::NO_CONTENT, age).into_response()
    } else {
        (age, held.stored.jws.clone()).into_response()
    }
}

#[derive(Deserialize)]
struct Pair {
    inviter: String,
    invitee: String,
}

async fn invite_check(State(federation): State<Arc<Federation>>, Json(pair): Json<Pair>) -> Response {
    let Some((inviter, invitee)) = UserId::parse(&pair.inviter).zip(UserId::parse(&pair.invitee)) else {
        return error(StatusCode::BAD_REQUEST, "'inviter' and 'invitee' must be user ids");
    };
    match federation.source.admits_invite(&inviter, &invitee).await {
        Ok(allowed) => Json(json!({ "allowed": allowed })).into_response(),
        Err(cause) => {
            warn_throttled!("stage 3 got no answer from {}: {cause:#}", federation.source.name());
            error(StatusCode::BAD_GATEWAY, "The directory did not answer")
        }
    }
}

fn error(status: StatusCode, message: &str) -> Response {
    crate::http::api_error::ApiError::new(status, message).into_response()
}
