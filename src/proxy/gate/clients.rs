//! The client-server endpoints that a rule looks at.

use std::borrow::Cow;

use http::header::ACCEPT_ENCODING;
use http::{Method, Request};

use super::body::{MAX_CLIENT_BODY, declare_json, replace};
use super::{Checked, Gate};
use crate::http::Body;
use crate::matrix::endpoint::Client;
use crate::matrix::error::MatrixError;
use crate::matrix::invite::Invitees;
use crate::matrix::json::Object;
use crate::matrix::names::UserId;
use crate::matrix::path::Segment;
use crate::matrix::room::{Event, HISTORY, JOIN_RULES, MEMBER, REDACTION, THIRD_PARTY_INVITE};
use crate::proxy::homeserver::{Caller, failed};
use crate::proxy::policy::permission::{Permissions, is_account_data_type};
use crate::proxy::policy::{Denial, Refusal, Rule, access, room};

const PUBLIC_ROOMS: &[Rule] = &[Rule::PublicRoomsLocal, Rule::NoPublicRooms];

impl Gate {
    /// Whether a rule in force has anything to say here.
    pub(super) fn inspects(&self, endpoint: Client<'_>) -> bool {
        let applies = |rules: &[Rule]| self.judge.applies(rules);
        match endpoint {
            Client::Sync | Client::EventStream | Client::OpenIdToken | Client::Login | Client::Other => false,
            Client::Upload { server: None } => false,
            Client::Invite | Client::CreateRoom => true,
            Client::Event { kind, .. } => match &*event_type(kind) {
                _ if applies(&[Rule::PlainRelations]) => true,
                MEMBER | THIRD_PARTY_INVITE => true,
                JOIN_RULES => applies(PUBLIC_ROOMS),
                HISTORY => applies(&[Rule::HistoryPrivate]),
                REDACTION => applies(&[Rule::RedactionWindow]),
                _ => false,
            },
            Client::Download { server }
            | Client::LegacyDownload { server }
            | Client::Upload { server: Some(server) } => applies(&[Rule::MediaListed]) && !self.is_ours(server.0),
            Client::AccountData { kind } => applies(&[Rule::InviteConfigured]) && is_account_data_type(&kind.decoded()),
            Client::Membership => applies(&[Rule::NoThirdPartyInvite, Rule::PlainRelations, Rule::RedactionWindow]),
            Client::Upgrade { .. } => applies(&[Rule::RoomVersion, Rule::HistoryPrivate]) || applies(PUBLIC_ROOMS),
            Client::Redact { .. } => applies(&[Rule::RedactionWindow, Rule::PlainRelations]),
            Client::Profile { .. } => applies(&[Rule::ProfileNeedsToken, Rule::ProfileSharedRoom]),
            Client::RoomDirectory | Client::PublishRoom { .. } => applies(PUBLIC_ROOMS),
            Client::RoomListing => applies(&[Rule::PublicRoomsLocal]),
            Client::UserSearch => applies(&[Rule::NoUserSearch]),
            Client::Presence => applies(&[Rule::StatusLength]),
            Client::Register | Client::LoginToken | Client::UrlPreview => applies(&[Rule::ClosedEndpoints]),
            Client::Versions => self.version_cap().is_some(),
        }
    }

    /// The most frequent request with a body, so it has a short path: no caller, no event, and a small future.
    pub(super) async fn message(&self, request: &mut Request<Body>) -> Checked {
        let bytes = self.buffer_events(request, MAX_CLIENT_BODY).await?;
        let Some(content) = self.judge.read(Object::parse(&bytes))? else { return Ok(()) };
        self.judge.check(Rule::PlainRelations, || room::plain_relations(&content))
    }

