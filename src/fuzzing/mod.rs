//! What must hold for any input to the parsers written here. The fuzz targets and the property tests both call these.
//!
//! Each compares our reading with a plain one in the homeserver's manner, and panics if they differ.
#![allow(clippy::unwrap_used, clippy::panic, reason = "a panic is how a finding is reported")]

mod http1;
#[cfg(test)]
pub mod properties;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use http::Method;
use serde_json::Value;

pub use self::http1::http1;
use crate::matrix::endpoint::{Client, Endpoint, Federation, classify};
use crate::matrix::invite::{Invite, Invitees, Transaction};
use crate::matrix::json::{Object, has_quoting_key};
use crate::matrix::names::UserId;
use crate::matrix::path::has_dot_segment;
use crate::matrix::room::NewRoom;
use crate::matrix::signing::canonical;
use crate::matrix::x_matrix::XMatrix;

/// Whatever Synapse's router takes for a way to invite, the classifier does too.
pub fn path(tail: &[u8]) {
    let Ok(tail) = str::from_utf8(tail) else { return };
    classify(&Method::GET, tail);
    let decoded = percent_encoding::percent_decode_str(tail).decode_utf8_lossy();
    assert_eq!(has_dot_segment(tail), decoded.split('/').any(|part| matches!(part, "." | "..")));
    let parts: Vec<_> = tail.split('/').collect();
    for prefix in ["client/r0", "client/v3", "client/unstable", "client/api/v1", "federation/v1", "federation/v2"] {
        let path = format!("/_matrix/{prefix}/{tail}");
        let endpoint = classify(&Method::PUT, &path);
        let is_right = match (prefix.starts_with("client"), parts.as_slice()) {
            (true, ["createRoom", ..]) => endpoint == Endpoint::Client(Client::CreateRoom),
            (true, ["rooms", _, "invite", ..]) => endpoint == Endpoint::Client(Client::Invite),
            (true, ["rooms", _, "state", named, key @ ..]) if !named.is_empty() && key.len() < 2 => {
                matches!(endpoint, Endpoint::Client(Client::Event { kind, state_key: Some(state_key), .. })
                    if kind.0 == *named && state_key.0 == key.concat())
            }
            (true, ["rooms", _, "join" | "leave" | "kick" | "ban" | "unban", ..]) => {
                endpoint == Endpoint::Client(Client::Membership)
            }
            (true, _) => true,
            (false, ["send", ..]) => endpoint == Endpoint::Federation(Federation::Transaction),
            (false, ["invite", ..]) => {
                matches!(endpoint, Endpoint::Federation(Federation::BareInvite | Federation::Invite { .. }))
            }
            (false, ["version"] | ["openid", "userinfo"]) => true,
            (false, _) => matches!(endpoint, Endpoint::Federation(_)),
        };
        assert!(is_right || endpoint == Endpoint::Traversal, "{path} is {endpoint:?}");
    }
}

/// Splitting at commas and keeping the last of each name never yields another server than ours.
pub fn x_matrix(parameters: &[u8]) {
    let Ok(parameters) = str::from_utf8(parameters) else { return };
    let header = format!("X-Matrix {parameters}");
    let Some(ours) = XMatrix::parse(&header) else { return };
    let loose = |wanted: &str| {
        let mut pairs = parameters.split(',').filter_map(|pair| pair.split_once('='));
        pairs.rfind(|(name, _)| name.trim().to_lowercase() == wanted).map(|(_, value)| value.trim().trim_matches('"'))
    };
    assert_eq!((loose("origin"), loose("destination")), (Some(ours.origin), ours.destination));
}

/// No invitee that a last-key-wins parser finds is missing from a reading that we accept.
pub fn json(body: &[u8]) {
    let plain: Value = serde_json::from_slice(body).unwrap_or_default();
    let each = |key: &str| plain[key].as_array().cloned().unwrap_or_default();
    let is_invite = |event: &Value| event["type"] == "m.room.member" && event["content"]["membership"] == "invite";
    let user = |value: &Value| value.as_str().and_then(UserId::parse);

    if let Ok(room) = Object::parse(body).map(NewRoom::new) {
        if let (Ok(found), Some(named)) = (Invitees::of_invite_call(&room.body), user(&plain["user_id"])) {
            assert!(found.users.contains(&named));
        }
        if let Ok(found) = Invitees::of_new_room(&room) {
            let in_state = each("initial_state").into_iter().filter(is_invite).map(|event| event["state_key"].clone());
            assert!(in_state.chain(each("invite")).all(|named| found.users.contains(&user(&named).unwrap())));
        }
        if plain.is_object() {
            assert_eq!(serde_json::from_str::<Value>(&room.body.with(&[])).unwrap(), plain);
        }
        _ = (room.is_public(), crate::proxy::policy::permission::Permissions::parse(&room.body));
    }
    if let Ok(Transaction { invites: found, .. }) = Transaction::read(body, &"own".parse().unwrap()) {
        let invitees = each("pdus").into_iter().filter(is_invite).filter_map(|event| user(&event["state_key"]));
        assert!(
            invitees
                .filter(|user| user.domain() == "own")
                .all(|user| found.iter().any(|invite| invite.invitee == user))
        );
    }
    assert!(has_quoting_key(body) || !quotes_in_key(&plain));
    assert_eq!(canonical(body).is_some(), serde_json::from_slice::<Value>(body).is_ok());
    _ = (
        Invite::of_request(body, true),
        crate::proxy::policy::push::reduced(body),
        crate::ti::federation::List::parse(body),
    );
}

fn quotes_in_key(value: &Value) -> bool {
    match value {
        Value::Array(items) => items.iter().any(quotes_in_key),
        Value::Object(members) => members.iter().any(|(key, value)| key.contains(['"', '\\']) || quotes_in_key(value)),
        _ => false,
    }
}

/// Nothing verifies without its key, as it is or taken as a header.
pub fn jws(input: &[u8]) {
    _ = crate::ti::trust::jws::open(input);
    _ = crate::ti::trust::roots::RootsFile::parse(input);
    let forged = format!("{}.e30.{}", URL_SAFE_NO_PAD.encode(input), URL_SAFE_NO_PAD.encode([1; 64]));
    assert!(crate::ti::trust::jws::open(forged.as_bytes()).is_err());
}
