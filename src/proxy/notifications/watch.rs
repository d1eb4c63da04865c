//! Learns from clients' requests which device has set a pusher, and which device syncs. It changes none of them.

use std::cell::RefCell;
use std::rc::Rc;

use http::header::AUTHORIZATION;
use http::{Method, Request, StatusCode};
use tokio::time::{Instant, timeout};

use super::activity::OpenSync;
use super::pushers::Change;
use super::{Digest, Notifications, PATIENCE, digest};
use crate::http::Body;
use crate::matrix::endpoint::{Client, Endpoint};
use crate::matrix::path::query_values;
use crate::proxy::homeserver::Caller;

const MAX_PUSHER: usize = 16 * 1024;

/// A request whose outcome is to be passed to [`Notifications::answered`].
pub struct Watch(Box<Watched>);

enum Watched {
    Sync(OpenSync),
    /// The homeserver is asked about a token only after it has accepted it.
    FirstSync(Box<Credentials>, Instant),
    Pusher(Box<Credentials>, Rc<RefCell<Vec<u8>>>),
}

struct Credentials {
    token: Digest,
    caller: Caller,
}

impl Notifications {
    pub fn watch(&self, endpoint: Endpoint<'_>, request: &mut Request<Body>) -> Option<Watch> {
        if self.gate.settings.push_gateways.is_empty() {
            return None;
        }
        let credentials = |token, request: &Request<Body>| Box::new(Credentials { token, caller: Caller::of(request) });
        let watched = match (endpoint, request.method()) {
            // Not the POST of sliding sync: a sleeping phone makes that call too, to decrypt an earlier notification.
            (Endpoint::Client(Client::Sync), &Method::GET) => {
                let token = token_of(request);
                match self.devices.by_token.get(&token) {
                    Some(device) => Watched::Sync(self.devices.sync_begun(device?, Instant::now())),
                    None => Watched::FirstSync(credentials(token, request), Instant::now()),
                }
            }
            (Endpoint::Client(Client::Other), &Method::POST) if request.uri().path().ends_with("/pushers/set") => {
                Watched::Pusher(credentials(token_of(request), request), request.body_mut().tap(MAX_PUSHER))
            }
            _ => return None,
        };
        Some(Watch(Box::new(watched)))
    }

    /// To be awaited before the client gets its answer, so that its next request finds us up to date.
    pub async fn answered(&self, watch: Watch, status: StatusCode) {
        match *watch.0 {
            _ if status != StatusCode::OK => {}
            Watched::Sync(sync) => sync.succeeded(),
            Watched::FirstSync(credentials, begun) => {
                if let Ok(Some(device)) = Box::pin(timeout(PATIENCE, self.device_of(&credentials))).await {
                    self.devices.sync_begun(device, begun).succeeded();
                }
            }
            Watched::Pusher(credentials, body) => {
                if let Ok(change) = Change::of(&body.take()) {
                    _ = Box::pin(timeout(PATIENCE, self.note(change, &credentials))).await;
                }
            }
        }
    }

    async fn note(&self, change: Change, credentials: &Credentials) {
        let (store, pusher, now) = (&self.gate.store, change.pusher.digest(), self.gate.clock.now());
        let _logged = if change.leaves_one_owner
            && let Some(device) = self.device_of(credentials).await
        {
            store.put_pusher(&pusher, &device, now).await
        } else {
            store.forget_pusher(&pusher).await
        };
    }

    /// By user and device id, which outlast a refreshed token.
    async fn device_of(&self, Credentials { token, caller }: &Credentials) -> Option<Digest> {
        if let Some(known) = self.devices.by_token.get(token) {
            return known;
        }
        let answer = self.gate.homeserver.device_of(caller).await.map_err(crate::proxy::homeserver::failed).ok()?;
        let device = answer.map(|(user, device)| digest([user.as_written(), &device]));
        self.devices.by_token.insert(*token, device);
        device
    }
}

/// Everything by which the homeserver tells who calls.
fn token_of(request: &Request<Body>) -> Digest {
    let query = request.uri().query().unwrap_or_default();
    let in_query = ["access_token", "user_id"].into_iter().flat_map(|name| query_values(query, name));
    let in_query: Vec<_> = in_query.collect();
    let in_fields = request.headers().get_all(AUTHORIZATION).iter().map(|field| field.as_bytes());
    digest(in_fields.chain(in_query.iter().map(|value| value.as_bytes())))
}
