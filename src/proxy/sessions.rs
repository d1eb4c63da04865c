//! A_23613: what a user had under way must end the moment that an Org-Admin's logout has answered, on every replica.
//!
//! A logout is written to the database, and answers only after [`LEASE`]. Each replica keeps a copy of the recent ones,
//! and trusts it for no longer than that. So other users' requests cost a look at memory, and no call.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use http::{Request, Response, StatusCode};
use serde_json::Value;
use tokio::time::{Instant, sleep};

use super::gate::database_failed;
use crate::clock::{Clock, Timestamp};
use crate::http::Body;
use crate::matrix::error::MatrixError;
use crate::matrix::names::UserId;
use crate::matrix::path::{query_values, segments};
use crate::pki::digest;
use crate::proxy::homeserver::{Caller, Homeserver, failed};
use crate::store::Store;
use crate::store::org_admin::Digest;

const READ_EVERY: Duration = Duration::from_millis(400);
const LEASE: Duration = Duration::from_millis(1200);
const MAX_ANSWER: u64 = 64 * 1024;

/// What a logout ends.
pub enum Ended<'a> {
    /// By the user's localpart.
    Syncs(&'a [u8]),
    OpenIdTokens(&'a UserId),
    Pusher {
        app_id: &'a str,
        pushkey: &'a str,
    },
}

impl Ended<'_> {
    fn digest(&self) -> Digest {
        match self {
            Self::Syncs(localpart) => digest([b"syncs", *localpart]),
            Self::OpenIdTokens(user) => digest(["openid", user.localpart()]),
            Self::Pusher { app_id, pushkey } => digest(["pusher", app_id, pushkey]),
        }
    }

    /// Returns once every replica acts on it.
    pub async fn announce(all: &[Self], store: &Store, clock: &Clock) -> anyhow::Result<()> {
        for ended in all {
            store.record_logout(&ended.digest(), clock.now()).await?;
        }
        sleep(LEASE).await;
        Ok(())
    }
}

#[derive(Clone)]
struct View {
    /// Each with its stored time, and when we learned of it.
    logouts: Arc<HashMap<Digest, (Timestamp, Instant)>>,
    last_news: Instant,
    trusted_until: Instant,
}

pub struct Sessions {
    view: ArcSwap<View>,
    store: Store,
    clock: Clock,
}

/// A long poll, with what it takes to ask whether its caller is still logged in.
pub struct Waiting(Caller, Instant);

impl Waiting {
    pub fn begin(request: &Request<Body>) -> Self {
        Self(Caller::of(request), Instant::now())
    }
}

impl Sessions {
    pub async fn follow(store: Store, clock: Clock) -> Arc<Self> {
        let view = View { logouts: Arc::default(), last_news: Instant::now(), trusted_until: Instant::now() };
        let (sessions, mut edition) = (Arc::new(Self { view: ArcSwap::from_pointee(view), store, clock }), (0, 0));
        let _logged = sessions.read(&mut edition).await;
        let follower = sessions.clone();
        tokio::spawn(async move {
            loop {
                sleep(READ_EVERY).await;
                let _logged = follower.read(&mut edition).await;
            }
        });
        sessions
    }

    async fn read(&self, edition: &mut (i64, i64)) -> anyhow::Result<()> {
        let mut view = View { trusted_until: Instant::now() + LEASE, ..View::clone(&self.view.load()) };
        let current = self.store.logouts_edition().await?;
        if current != *edition {
            let (stored, now) = (self.store.logouts().await?, Instant::now());
            let known = |subject, time| view.logouts.get(&subject).copied().filter(|(known, _)| *known == time);
            let all = stored.into_iter().map(|(subject, time)| (subject, known(subject, time).unwrap_or((time, now))));
            view.logouts = Arc::new(all.collect());
            view.last_news = view.logouts.values().map(|(_, learned)| *learned).fold(view.last_news, Instant::max);
            *edition = current;
        }
        self.view.store(Arc::new(view));
        Ok(())
    }

