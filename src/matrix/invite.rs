//! Invites, in each form that a homeserver accepts.

use std::collections::BTreeSet;

use super::json::{Object, Unreadable, Value};
use super::names::{ServerName, UserId};
use super::room::{Event, MEMBER, NewRoom, THIRD_PARTY_INVITE};
use super::signing::canonical;

const REDEEMS_THIRD_PARTY: &str = "third_party_signed";

/// Whether a call such as `join` has the homeserver turn a third-party invite into a real one.
pub fn redeems_third_party(body: &Object<'_>) -> bool {
    body.readings(REDEEMS_THIRD_PARTY).any(|value| value.raw() != "null")
}

/// Whom one request of a client invites.
#[derive(Debug, Default, PartialEq)]
pub struct Invitees {
    pub users: BTreeSet<UserId>,
    /// Somebody is invited by e-mail address or phone number.
    pub third_party: bool,
}

impl Invitees {
    pub fn of_invite_call(body: &Object<'_>) -> Result<Self, Unreadable> {
        let mut third_party = false;
        for key in ["medium", "address", "id_server", REDEEMS_THIRD_PARTY] {
            third_party |= body.get(key)?.is_some_and(|value| !value.is(""));
        }
        let user = if third_party { body.get("user_id")? } else { Some(body.require("user_id")?) };
        Ok(Self { users: user.map(user_id).into_iter().collect::<Result<_, _>>()?, third_party })
    }

    pub fn of_event(event: &Event<'_>) -> Result<Self, Unreadable> {
        let mut invitees = Self::default();
        invitees.add(event)?;
        Ok(invitees)
    }

    pub fn of_new_room(room: &NewRoom<'_>) -> Result<Self, Unreadable> {
        let users = room.body.array("invite")?.into_iter().map(user_id).collect::<Result<_, _>>()?;
        let mut invitees = Self { users, third_party: !room.body.array("invite_3pid")?.is_empty() };
        for event in room.initial_state(&[MEMBER, THIRD_PARTY_INVITE])? {
            invitees.add(&event)?;
        }
        Ok(invitees)
    }

    fn add(&mut self, event: &Event<'_>) -> Result<(), Unreadable> {
        let Some(state_key) = &event.state_key else { return Ok(()) };
        // Empty content revokes a third-party invite.
        self.third_party |= event.kind == THIRD_PARTY_INVITE && event.content.members("").next().is_some();
        if event.kind == MEMBER && event.content.require("membership")?.string()? == "invite" {
            self.users.insert(UserId::parse(state_key).ok_or(Unreadable::Expected("state_key", "a user id"))?);
            self.third_party |= event.content.get("third_party_invite")?.is_some();
        }
        Ok(())
    }
}

fn user_id(value: Value<'_>) -> Result<UserId, Unreadable> {
    UserId::parse(&value.string()?).ok_or(value.expected("a user id"))
}

/// An invite event between servers.
#[derive(Debug)]
pub struct Invite {
    pub inviter: UserId,
    pub invitee: UserId,
    pub third_party: bool,
    /// Equal for the same event however it travels, and different for a later invite between the same two users.
    pub identity: Vec<u8>,
}

impl Invite {
    /// The event of an `invite` request, which is the whole body unless `wrapped`.
    pub fn of_request(body: &[u8], wrapped: bool) -> Result<Self, Unreadable> {
        let body = Object::parse_lenient(body)?;
        if wrapped { Self::of_event(&body.require("event")?.lenient_object()?) } else { Self::of_event(&body) }
    }

    fn of_event(event: &Object<'_>) -> Result<Self, Unreadable> {
        let content = event.require("content")?.lenient_object()?;
        if !event.require("type")?.is(MEMBER) || !content.require("membership")?.is("invite") {
            return Err(Unreadable::Expected("event", "an invite"));
        }
        let mut identity = Vec::new();
        // What survives redaction. The content hash alone would not do: a wrong one only gets an event redacted.
        for key in ["room_id", "sender", "state_key", "hashes", "origin_server_ts", "depth", "prev_events"] {
            if let Some(value) = event.get(key)? {
                identity.extend(canonical(value.raw().as_bytes()).ok_or(value.expected("canonical JSON"))?);
            }
            identity.push(b'\n');
        }
        Ok(Self {
            inviter: user_id(event.require("sender")?)?,
            invitee: user_id(event.require("state_key")?)?,
            third_party: content.get("third_party_invite")?.is_some(),
            identity,
        })
    }
}

/// The invites among a transaction's events. An event that no parser could take for one may hold anything.
#[derive(Default)]
pub struct Transaction {
    /// Those for our users.
    pub invites: Vec<Invite>,
    /// One names its invitee by a key (MSC4014), which only the homeserver can resolve.
    pub invites_pseudo_id: bool,
}

