//! What a push gateway may learn.

use http::Method;
use serde_json::{Map, Value, json};

use super::{Verdict, require};
use crate::matrix::error::MatrixError;
use crate::matrix::json::Unreadable;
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
pub fn reduced(body: &[u8]) -> Result<String, Unreadable> {
    let body: Value = serde_json::from_slice(body).or(Err(Unreadable::NotJson))?;
    let full =
        body.get("notification").filter(|n| n.is_object()).ok_or(Unreadable::Expected("notification", "an object"))?;
    let mut kept = pick(full, &["event_id", "room_id", "prio"], Value::is_string);
    if let Some(counts) = full.get("counts") {
        kept.insert("counts".into(), pick(counts, &["unread", "missed_calls"], Value::is_number).into());
    }
    let devices = full.get("devices").and_then(Value::as_array).ok_or(Unreadable::Expected("devices", "an array"))?;
    let device = |device| Value::from(pick(device, &["app_id", "pushkey", "pushkey_ts", "data", "tweaks"], |_| true));
    kept.insert("devices".into(), devices.iter().map(device).collect());
    Ok(json!({ "notification": kept }).to_string())
}

fn pick(from: &Value, keys: &[&str], fits: fn(&Value) -> bool) -> Map<String, Value> {
    keys.iter()
        .filter_map(|key| Some(((*key).to_owned(), from.get(key).filter(|value| fits(value))?.clone())))
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_known_fields_leave() {
        let full = json!({"extra": 1, "notification": {"event_id": "$e", "sender": "@a:x", "content": {"body": "x"},
            "counts": {"unread": 2, "note": "x"}, "devices": [{"pushkey": "k", "user": "@b:x"}]}});
        let expected =
            json!({"notification": {"event_id": "$e", "counts": {"unread": 2}, "devices": [{"pushkey": "k"}]}});
        assert_eq!(reduced(full.to_string().as_bytes()).unwrap(), expected.to_string());
    }
}
