//! Who calls the internal routes, by the bearer token.

use axum::Router;
use axum::extract::{Request, State};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::WWW_AUTHENTICATE;
use openssl::sha::sha256;

use crate::files::Secret;
use crate::http::api_error::ApiError;
use crate::http::bearer_token;
use crate::pki::secrets_match;
use crate::store::Store;
use crate::store::onboarding::Order;

/// An extension of each request that has passed [`Tokens::guard`].
#[derive(Clone)]
pub enum Caller {
    /// Any of the proxies that have the token of `--registration-token-file`.
    Shared,
    /// The proxy of a service that was ordered in the portal.
    Service(Box<Order>),
}

#[derive(Clone)]
pub struct Tokens {
    pub shared: Secret,
    pub store: Store,
}

impl Tokens {
    pub fn guard(self, routes: Router) -> Router {
        routes.layer(from_fn_with_state(self, authenticate))
    }

    async fn caller(&self, token: Option<&str>) -> anyhow::Result<Option<Caller>> {
        let Some(token) = token.map(str::as_bytes) else { return Ok(None) };
        if secrets_match(token, self.shared.get().as_bytes()) {
            return Ok(Some(Caller::Shared));
        }
        let order = self.store.order_with_token(&sha256(token)).await?;
        Ok(order.filter(|order| order.state.has_service()).map(|order| Caller::Service(Box::new(order))))
    }
}

async fn authenticate(State(tokens): State<Tokens>, request: Request, next: Next) -> Response {
    let (mut head, body) = request.into_parts();
    match tokens.caller(bearer_token(&head.headers)).await {
        Ok(Some(caller)) => {
            head.extensions.insert(caller);
            next.run(Request::from_parts(head, body)).await
        }
        Ok(None) => {
            let refusal = ApiError::new(StatusCode::UNAUTHORIZED, "The registration token is missing or wrong");
            ([(WWW_AUTHENTICATE, "Bearer")], refusal).into_response()
        }
        Err(error) => ApiError::database(error).into_response(),
    }
}
