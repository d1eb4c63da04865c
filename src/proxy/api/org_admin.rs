//! `/tim-admin/v1`: who may call, and which power a route stands for. `docs/tim-admin.yaml` describes it.

use http::{Method, Request, Response, StatusCode};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::http::server::routes::MAX_BODY;
use crate::http::{Body, answer};
use crate::matrix::error::MatrixError;
use crate::matrix::names::UserId;
use crate::matrix::path::{query_values, segments};
use crate::proxy::homeserver::{Caller, failed};
use crate::proxy::org_admin::{Answer, Measure, Powers, invalid};
use crate::telemetry::logs::warn_throttled;
use crate::ti::portal_token::{PortalTokens, is_portal_token};

const DEFAULT_LIMIT: u32 = 100;
const MAX_LIMIT: u32 = 1000;

pub struct OrgAdminApi {
    pub admins: Vec<UserId>,
    pub portal: Option<PortalTokens>,
    /// Without an actor yet.
    pub powers: Powers,
}

impl OrgAdminApi {
    pub async fn answer(&self, request: Request<Body>) -> Response<Body> {
        let answering = async {
            let actor = self.actor(&Caller::of(&request)).await?;
            route(&Powers { actor, ..self.powers.clone() }, request).await
        };
        let mut response =
            answering.await.map_or_else(Response::from, |body| answer::json(StatusCode::OK, body.to_string()));
        response.headers_mut().insert(http::header::CACHE_CONTROL, http::HeaderValue::from_static("no-store"));
        response
    }

    async fn actor(&self, caller: &Caller) -> Answer<String> {
        let missing = || MatrixError::new(StatusCode::UNAUTHORIZED, "M_MISSING_TOKEN", "An access token is needed");
        let token = caller.token().ok_or_else(missing)?;
        let refusal = || MatrixError::forbidden("Only an Org-Admin may do this");
        if !is_portal_token(&token) {
            let user = self.powers.homeserver.who_is(caller).await.map_err(failed)??;
            return self.admins.contains(&user).then(|| user.as_str().to_owned()).ok_or_else(refusal);
        }
        let verdict = self.portal.as_ref().ok_or_else(refusal)?.accepts(&token).await.map_err(|error| {
            warn_throttled!("{error:#}");
            MatrixError::unavailable("The registration service did not answer")
        })?;
        verdict.then(|| "portal".into()).ok_or_else(refusal)
    }
}

async fn route(powers: &Powers, request: Request<Body>) -> Answer {
    let (head, body) = request.into_parts();
    let body = body.collect(MAX_BODY).await?;
    let parameter = |name| query_values(head.uri.query().unwrap_or_default(), name).next();
    let number = |name| {
        let number = parameter(name).map(|text| text.parse::<u32>()).transpose();
        number.map_err(|_| invalid(&format!("'{name}' must be a whole number")))
    };
    let limit = || match number("limit")? {
        Some(0) => Err(invalid("'limit' must be 1 or more")),
        limit => Ok(limit.unwrap_or(DEFAULT_LIMIT).min(MAX_LIMIT)),
    };
    let user = |id: &str| UserId::parse(id).ok_or_else(|| invalid("The path must name a user id"));
    let path: Vec<_> = segments(head.uri.path()).skip(1).map(|segment| segment.decoded()).collect();
    let path: Vec<&str> = path.iter().map(AsRef::as_ref).collect();
    match (&head.method, path.strip_prefix(&["v1"]).unwrap_or_default()) {
        (&Method::GET, ["users"]) => powers.users(number("from")?.unwrap_or(0).into(), limit()?).await,
        (&Method::POST, ["users"]) => {
            powers.create_user(&json(&body, "'localpart', 'display_name' and 'password' must be text")?).await
        }
        (&Method::DELETE, ["users", id]) => powers.take(Measure::Delete, user(id)?).await,
        (&Method::POST, ["users", id, "block"]) => powers.take(Measure::Block, user(id)?).await,
        (&Method::POST, ["users", id, "unblock"]) => powers.take(Measure::Unblock, user(id)?).await,
        (&Method::POST, ["users", id, "logout"]) => powers.take(Measure::Logout, user(id)?).await,
        (&Method::GET, ["users", id, "sessions"]) => powers.sessions(&user(id)?).await,
        (&Method::DELETE, ["users", id, "sessions", device]) => {
            powers.take(Measure::EndSession((*device).into()), user(id)?).await
        }
        (&Method::GET, ["retention"]) => powers.retention().await,
        (&Method::PUT, ["retention"]) => powers.set_retention(&json(&body, "")?).await,
        (&Method::GET, ["support"]) => powers.support().await,
        (&Method::PUT, ["support"]) => powers.set_support(Some(&json(&body, "")?)).await,
        (&Method::DELETE, ["support"]) => powers.set_support(None).await,
        (&Method::GET, ["audit"]) => {
            let from = parameter("from");
            if from.as_ref().is_some_and(|id| !id.bytes().all(|byte| byte.is_ascii_hexdigit())) {
                return Err(invalid("'from' must be the 'next' of a page"));
            }
            powers.audit(from.as_deref(), limit()?).await
        }
        (
            _,
            ["users" | "retention" | "support" | "audit"]
            | ["users", _]
            | ["users", _, "block" | "unblock" | "logout" | "sessions"]
            | ["users", _, "sessions", _],
        ) => Err(MatrixError::new(StatusCode::METHOD_NOT_ALLOWED, "M_UNRECOGNIZED", "This route has no such method")),
        _ => Err(MatrixError::unrecognized()),
    }
}

/// serde's own message is left out, as it would quote a password.
fn json<T: DeserializeOwned>(body: &[u8], expected: &str) -> Answer<T> {
    let object = serde_json::from_slice(body).ok().filter(Value::is_object);
    let object = object.ok_or_else(|| MatrixError::bad_request("M_NOT_JSON", "The body must be a JSON object"))?;
    serde_json::from_value(object).map_err(|_| MatrixError::bad_request("M_BAD_JSON", expected))
}
