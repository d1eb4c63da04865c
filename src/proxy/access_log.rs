//! `--access-log`: a record for each request, which names no person, room, host or address.

use std::cell::Cell;
use std::rc::Rc;

use http::{Method, Request, Response};
use tokio::time::Instant;

use crate::http::Body;
use crate::proxy::policy::Rule;
use crate::telemetry::logs::ACCESS;

/// The fixed words of Matrix's and our own routes. Any other segment could be somebody's text.
const WORDS: &str = "_matrix _synapse .well-known 3pid account account_data actions add admin aliases appservice audit auth \
    authorize available backfill ban bind block callback capabilities changes claim client config consent contacts content context create \
    createRoom deactivate dehydrated_device delete delete_devices device_signing devices directory displayname avatar_url download \
    email enabled event event_auth events exchange_third_party_invite fallback federation filter forget get_missing_events get_token \
    global hierarchy initialSync invite join joined_members joined_rooms key keys kick knock leave list login logout all make_join \
    make_knock make_leave matrix media members messages msisdn notifications notify oidc openid openid-federation override \
    password presence preview_url profile publicRooms push pushers pushrules query r0 read_markers receipt redact redirect refresh \
    register relations report request_token requestToken retention room room_keys rooms search send send_join send_knock \
    send_leave sendToDevice sender server sessions set signatures sso state state_ids static status support sync tags thirdparty \
    threads thumbnail tim-admin tim-contact-mgmt tim-information tim-login timestamp_to_event token turnServer typing unban \
    unbind unblock underride unstable upgrade upload user user_directory userinfo users v1 v2 v3 version versions voip whoami whois";
const MAX_SEGMENTS: usize = 10;

pub struct Entry {
    direction: &'static str,
    method: &'static str,
    route: String,
    began: Instant,
    received: Rc<Cell<u64>>,
    status: Option<u16>,
    rule: Option<&'static str>,
    sent: u64,
}

impl Entry {
    pub fn begin(direction: &'static str, request: &mut Request<Body>) -> Box<Self> {
        let received = Rc::new(Cell::new(0));
        let count = received.clone();
        *request.body_mut() = std::mem::take(request.body_mut()).counted(move |bytes| count.set(bytes));
        let (method, route) = (name(request.method()), pattern(request.uri().path()));
        Box::new(Self { direction, method, route, began: Instant::now(), received, status: None, rule: None, sent: 0 })
    }

    /// The record is written once the response has gone out.
    pub fn end(entry: Option<Box<Self>>, response: Response<Body>) -> Response<Body> {
        let Some(mut entry) = entry else { return response };
        entry.status = Some(response.status().as_u16());
        let named = response.headers().get("tim-proxy-rule");
        entry.rule = Rule::ALL.iter().map(|rule| rule.id()).find(|id| named.is_some_and(|named| named == id));
        response.map(|body| {
            body.counted(move |bytes| {
                entry.sent = bytes;
                drop(entry);
            })
        })
    }
}

/// A request whose client has hung up is recorded too, without a status.
impl Drop for Entry {
    fn drop(&mut self) {
        let Self { direction, method, route, status, rule, sent, .. } = &*self;
        let (duration_ms, received) = (self.began.elapsed().as_micros() as f64 / 1000.0, self.received.get());
        tracing::info!(target: ACCESS, direction, method, route, status, duration_ms, received, sent, rule, "request");
    }
}

fn name(method: &Method) -> &'static str {
    ["GET", "HEAD", "POST", "PUT", "DELETE", "OPTIONS"].into_iter().find(|name| method == name).unwrap_or("other")
}

fn pattern(path: &str) -> String {
    let word = |segment: &str| WORDS.split(' ').chain([""]).find(|word| *word == segment).unwrap_or("*");
    path.splitn(MAX_SEGMENTS, '/').map(word).collect::<Vec<_>>().join("/")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_keeps_the_route_and_nothing_of_its_arguments() {
        for (path, expected) in [
            ("/_matrix/client/v3/rooms/!r:a.test/send/m.room.message/t1", "/_matrix/client/v3/rooms/*/send/*/*"),
            ("/_matrix/media/v3/download/a.test/id/befund.pdf", "/_matrix/media/v3/download/*/*/*"),
            ("/tim-contact-mgmt/v1.0.2/contacts/%40a%3Ab", "/tim-contact-mgmt/*/contacts/*"),
            ("/", "/"),
            (&"/sync".repeat(1000), "/sync/sync/sync/sync/sync/sync/sync/sync/*"),
        ] {
            assert_eq!(pattern(path), expected);
        }
    }
}
