//! Where the provider's proxies hand in their operating data.

use std::sync::Arc;

use axum::extract::State;
use axum::routing::post;
use axum::{Extension, Json, Router};
use bytes::Bytes;
use http::StatusCode;

use super::Caller;
use crate::http::api_error::ApiError;
use crate::ti::ops_data::{Answer, Intake, Organisation, RECORDS_PATH, Refusal, STATUS_PATH, Status};

pub fn routes(intake: Arc<Intake>) -> Router {
    Router::new().route(RECORDS_PATH, post(records)).route(STATUS_PATH, post(status)).with_state(intake)
}

/// A service with a token of its own cannot report in another's name.
fn known(caller: Caller) -> Option<Organisation> {
    let Caller::Service(order) = caller else { return None };
    Some(Organisation {
        domain: Some(order.domain),
        telematik_id: Some(order.telematik_id),
        profession_oid: Some(order.profession_oid),
    })
}

async fn records(
    State(intake): State<Arc<Intake>>,
    Extension(caller): Extension<Caller>,
    batch: Bytes,
) -> Result<StatusCode, ApiError> {
    intake.accept(&batch, known(caller).as_ref()).await.map(|()| StatusCode::NO_CONTENT).map_err(refused)
}

async fn status(
    State(intake): State<Arc<Intake>>,
    Extension(caller): Extension<Caller>,
    Json(status): Json<Status>,
) -> Result<Json<Answer>, ApiError> {
    intake.note(status, known(caller).and_then(|known| known.domain).as_deref()).await.map(Json).map_err(refused)
}

fn refused(refusal: Refusal) -> ApiError {
    let status = match refusal {
        Refusal::Invalid(_) => StatusCode::UNPROCESSABLE_ENTITY,
        Refusal::Unavailable(_) => StatusCode::SERVICE_UNAVAILABLE,
    };
    ApiError::new(status, refusal.to_string())
}
