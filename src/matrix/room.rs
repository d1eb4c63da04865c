//! What a client's events and `createRoom` bodies ask for.

use super::json::{Object, Unreadable};

pub const MEMBER: &str = "m.room.member";
pub const THIRD_PARTY_INVITE: &str = "m.room.third_party_invite";
pub const JOIN_RULES: &str = "m.room.join_rules";
pub const REDACTION: &str = "m.room.redaction";
const CREATE: &str = "m.room.create";

/// An event that a client asks the homeserver to send.
pub struct Event<'a> {
    pub kind: String,
    pub state_key: Option<String>,
    pub content: Object<'a>,
}

impl Event<'_> {
    pub fn opens_room(&self) -> Result<bool, Unreadable> {
        Ok(self.kind == JOIN_RULES && self.content.string("join_rule")?.is_some_and(|rule| rule == "public"))
    }
}

pub struct NewRoom<'a> {
    pub body: Object<'a>,
}

impl<'a> NewRoom<'a> {
    /// The events of `initial_state` that have one of these types. The content of all others stays unread.
    pub fn initial_state(&self, kinds: &[&str]) -> Result<Vec<Event<'a>>, Unreadable> {
        let mut events = Vec::new();
        for item in self.body.array("initial_state")? {
            let event = item.object()?;
            let kind = event.require("type")?.string()?;
            if kinds.contains(&kind.as_str()) {
                let state_key = Some(event.string("state_key")?.unwrap_or_default());
                events.push(Event { kind, state_key, content: event.require("content")?.object()? });
            }
        }
        Ok(events)
    }

    /// The content of every event of `initial_state`. What is no object is left to the homeserver to refuse.
    pub fn initial_contents(&self) -> Result<Vec<Object<'a>>, Unreadable> {
        let mut contents = Vec::new();
        for item in self.body.array("initial_state")? {
            for content in item.object()?.readings("content").filter(|content| content.is_object()) {
                contents.push(content.lenient_object()?);
            }
        }
        Ok(contents)
    }

    pub fn is_public(&self) -> Result<bool, Unreadable> {
        let (preset, visibility) = (self.body.string("preset")?, self.body.string("visibility")?);
        // Without a preset, Synapse picks `public_chat` for every visibility but "private", even for null.
        let implied = preset.is_none() && self.body.readings("visibility").any(|value| !value.is("private"));
        let mut public = implied || preset.as_deref() == Some("public_chat") || visibility.as_deref() == Some("public");
        for event in self.initial_state(&[JOIN_RULES])? {
            public |= event.opens_room()?;
        }
        Ok(public)
    }

    /// Each content that could end up in the room's create event.
    pub fn creation_contents(&self) -> Result<Vec<Object<'a>>, Unreadable> {
        let in_state = self.initial_state(&[CREATE])?.into_iter().map(|event| event.content);
        Ok(self.body.object("creation_content")?.into_iter().chain(in_state).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_room_is_public_however_that_is_asked_for() {
        let is_public = |body: &str| NewRoom { body: Object::parse(body.as_bytes()).unwrap() }.is_public().unwrap();
        for body in [
            r#"{"preset":"public_chat"}"#,
            r#"{"preset":"private_chat","visibility":"public"}"#,
            r#"{"visibility":"anything"}"#,
            r#"{"visibility":null}"#,
            r#"{"initial_state":[{"type":"m.room.join_rules","content":{"join_rule":"public"}}]}"#,
        ] {
            assert!(is_public(body), "{body}");
        }
        for body in ["{}", r#"{"visibility":"private"}"#, r#"{"preset":"private_chat","visibility":null}"#] {
            assert!(!is_public(body), "{body}");
        }
    }
}