    pub(super) async fn client(&self, endpoint: Client<'_>, request: &mut Request<Body>) -> Checked {
        let (judge, caller) = (&self.judge, &Caller::of(request));
        match endpoint {
            Client::Download { server }
            | Client::LegacyDownload { server }
            | Client::Upload { server: Some(server) } => {
                judge
                    .ask(Rule::MediaListed, async {
                        access::media_listed(self.is_ours_or_listed(&server.decoded()).await?)
                    })
                    .await
            }
            Client::Profile { user } => self.profile(caller, user).await,
            Client::RoomDirectory | Client::RoomListing => {
                judge.check(Rule::NoPublicRooms, || room::not_public(true))?;
                judge.ask(Rule::PublicRoomsLocal, async { self.who_is(caller).await.map(drop) }).await
            }
            Client::Redact { room, event } => {
                let body = self.buffer_events(request, MAX_CLIENT_BODY).await?;
                judge.check(Rule::PlainRelations, || room::plain_relations(&Object::parse_optional(&body)?))?;
                judge.ask(Rule::RedactionWindow, self.redaction(caller, room, &event.decoded())).await
            }
            Client::Membership => self.membership(&self.buffer_events(request, MAX_CLIENT_BODY).await?),
            Client::UserSearch => judge.check(Rule::NoUserSearch, access::no_user_search),
            Client::LoginToken | Client::UrlPreview => judge.check(Rule::ClosedEndpoints, access::closed),
            Client::Register => {
                declare_json(request);
                judge.check(Rule::ClosedEndpoints, || access::no_guests(request.uri().query().unwrap_or("")))
            }
            // The answer is to be edited.
            Client::Versions => Ok(_ = request.headers_mut().remove(ACCEPT_ENCODING)),
            // Deleting account data or a room's listing comes without a body, and permits nothing.
            Client::AccountData { .. } | Client::PublishRoom { .. } if request.method() == Method::DELETE => Ok(()),
            _ => {
                let bytes = self.buffer_events(request, MAX_CLIENT_BODY).await?;
                let Some(body) = judge.read(Object::parse(&bytes))? else { return Ok(()) };
                if let Some(rewritten) = self.client_body(endpoint, caller, body).await? {
                    replace(request, rewritten);
                }
                Ok(())
            }
        }
    }

    /// Returns the body to forward in its place, if a rule changes it.
    async fn client_body(
        &self,
        endpoint: Client<'_>,
        caller: &Caller,
        body: Object<'_>,
    ) -> Result<Option<String>, Refusal> {
        let judge = &self.judge;
        match endpoint {
            Client::CreateRoom => return self.new_room(caller, body).await,
            Client::Invite => self.client_invites(caller, Invitees::of_invite_call(&body)).await?,
            Client::Event { room, kind, state_key } => {
                let state_key = state_key.map(|key| key.decoded().into_owned());
                let event = Event { kind: event_type(kind).into_owned(), state_key, content: body };
                self.event(caller, room, &event).await?;
            }
            Client::PublishRoom { room } => self.publish(room, &body).await?,
            Client::Upgrade { room } => self.upgrade(caller, room, &body).await?,
            Client::Presence => judge.check(Rule::StatusLength, || room::status_length(&body))?,
            // An empty object is how account data is deleted.
            Client::AccountData { .. } if body.members("").next().is_some() => {
                judge.check(Rule::InviteConfigured, || {
                    Ok(Permissions::parse(&body).map(drop).map_err(MatrixError::from)?)
                })?;
            }
            _ => {}
        }
        Ok(None)
    }

    /// A caller whom the homeserver rejects gets the homeserver's answer.
    pub(super) async fn who_is(&self, caller: &Caller) -> Result<UserId, Denial> {
        Ok(self.homeserver.who_is(caller).await.map_err(failed)??)
    }
}

/// Whether `plain-relations` is the only rule for events of this type.
pub fn is_message(kind: Segment<'_>) -> bool {
    !matches!(&*event_type(kind), MEMBER | THIRD_PARTY_INVITE | JOIN_RULES | HISTORY | REDACTION)
}

/// Dendrite drops a trailing slash from the type, also an encoded one.
fn event_type(kind: Segment<'_>) -> Cow<'_, str> {
    let kind = kind.decoded();
    if kind.ends_with('/') { kind.trim_end_matches('/').to_owned().into() } else { kind }
}
