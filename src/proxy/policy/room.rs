//! What rooms and events may look like under `pro` and `epa`.

use super::{Profile, Verdict, require};
use crate::clock::{DAY, Timestamp};
use crate::matrix::error::MatrixError;
use crate::matrix::json::{Object, Unreadable, Value};
use crate::matrix::room::{HISTORY, NewRoom};

const MAX_STATUS_CHARACTERS: usize = 250;
const PREFERRED_VERSION: &str = "10";

pub fn version(asked: Option<&str>, allowed: &[String]) -> Verdict {
    require(asked.is_none_or(|asked| allowed.iter().any(|version| version == asked)), || {
        MatrixError::bad_request(
            "M_UNSUPPORTED_ROOM_VERSION",
            &format!("The room version must be one of {}", allowed.join(", ")),
        )
    })
}

/// The version for a room that asks for none.
pub fn default_version(allowed: &[String]) -> &str {
    allowed
        .iter()
        .find(|version| *version == PREFERRED_VERSION)
        .or(allowed.last())
        .map_or(PREFERRED_VERSION, String::as_str)
}

pub fn kind(room: &NewRoom<'_>) -> Verdict {
    for content in room.creation_contents()? {
        let is_reserved = content.get("type")?.is_some_and(|kind| kind.is("de.gematik.tim.roomtype.default.v2"));
        require(!is_reserved, || MatrixError::bad_request("M_BAD_JSON", "This room type is not supported"))?;
    }
    Ok(())
}

/// The `creation_content` that keeps a room on this server.
pub fn unfederated(room: &NewRoom<'_>) -> Result<String, Unreadable> {
    let content = room.body.object("creation_content")?.unwrap_or_default();
    content.get("m.federate")?;
    Ok(content.with(&[("m.federate", "false".into())]))
}

pub fn stays_private(turns_public: bool) -> Verdict {
    require(!turns_public, || {
        MatrixError::bad_request("M_INVALID_ROOM_STATE", "A room can be made public only when it is created")
    })
}

/// The `initial_state` with which history begins at each member's invite. `None` if the room needs no such change.
pub fn with_private_history(room: &NewRoom<'_>) -> Result<Option<String>, Unreadable> {
    if room.starts_with(HISTORY, |event| Ok(event.state_key.as_deref() == Some("")))? || room.is_public()? {
        return Ok(None);
    }
    let invited = r#"{"type":"m.room.history_visibility","state_key":"","content":{"history_visibility":"invited"}}"#;
    let events: Vec<_> = room.body.array("initial_state")?.into_iter().map(Value::raw).chain([invited]).collect();
    Ok(Some(format!("[{}]", events.join(","))))
}

/// For a room that is to be `world_readable`.
pub fn open_history(profile: Profile, federates: bool) -> Verdict {
    require(profile != Profile::Epa, || MatrixError::forbidden("A room's history cannot be world-readable"))?;
    require(!federates, || {
        MatrixError::bad_request("M_INVALID_ROOM_STATE", "A room that federates cannot have a world-readable history")
    })
}

pub fn invite_only(admits_uninvited: bool) -> Verdict {
    require(!admits_uninvited, || MatrixError::forbidden("Rooms can be entered by invite only"))
}

pub fn not_public(is_public: bool) -> Verdict {
    require(!is_public, || MatrixError::forbidden("Public rooms are not available"))
}

pub fn plain_relations(content: &Object<'_>) -> Verdict {
    let Some(relation) = content.object("m.relates_to")? else { return Ok(()) };
    let refuse = |text| move || MatrixError::bad_request("M_BAD_JSON", text);
    match relation.string("rel_type")?.as_deref() {
        Some("m.thread" | "io.element.thread") => require(false, refuse("Threads are not supported")),
        Some("m.annotation") => require(
            relation.string("key")?.is_some_and(|key| is_one_emoji(&key)),
            refuse("A reaction must be one emoji"),
        ),
        _ => Ok(()),
    }
}

/// Clients add the emoji variation selector freely, also where Unicode lists none. It does not make a digit an emoji.
fn is_one_emoji(key: &str) -> bool {
    let bare = key.strip_suffix('\u{FE0F}').unwrap_or(key);
    !bare.is_ascii() && emojis::get(key).or_else(|| emojis::get(bare)).is_some()
}

pub fn redaction_window(sent: Timestamp, now: Timestamp) -> Verdict {
    require(now.since(sent) <= DAY, || MatrixError::forbidden("Only events of the last 24 hours can be redacted"))
}

/// With MSC4293, a kick or ban can redact all that the member has ever sent.
pub fn no_bulk_redaction(membership: &Object<'_>) -> Verdict {
    let redacts = membership.readings("org.matrix.msc4293.redact_events").any(|value| value.raw() == "true");
    require(!redacts, || MatrixError::forbidden("A kick or ban cannot redact the member's events"))
}

pub fn status_length(presence: &Object<'_>) -> Verdict {
    let length = presence.string("status_msg")?.map_or(0, |message| message.chars().count());
    require(length <= MAX_STATUS_CHARACTERS, || {
        MatrixError::forbidden(&format!("A status message may have {MAX_STATUS_CHARACTERS} characters at most"))
    })
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use serde_json::json;

    use super::*;

    fn passes(rule: fn(&Object<'_>) -> Verdict, body: &serde_json::Value) -> bool {
        rule(&Object::parse(body.to_string().as_bytes()).unwrap()).is_ok()
    }

    #[test]
    fn a_reaction_is_one_emoji_however_many_code_points() {
        let reacts = |key| passes(plain_relations, &json!({"m.relates_to": {"rel_type": "m.annotation", "key": key}}));
        for key in ["👍", "👍\u{FE0F}", "👍🏽", "❤", "❤\u{FE0F}", "🇩🇪", "👩‍⚕️", "1\u{FE0F}\u{20E3}"]
        {
            assert!(reacts(key), "{key}");
        }
        for key in ["", "a", "1", "1\u{FE0F}", "👍👍", "👍 ", "🇩"] {
            assert!(!reacts(key), "{key}");
        }
    }

    #[test]
    fn a_status_is_counted_in_characters() {
        assert!(passes(status_length, &json!({"status_msg": "😀".repeat(250)})));
        assert!(!passes(status_length, &json!({"status_msg": "a".repeat(251)})));
    }

    #[test]
    fn the_redaction_window_closes_after_a_day() {
        let sent = Timestamp(1);
        assert!(redaction_window(sent, sent.plus(DAY)).is_ok());
        assert!(redaction_window(sent, sent.plus(DAY + Duration::from_millis(1))).is_err());
    }
}
