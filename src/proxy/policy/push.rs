//! What a push gateway may learn.

use http::Method;

use super::{Verdict, require};
use crate::matrix::error::MatrixError;
use crate::matrix::json::{Object, Unreadable};
use crate::matrix::path::segments;

const NOTIFY: &str = "/_matrix/push/v1/notify";

pub fn is_notification(method: &Method, path: &str) -> bool {
    method == Method::POST && path == NOTIFY
}

pub fn is_gateway_api(path: &str) -> bool {
    let mut path = segments(path);
    ["_matrix", "push"].iter().all(|word| path.next().is_some_and(|segment| segment.resembles(word)))
}

pub fn to_gateway_only(is_notification_to_gateway: bool) -> Verdict {
    require(is_notification_to_gateway, || {
        MatrixError::forbidden("Notifications go only to the configured push gateways, and nothing else goes there")
    })
}

/// Builds the notification anew from the fields that may leave, so that a field added in future stays behind.
/// The rest stays unread: a message that we could not parse would hold up all its recipient's notifications.
pub fn reduced(body: &[u8]) -> Result<String, Unreadable> {
    let full = Object::parse_lenient(body)?.require("notification")?.lenient_object()?;
    let mut kept = pick(&full, &["event_id", "room_id", "prio"], |json| json.starts_with('"'))?;
    if let Some(counts) = full.object("counts")? {
        kept.push(("counts", object(&pick(&counts, &["unread", "missed_calls"], |json| json.parse::<u64>().is_ok())?)));
    }
    let mut devices = Vec::new();
    for device in full.require("devices")?.array()? {
        devices
            .push(object(&pick(&device.object()?, &["app_id", "pushkey", "pushkey_ts", "data", "tweaks"], |_| true)?));
    }
    kept.push(("devices", format!("[{}]", devices.join(","))));
    Ok(object(&[("notification", object(&kept))]))
}

type Members = Vec<(&'static str, String)>;

fn pick(from: &Object<'_>, keys: &[&'static str], fits: fn(&str) -> bool) -> Result<Members, Unreadable> {
    let mut picked = Vec::new();
    for key in keys {
        picked.extend(from.get(key)?.filter(|value| fits(value.raw())).map(|value| (*key, value.raw().to_owned())));
    }
    Ok(picked)
}

fn object(members: &[(&str, String)]) -> String {
    Object::default().with(members)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn only_known_fields_leave() {
        let full = json!({"extra": 1, "notification": {"event_id": "$e", "sender": "@a:x", "content": {"body": "x"},
            "counts": {"unread": 2, "note": "x"}, "devices": [{"pushkey": "k", "user": "@b:x"}]}});
        let expected =
            json!({"notification": {"event_id": "$e", "counts": {"unread": 2}, "devices": [{"pushkey": "k"}]}});
        assert_eq!(reduced(full.to_string().as_bytes()).unwrap(), expected.to_string());
    }

    #[test]
    fn no_content_can_hold_a_notification_up() {
        let body =
            format!(r#"{{"notification":{{"devices":[],"content":{}"\ud800"{}}}}}"#, "[".repeat(500), "]".repeat(500));
        assert_eq!(reduced(body.as_bytes()).unwrap(), r#"{"notification":{"devices":[]}}"#);
    }
}
