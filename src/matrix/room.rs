//! What a client's events and `createRoom` bodies ask for.

use super::json::{Object, Unreadable, Value};

pub const MEMBER: &str = "m.room.member";
pub const THIRD_PARTY_INVITE: &str = "m.room.third_party_invite";
pub const JOIN_RULES: &str = "m.room.join_rules";
pub const REDACTION: &str = "m.room.redaction";
pub const HISTORY: &str = "m.room.history_visibility";
pub const CREATE: &str = "m.room.create";
pub const WORLD_READABLE: &str = "world_readable";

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

    /// Whether it lets anyone in, or ask to come in, who was not invited.
    pub fn admits_uninvited(&self) -> Result<bool, Unreadable> {
        Ok(self.kind == JOIN_RULES && self.content.string("join_rule")?.is_some_and(|rule| rule != "invite"))
    }

    pub fn opens_history(&self) -> Result<bool, Unreadable> {
        Ok(self.kind == HISTORY && self.content.string("history_visibility")?.is_some_and(|to| to == WORLD_READABLE))
    }
}

/// The body of `createRoom`.
pub struct NewRoom<'a> {
    pub body: Object<'a>,
    /// Opened once for all rules. A flaw counts only for a rule that looks.
    initial_state: Result<Vec<InitialEvent<'a>>, Unreadable>,
}

struct InitialEvent<'a> {
    kind: Result<String, Unreadable>,
    fields: Object<'a>,
}

impl<'a> NewRoom<'a> {
    pub fn new(body: Object<'a>) -> Self {
        let open = |item: Value<'a>| {
            let fields = item.object()?;
            Ok(InitialEvent { kind: fields.require("type").and_then(Value::string), fields })
        };
        let initial_state = body.array("initial_state").and_then(|items| items.into_iter().map(open).collect());
        Self { body, initial_state }
    }

    fn initial_events(&self) -> Result<&[InitialEvent<'a>], Unreadable> {
        self.initial_state.as_deref().map_err(|error| *error)
    }

    /// The events of `initial_state` that have one of these types. The content of all others stays unread.
    pub fn initial_state(&self, kinds: &[&str]) -> Result<Vec<Event<'a>>, Unreadable> {
        let mut events = Vec::new();
        for InitialEvent { kind, fields } in self.initial_events()? {
            let kind = kind.as_deref().map_err(|error| *error)?;
            if kinds.contains(&kind) {
                let state_key = Some(fields.string("state_key")?.unwrap_or_default());
                events.push(Event { kind: kind.into(), state_key, content: fields.require("content")?.object()? });
            }
        }
        Ok(events)
    }

    /// The content of every event of `initial_state`. What is no object is left to the homeserver to refuse.
    pub fn initial_contents(&self) -> Result<Vec<Object<'a>>, Unreadable> {
        let contents = self.initial_events()?.iter().flat_map(|event| event.fields.readings("content"));
        contents.filter(|content| content.is_object()).map(Value::lenient_object).collect()
    }

    pub fn is_public(&self) -> Result<bool, Unreadable> {
        let (preset, visibility) = (self.body.string("preset")?, self.body.string("visibility")?);
        // Without a preset, Synapse picks `public_chat` for every visibility but "private", even for null.
        let implied = preset.is_none() && self.body.readings("visibility").any(|value| !value.is("private"));
        let named = preset.as_deref() == Some("public_chat") || visibility.as_deref() == Some("public");
        Ok(self.starts_with(JOIN_RULES, Event::opens_room)? || implied || named)
    }

    /// Whether `test` holds for an initial event of this type. Each of them must be readable.
    pub fn starts_with(
        &self,
        kind: &str,
        test: impl Fn(&Event<'a>) -> Result<bool, Unreadable>,
    ) -> Result<bool, Unreadable> {
        self.initial_state(&[kind])?.iter().try_fold(false, |found, event| Ok(found | test(event)?))
    }

    /// For Synapse, only the literal `false` keeps a room on its server.
    pub fn federates(&self) -> Result<bool, Unreadable> {
        let content = self.body.object("creation_content")?.unwrap_or_default();
        Ok(content.get("m.federate")?.is_none_or(|federate| federate.raw() != "false"))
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
        let is_public = |body: &str| NewRoom::new(Object::parse(body.as_bytes()).unwrap()).is_public().unwrap();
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
