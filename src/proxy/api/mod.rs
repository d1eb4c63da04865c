//! What we answer ourselves.

mod contacts;
mod discovery;
mod information;
mod org_admin;

use std::sync::Arc;

use axum::Router;
use axum::extract::FromRequestParts;
use http::request::Parts;
use http::{Request, Response, StatusCode};

pub use self::discovery::Discovery;
pub use self::org_admin::OrgAdminApi;
use crate::clock::Clock;
use crate::http::api_error::ApiError;
use crate::http::server::routes::{MAX_BODY, call};
use crate::http::{Body, answer, bearer_token};
use crate::matrix::error::MatrixError;
use crate::matrix::names::UserId;
use crate::proxy::homeserver::{Homeserver, failed};
use crate::proxy::sessions::Sessions;
use crate::store::Store;
use crate::ti::federation::Federation;

/// The contact management and information APIs.
pub struct OwnApis(Router);

pub struct Backends {
    pub homeserver: Arc<Homeserver>,
    pub federation: Arc<Federation>,
    pub sessions: Option<Arc<Sessions>>,
    pub store: Store,
    pub clock: Clock,
}

impl OwnApis {
    pub fn new(backends: Backends) -> Self {
        let router = contacts::routes()
            .merge(information::routes())
            .fallback(async || ApiError::not_found("There is no such route"))
            .method_not_allowed_fallback(async || {
                ApiError::new(StatusCode::METHOD_NOT_ALLOWED, "This route has no such method")
            });
        Self(router.with_state(Arc::new(backends)))
    }

    pub async fn answer(&self, request: Request<Body>) -> Response<Body> {
        let (mut head, body) = request.into_parts();
        let query = head.uri.query().map(|query| format!("?{query}")).unwrap_or_default();
        let path = contacts::without_version(head.uri.path().trim_end_matches('/'));
        head.uri = format!("{path}{query}").parse().unwrap_or_default();
        let mut response = match body.collect(MAX_BODY).await {
            Ok(body) => call(&self.0, Request::from_parts(head, body)).await,
            Err(error) => ApiError::new(MatrixError::from(error).status, error.to_string()).into(),
        };
        answer::allow_browsers(response.headers_mut());
        response
    }
}

/// The user behind the request's Matrix OpenID token.
struct Owner(UserId);

impl FromRequestParts<Arc<Backends>> for Owner {
    type Rejection = ApiError;

    async fn from_request_parts(request: &mut Parts, backends: &Arc<Backends>) -> Result<Self, ApiError> {
        let (headers, homeserver) = (&request.headers, &backends.homeserver);
        let unauthorized =
            || ApiError::new(StatusCode::UNAUTHORIZED, "A valid Matrix OpenID token is needed as the bearer token");
        let token = bearer_token(headers).ok_or_else(unauthorized)?;
        let user = homeserver.open_id_user(token).await;
        let user =
            user.map_err(|error| ApiError::new(failed(error).status, "The homeserver could not check the token"))?;
        let user = user.ok_or_else(unauthorized)?;
        if let Some(sessions) = &backends.sessions
            && sessions.is_void(&user, token).await.map_err(ApiError::database)?
        {
            return Err(unauthorized());
        }
        let names_user = |claim: &http::HeaderValue| {
            str::from_utf8(claim.as_bytes()).ok().and_then(UserId::parse).as_ref() == Some(&user)
        };
        if !headers.get_all("mxid").iter().all(names_user) {
            return Err(ApiError::new(StatusCode::FORBIDDEN, "The Mxid header does not name the token's user"));
        }
        Ok(Self(user))
    }
}