    /// Whether the poll's answer must wait for [`Self::confirm`].
    pub fn doubts(&self, Waiting(caller, began): &Waiting) -> bool {
        let view = self.view.load();
        let has_ended = |localpart: Vec<u8>| {
            view.logouts.get(&Ended::Syncs(&localpart).digest()).is_some_and(|(_, learned)| learned >= began)
        };
        Instant::now() >= view.trusted_until || (view.last_news >= *began && caller.localpart().is_none_or(has_ended))
    }

    pub async fn confirm(Waiting(caller, _): &Waiting, homeserver: &Homeserver) -> Result<(), MatrixError> {
        homeserver.who_is(caller).await.map_err(failed)?.map(drop)
    }

    pub async fn has_ended_since(&self, ended: &Ended<'_>, since: Instant) -> bool {
        let (view, subject) = (self.view.load_full(), ended.digest());
        let known = view.logouts.get(&subject);
        if known.is_some_and(|(_, learned)| *learned >= since) {
            return true;
        }
        let stored = self.logout_of(&view, &subject).await;
        stored > known.map(|(time, _)| *time) && stored >= Some(self.clock.now().minus(since.elapsed() + LEASE))
    }

    /// If the database does not answer, nobody can have been logged out since we last read it.
    async fn logout_of(&self, view: &View, subject: &Digest) -> Option<Timestamp> {
        if Instant::now() >= view.trusted_until
            && let Ok(Ok(stored)) = tokio::time::timeout(LEASE, self.store.logout_of(subject)).await
        {
            return stored;
        }
        view.logouts.get(subject).map(|(time, _)| *time)
    }

    async fn last_logout(&self, user: &UserId) -> Option<Timestamp> {
        self.logout_of(&self.view.load_full(), &Ended::OpenIdTokens(user).digest()).await
    }

    /// Synapse's OpenID tokens outlive any logout, and do not tell their age. So for a user who was logged out lately,
    /// only those count that we have seen issued since.
    pub async fn is_void(&self, user: &UserId, token: &str) -> anyhow::Result<bool> {
        let subject = Ended::OpenIdTokens(user).digest();
        Ok(self.last_logout(user).await.is_some()
            && self.store.is_open_id_token_void(&subject, &digest([token])).await?)
    }

    /// `path` is that of `user/{userId}/openid/request_token`.
    pub async fn issue_token(&self, path: &str, forward: impl Future<Output = Response<Body>>) -> Response<Body> {
        let user = segments(path).find_map(|segment| UserId::parse(&segment.decoded()));
        // Asked first: a request that the homeserver takes before a logout must not count as one after it.
        let Some(logout) = (if let Some(user) = &user { self.last_logout(user).await } else { None }) else {
            return forward.await;
        };
        inspect(forward.await, async |answer| {
            let token = digest([answer["access_token"].as_str().unwrap_or_default()]);
            self.store.record_open_id_token(&token, logout).await.map_err(database_failed)
        })
        .await
    }

    /// Takes the homeserver's answer to `openid/userinfo`.
    pub async fn check_user_info(&self, query: &str, response: Response<Body>) -> Response<Body> {
        let view = self.view.load_full();
        if view.logouts.is_empty() && Instant::now() < view.trusted_until {
            return response;
        }
        inspect(response, async |answer| {
            let Some(user) = answer["sub"].as_str().and_then(UserId::parse) else { return Ok(()) };
            for token in query_values(query, "access_token") {
                if self.is_void(&user, &token).await.map_err(database_failed)? {
                    let text = "Access Token unknown or expired";
                    return Err(MatrixError::new(StatusCode::UNAUTHORIZED, "M_UNKNOWN_TOKEN", text));
                }
            }
            Ok(())
        })
        .await
    }
}

/// Lets `look` veto a successful answer.
async fn inspect(response: Response<Body>, look: impl AsyncFnOnce(Value) -> Result<(), MatrixError>) -> Response<Body> {
    if response.status() != StatusCode::OK || response.body().length() == Some(0) {
        return response;
    }
    let (head, body) = response.into_parts();
    let bytes = body.collect(MAX_ANSWER).await.unwrap_or_default();
    let verdict = match serde_json::from_slice(&bytes) {
        Ok(answer) => look(answer).await,
        Err(_) => Err(MatrixError::bad_gateway("The homeserver's answer is unreadable")),
    };
    verdict.map_or_else(Response::from, |()| Response::from_parts(head, Body::Full(bytes)))
}