impl Transaction {
    pub fn read(body: &[u8], own: &ServerName) -> Result<Self, Unreadable> {
        let mut found = Self::default();
        for pdu in Object::parse_lenient(body)?.array("pdus")?.into_iter().filter(|pdu| pdu.is_object()) {
            let event = pdu.lenient_object()?;
            let (mut names_ours, mut names_pseudo_id) = (false, false);
            for invitee in event.readings("state_key").filter_map(Value::loose_text) {
                names_ours |= invitee.split_once(':').is_some_and(|(_, domain)| own.is(domain));
                names_pseudo_id |= !invitee.starts_with('@');
            }
            if (names_ours || names_pseudo_id) && could_invite(&event)? {
                found.invites.extend(names_ours.then(|| Invite::of_event(&event)).transpose()?);
                found.invites_pseudo_id |= names_pseudo_id;
            }
        }
        Ok(found)
    }
}

fn could_invite(event: &Object<'_>) -> Result<bool, Unreadable> {
    let reads_as = |value: Value<'_>, text: &str| value.loose_text().is_some_and(|own| own == text);
    if !event.readings("type").any(|kind| reads_as(kind, MEMBER)) {
        return Ok(false);
    }
    for content in event.readings("content").filter(|content| content.is_object()) {
        if content.lenient_object()?.readings("membership").any(|membership| reads_as(membership, "invite")) {
            return Ok(true);
        }
    }
    Ok(false)
}

#[cfg(test)]
mod tests {
    use super::*;

    const INVITE: &str = r#"{"type":"m.room.member","sender":"@a:peer.test","state_key":"@b:own.test",
        "depth":1,"hashes":{"sha256":"x"},"content":{"membership":"invite"}}"#;

    fn in_transaction(pdus: &str) -> Result<Vec<Invite>, Unreadable> {
        let body = format!(r#"{{"pdus":[{pdus}]}}"#);
        Ok(Transaction::read(body.as_bytes(), &"own.test".parse().unwrap())?.invites)
    }

    #[test]
    fn a_new_room_counts_each_invitee_once_wherever_named() {
        let body = br#"{"invite":["@a:x.test","@a:X.test"],"initial_state":[
            {"type":"m.room.member","state_key":"@b:x.test","content":{"membership":"invite"}},
            {"type":"m.room.member","state_key":"@c:x.test","content":{"membership":"ban"}},
            {"type":"custom","content":{"a":1,"a":2}}]}"#;
        let invitees = Invitees::of_new_room(&NewRoom::new(Object::parse(body).unwrap())).unwrap();
        assert_eq!(invitees.users.iter().map(UserId::as_str).collect::<Vec<_>>(), ["@a:x.test", "@b:x.test"]);
    }

    #[test]
    fn an_invite_object_is_not_a_list() {
        let room = NewRoom::new(Object::parse(br#"{"invite":{"@e:outside.test":1}}"#).unwrap());
        assert_eq!(Invitees::of_new_room(&room), Err(Unreadable::Expected("invite", "an array")));
    }

    #[test]
    fn a_transaction_is_searched_for_invites_to_our_users_only() {
        let elsewhere = INVITE.replace("own.test", "third.test");
        let odd = r#"1,{"type":"m.room.message","type":"x","content":{"Membership":"invite"}},
            {"type":"m.room.member","state_key":"@b:own.test","content":{"membership":"leave","Membership":1}}"#;
        assert_eq!(in_transaction(&format!("{elsewhere},{odd},{INVITE}")).unwrap().len(), 1);
    }

    #[test]
    fn an_invite_cannot_hide_behind_a_second_reading() {
        for (plain, hidden) in [
            (r#""type""#, r#""type":"m.room.message","TYPE""#),
            (r#""membership""#, r#""membership":"leave","membership""#),
            (r#""state_key""#, r#""ſtate_key""#),
            (r#""membership""#, r#""member\ud800ship""#),
            (r#""invite""#, r#""inv\ud800ite""#),
            ("own.test", r"own.te\udc00st"),
        ] {
            assert!(in_transaction(&INVITE.replace(plain, hidden)).is_err(), "{hidden}");
        }
    }

    #[test]
    fn the_echo_has_the_identity_of_its_invite_and_a_later_invite_has_not() {
        let first = Invite::of_request(format!(r#"{{"event":{INVITE}}}"#).as_bytes(), true).unwrap().identity;
        let echo = INVITE.replace(r#"{"sha256":"x"}"#, r#"{ "sha256": "x" },"signatures":{}"#);
        assert_eq!(in_transaction(&echo).unwrap()[0].identity, first);
        assert_ne!(in_transaction(&INVITE.replace(":1,", ":2,")).unwrap()[0].identity, first);
    }
}
