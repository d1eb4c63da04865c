//! New rooms, and the events that clients send into rooms.

use serde_json::json;

use super::{Checked, Gate};
use crate::matrix::error::MatrixError;
use crate::matrix::invite::{Invitees, redeems_third_party};
use crate::matrix::json::{Object, Unreadable};
use crate::matrix::path::Segment;
use crate::matrix::room::{Event, JOIN_RULES, MEMBER, NewRoom, REDACTION};
use crate::proxy::homeserver::{Caller, Reach, failed};
use crate::proxy::policy::{Refusal, Rule, invite, room};

impl Gate {
    /// Returns the body to forward in its place, if a rule changes it.
    pub(super) async fn new_room(&self, caller: &Caller, body: Object<'_>) -> Result<Option<String>, Refusal> {
        let (judge, versions, new) = (&self.judge, &self.settings.room_versions, NewRoom::new(body));
        let invitees = Invitees::of_new_room(&new);
        if let Ok(invitees) = &invitees {
            judge.check(Rule::OneInvitee, || invite::one_invitee(invitees))?;
        }
        judge.check(Rule::RoomType, || room::kind(&new))?;
        judge.check(Rule::NoPublicRooms, || {
            room::not_public(new.is_public()?)?;
            room::invite_only(new.starts_with(JOIN_RULES, Event::admits_uninvited)?)
        })?;
        judge.check(Rule::PlainRelations, || new.initial_contents()?.iter().try_for_each(room::plain_relations))?;
        let mut changes = Vec::new();
        judge.check(Rule::RoomVersion, || {
            let asked = new.body.string("room_version")?;
            if asked.is_none() && judge.enforces(Rule::RoomVersion) {
                changes.push(("room_version", json!(room::default_version(versions)).to_string()));
            }
            room::version(asked.as_deref(), versions)
        })?;
        let mut kept_local = false;
        judge.check(Rule::PublicRoomsLocal, || {
            if new.is_public()? && judge.enforces(Rule::PublicRoomsLocal) {
                changes.push(("creation_content", room::unfederated(&new)?));
                kept_local = true;
            }
            Ok(())
        })?;
        judge.check(Rule::HistoryPrivate, || {
            changes.extend(self.first_history(&new, kept_local)?.map(|events| ("initial_state", events)));
            Ok(())
        })?;
        self.client_invites(caller, invitees).await?;
        Ok((!changes.is_empty()).then(|| new.body.with(&changes)))
    }

    pub(super) async fn event(&self, caller: &Caller, room: Segment<'_>, event: &Event<'_>) -> Checked {
        self.judge.check(Rule::PlainRelations, || room::plain_relations(&event.content))?;
        self.judge.check(Rule::NoPublicRooms, || room::invite_only(event.admits_uninvited()?))?;
        self.stays_private(room, event.opens_room()).await?;
        self.changed_history(caller, room, event).await?;
        if event.kind == MEMBER {
            self.judge.check(Rule::RedactionWindow, || room::no_bulk_redaction(&event.content))?;
        }
        if event.kind == REDACTION {
            let redaction = async {
                match event.content.string("redacts")? {
                    Some(redacted) => self.redaction(caller, room, &redacted).await,
                    None => Ok(()),
                }
            };
            self.judge.ask(Rule::RedactionWindow, redaction).await?;
        }
        self.client_invites(caller, Invitees::of_event(event)).await
    }

    /// The body of a join, and part of a kick's or ban's, becomes the member event's content.
    pub(super) fn membership(&self, body: &[u8]) -> Checked {
        let (judge, parsed) = (&self.judge, Object::parse_optional(body));
        let content = parsed.as_ref().map_err(|error| *error);
        judge.check(Rule::NoThirdPartyInvite, || invite::no_third_party(redeems_third_party(content?)))?;
        judge.check(Rule::PlainRelations, || room::plain_relations(content?))?;
        judge.check(Rule::RedactionWindow, || room::no_bulk_redaction(content?))
    }

    /// The new room inherits the old one's join rule, which a peer may have made public.
    pub(super) async fn upgrade(&self, caller: &Caller, room: Segment<'_>, body: &Object<'_>) -> Checked {
        let judge = &self.judge;
        judge.check(Rule::RoomVersion, || {
            room::version(body.string("new_version")?.as_deref(), &self.settings.room_versions)
        })?;
        let invite_only = async {
            room::not_public(self.reach(room).await? != Reach::Private)?;
            let rules = self.state(caller, room, JOIN_RULES).await?;
            room::invite_only(rules.get("join_rule").is_some_and(|rule| rule != "invite"))
        };
        judge.ask(Rule::NoPublicRooms, invite_only).await?;
        judge
            .ask(Rule::PublicRoomsLocal, async {
                room::stays_private(self.reach(room).await? == Reach::PublicEverywhere)
            })
            .await?;
        judge.ask(Rule::HistoryPrivate, self.inherited_history(caller, room)).await
    }

    async fn reach(&self, room: Segment<'_>) -> Result<Reach, MatrixError> {
        self.homeserver.reach(&room.decoded()).await.map_err(failed)
    }

    pub(super) async fn publish(&self, room: Segment<'_>, body: &Object<'_>) -> Checked {
        // Without a visibility, Synapse publishes.
        let opens = body.string("visibility").map(|visibility| visibility.as_deref() != Some("private"));
        self.judge.check(Rule::NoPublicRooms, || room::not_public(opens?))?;
        self.stays_private(room, opens).await
    }

    async fn stays_private(&self, room: Segment<'_>, opens: Result<bool, Unreadable>) -> Checked {
        let stays_private = async { room::stays_private(opens? && self.reach(room).await? != Reach::PublicHere) };
        self.judge.ask(Rule::PublicRoomsLocal, stays_private).await
    }
}
