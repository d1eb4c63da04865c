//! Who is calling, and what they can see. Nothing is cached: a logout counts at once.

use anyhow::Context;
use http::header::AUTHORIZATION;
use http::{HeaderValue, Method, Request, StatusCode};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::Homeserver;
use crate::clock::Timestamp;
use crate::http::client::parse;
use crate::matrix::error::MatrixError;
use crate::matrix::names::UserId;
use crate::matrix::path::{encode, query_values};

/// A request's credentials, to be shown to the homeserver just as they came.
pub struct Caller {
    authorization: Vec<HeaderValue>,
    query: String,
    address: Option<HeaderValue>,
}

/// The homeserver's own refusal of a caller, to be passed on: clients act on its `errcode` and `soft_logout`.
pub type Rejected = MatrixError;

impl Caller {
    pub fn of<B>(request: &Request<B>) -> Self {
        // `user_id` is how an application service acts for one of its users.
        let query = request.uri().query().unwrap_or("");
        let pairs = ["access_token", "user_id"]
            .into_iter()
            .flat_map(|name| query_values(query, name).map(move |value| (name, value)));
        Self {
            authorization: request.headers().get_all(AUTHORIZATION).iter().cloned().collect(),
            query: form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish(),
            address: request.headers().get("x-forwarded-for").cloned(),
        }
    }
}

impl Homeserver {
    pub async fn who_is(&self, caller: &Caller) -> anyhow::Result<Result<UserId, Rejected>> {
        #[derive(Deserialize)]
        struct WhoAmI {
            user_id: String,
        }
        match self.get_as::<WhoAmI>(caller, "/account/whoami").await.context("whoami")? {
            Ok(answer) => UserId::parse(&answer.user_id).context("whoami names no user").map(Ok),
            Err(rejected) => Ok(Err(rejected)),
        }
    }

    pub async fn event_time(
        &self,
        caller: &Caller,
        room: &str,
        event: &str,
    ) -> anyhow::Result<Result<Timestamp, Rejected>> {
        #[derive(Deserialize)]
        struct Event {
            origin_server_ts: i64,
        }
        let path = format!("/rooms/{}/event/{}", encode(room), encode(event));
        Ok(self
            .get_as::<Event>(caller, &path)
            .await
            .context("reading an event")?
            .map(|event| Timestamp(event.origin_server_ts)))
    }

    /// The user of an OpenID token. `None` if it is not valid.
    pub async fn open_id_user(&self, token: &str) -> anyhow::Result<Option<UserId>> {
        #[derive(Deserialize)]
        struct UserInfo {
            sub: String,
        }
        let path = format!("/_matrix/federation/v1/openid/userinfo?access_token={}", encode(token));
        let reply = self.call(Method::GET, &path).send().await.context("openid/userinfo")?;
        if matches!(reply.status(), StatusCode::BAD_REQUEST | StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN) {
            return Ok(None);
        }
        Ok(UserId::parse(&parse::<UserInfo>(&reply).context("openid/userinfo")?.sub)
            .filter(|user| self.name.is(user.domain())))
    }

    async fn get_as<T: DeserializeOwned>(&self, caller: &Caller, path: &str) -> anyhow::Result<Result<T, Rejected>> {
        let target = format!("/_matrix/client/v3{path}?{}", caller.query);
        let mut call = self.call(Method::GET, target.trim_end_matches('?'));
        for value in &caller.authorization {
            call = call.header(AUTHORIZATION, value);
        }
        // The homeserver records where each token was last used from.
        if let Some(address) = &caller.address {
            call = call.header(http::HeaderName::from_static("x-forwarded-for"), address);
        }
        let reply = call.send().await?;
        if reply.status().is_client_error() {
            return Ok(Err(MatrixError { status: reply.status(), body: reply.into_body() }));
        }
        parse(&reply).map(Ok)
    }
}
