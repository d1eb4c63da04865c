//! Who is calling, and what they can see. Nothing is cached.

use std::borrow::Cow;

use anyhow::Context;
use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use http::header::{AUTHORIZATION, USER_AGENT};
use http::{HeaderName, Method, Request, StatusCode};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::Homeserver;
use crate::clock::Timestamp;
use crate::http::client::parse;
use crate::matrix::error::MatrixError;
use crate::matrix::names::UserId;
use crate::matrix::path::{encode, query_values};

const FEW_MEMBERS: &str = r#"{"lazy_load_members":true}"#;
/// The homeserver records where and by what each token was last used.
static PASSED_ON: [HeaderName; 4] = [
    AUTHORIZATION,
    USER_AGENT,
    HeaderName::from_static("x-forwarded-for"),
    HeaderName::from_static("x-forwarded-proto"),
];

/// A request's credentials, to be shown to the homeserver just as they came.
pub struct Caller {
    fields: Vec<(&'static HeaderName, Box<[u8]>)>,
    query: String,
}

/// The homeserver's own refusal of a caller, to be passed on: clients act on its `errcode` and `soft_logout`.
pub type Rejected = MatrixError;

impl Caller {
    /// It holds copies, so that it does not keep the request's buffer alive.
    pub fn of<B>(request: &Request<B>) -> Self {
        // `user_id` is how an application service acts for one of its users.
        let query = request.uri().query().unwrap_or("");
        let pairs = ["access_token", "user_id"]
            .into_iter()
            .flat_map(|name| query_values(query, name).map(move |value| (name, value)));
        let copies = |name| request.headers().get_all(name).iter().map(move |value| (name, value.as_bytes().into()));
        Self {
            fields: PASSED_ON.iter().flat_map(copies).collect(),
            query: form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish(),
        }
    }

    /// Synapse refuses a request that has more than one.
    pub fn token(&self) -> Option<Cow<'_, str>> {
        match self.fields.first() {
            Some((name, value)) if **name == AUTHORIZATION => {
                value.rsplit(|byte| *byte == b' ').next().map(String::from_utf8_lossy)
            }
            _ => query_values(&self.query, "access_token").next(),
        }
    }

    /// Synapse's own tokens spell their user's localpart. That is a fact only once it has accepted the token.
    pub fn localpart(&self) -> Option<Vec<u8>> {
        let token = self.token().filter(|_| query_values(&self.query, "user_id").next().is_none())?;
        STANDARD_NO_PAD.decode(token.strip_prefix("syt_")?.split_once('_')?.0).ok()
    }
}

impl Homeserver {
    pub async fn who_is(&self, caller: &Caller) -> anyhow::Result<Result<UserId, Rejected>> {
        #[derive(Deserialize)]
        struct WhoAmI {
            user_id: String,
        }
        match self.get_as::<WhoAmI>(caller, "/client/v3/account/whoami").await.context("whoami")? {
            Ok(answer) => UserId::parse(&answer.user_id).context("whoami names no user").map(Ok),
            Err(rejected) => Ok(Err(rejected)),
        }
    }

    /// The caller's user and device. `None` if the token has no device, or does not count.
    pub async fn device_of(&self, caller: &Caller) -> anyhow::Result<Option<(UserId, String)>> {
        let answer = self.get_as::<Value>(caller, "/client/v3/account/whoami").await.context("whoami")?;
        let answer = answer.unwrap_or_default();
        Ok(answer["user_id"].as_str().and_then(UserId::parse).zip(answer["device_id"].as_str().map(str::to_owned)))
    }

    /// The content of the room's state event of this type, with an empty key.
    pub async fn state_as(&self, caller: &Caller, room: &str, kind: &str) -> anyhow::Result<Result<Value, Rejected>> {
        let path = format!("/client/v3/rooms/{}/state/{kind}/", encode(room));
        self.get_as(caller, &path).await.context("reading a room's state")
    }

    /// When an event was sent. One that the caller may not read is looked up through the admin API.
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
        #[derive(Deserialize)]
        struct Surroundings {
            event: Event,
        }
        let (room, event) = (encode(room), encode(event));
        let path = format!("/client/v3/rooms/{room}/event/{event}");
        let found = match self.get_as::<Event>(caller, &path).await.context("reading an event")? {
            Err(hidden) if matches!(hidden.status.as_u16(), 403 | 404) && self.has_admin_token() => {
                let path = format!("/v1/rooms/{room}/context/{event}?limit=0&filter={}", encode(FEW_MEMBERS));
                self.admin_get::<Surroundings>(&path).await?.map(|found| found.event).ok_or(hidden)
            }
            found => found,
        };
        Ok(found.map(|event| Timestamp(event.origin_server_ts)))
    }

    /// The largest upload that the homeserver takes. `None` if it names no limit.
    pub async fn upload_limit(&self, caller: &Caller) -> anyhow::Result<Result<Option<u64>, Rejected>> {
        let config = self.get_as::<Value>(caller, "/media/v3/config").await.context("reading the upload limit")?;
        Ok(config.map(|config| config["m.upload.size"].as_u64()))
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
        let target = format!("/_matrix{path}?{}", caller.query);
        let mut call = self.call(Method::GET, target.trim_end_matches('?')).without(USER_AGENT);
        for (name, value) in &caller.fields {
            call = call.header((*name).clone(), value);
        }
        let reply = call.send().await?;
        if reply.status().is_client_error() {
            return Ok(Err(MatrixError { status: reply.status(), body: reply.into_body() }));
        }
        parse(&reply).map(Ok)
    }
}
