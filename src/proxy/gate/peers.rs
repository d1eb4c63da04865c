//! Inbound requests of other servers.

use bytes::Bytes;
use http::header::AUTHORIZATION;
use http::{HeaderMap, Request};

use super::body::MAX_TRANSACTION;
use super::{Checked, Gate, database_failed};
use crate::http::Body;
use crate::matrix::endpoint::Federation;
use crate::matrix::error::MatrixError;
use crate::matrix::invite::{Invite, Transaction};
use crate::matrix::json::Unreadable;
use crate::matrix::names::UserId;
use crate::matrix::signing::SignedRequest;
use crate::matrix::x_matrix::XMatrix;
use crate::proxy::homeserver::failed;
use crate::proxy::policy::{Rule, Verdict, access, invite, room};

impl Gate {
    /// The usual case, which needs no waiting. `false` says nothing yet: ask [`Self::origin_listed`].
    pub(super) fn origin_is_listed(&self, headers: &HeaderMap) -> bool {
        XMatrix::of(headers).is_some_and(|header| {
            self.is_for_us(&header) && self.federation.read(|list| list.contains(header.origin)) == Ok(true)
        })
    }

    pub(super) async fn origin_listed(&self, headers: &HeaderMap) -> Verdict {
        let header = XMatrix::of(headers)
            .ok_or_else(|| MatrixError::unauthorized("The X-Matrix header is missing or malformed"))?;
        access::party_listed(self.is_for_us(&header) && self.federation.is_listed(header.origin).await?)
    }

    pub(super) async fn version_signed(&self, headers: &HeaderMap) -> Verdict {
        self.origin_listed(headers).await?;
        // Synapse demands no signature here, and verifies one only if its scheme is spelled exactly so.
        if !headers.get_all(AUTHORIZATION).iter().any(|value| value.as_bytes().starts_with(b"X-Matrix")) {
            return Err(MatrixError::unauthorized("The scheme must be spelled X-Matrix").into());
        }
        Ok(())
    }

    fn is_for_us(&self, header: &XMatrix<'_>) -> bool {
        header.destination.is_none_or(|destination| self.is_ours(destination))
    }

    pub(super) async fn peer(&self, endpoint: Federation<'_>, request: &mut Request<Body>) -> Checked {
        let judge = &self.judge;
        match endpoint {
            Federation::BareInvite => self.invite_request(request, None).await,
            Federation::Invite { last } => self.invite_request(request, Some(last.decoded().into_owned())).await,
            Federation::Transaction => self.transaction(request).await,
            Federation::Membership => self.buffer_events(request, MAX_TRANSACTION).await.map(drop),
            Federation::ThirdPartyInvite => judge.check(Rule::NoThirdPartyInvite, || invite::no_third_party(true)),
            Federation::RoomDirectory => {
                judge.check(Rule::NoPublicRooms, || room::not_public(true))?;
                judge.check(Rule::PublicRoomsLocal, access::no_directory_for_peers)
            }
            Federation::Profile => {
                let shares_room = async { access::profile_shared_room(self.origin_shares_room(request).await?) };
                judge.ask(Rule::ProfileSharedRoom, shares_room).await
            }
            Federation::Other => Ok(()),
        }
    }

    /// `last` is the path's last segment, for the versions that wrap the event.
    async fn invite_request(&self, request: &mut Request<Body>, last: Option<String>) -> Checked {
        let body = self.buffer(request, MAX_TRANSACTION).await?;
        let reading = self.read_events(&body, move |body| {
            let invite = Invite::of_request(body, last.is_some())?;
            match last.filter(|last| last.starts_with('@')) {
                Some(user) if UserId::parse(&user).as_ref() != Some(&invite.invitee) => {
                    Err(Unreadable::Expected("state_key", "the user in the path"))
                }
                _ => Ok(invite),
            }
        });
        let Some(invite) = self.judge.read(reading.await?)? else { return Ok(()) };
        let signed =
            async { invite::signed(is_from_origin(request, &invite) && self.is_authentic(request, &body).await?) };
        self.judge.ask(Rule::InviteSigned, signed).await?;
        self.peer_invite(&invite).await
    }

    async fn transaction(&self, request: &mut Request<Body>) -> Checked {
        let (body, own) = (self.buffer(request, MAX_TRANSACTION).await?, self.homeserver.name.clone());
        let reading = self.read_events(&body, move |body| Transaction::read(body, &own)).await?;
        let Transaction { invites, invites_pseudo_id } = self.judge.read(reading)?.unwrap_or_default();
        if invites_pseudo_id {
            self.refuse_behind_dendrite(Unreadable::Expected("state_key", "a user id")).await?;
        }
        if invites.is_empty() {
            return Ok(());
        }
        self.judge.ask(Rule::InviteSigned, async { invite::signed(self.is_authentic(request, &body).await?) }).await?;
        for invite in &invites {
            match self.store.was_admitted(&invite.identity).await {
                Ok(true) => continue,
                Ok(false) => {}
                Err(error) => self.judge.check(self.permission_rule(), || Err(database_failed(error).into()))?,
            }
            self.judge.check(Rule::InviteSigned, || invite::signed(is_from_origin(request, invite)))?;
            self.peer_invite(invite).await?;
        }
        Ok(())
    }

    /// Whether one of the request's signatures verifies.
    pub(super) async fn is_authentic(&self, request: &Request<Body>, body: &Bytes) -> Result<bool, MatrixError> {
        let Some(first) = XMatrix::of(request.headers()).filter(|header| self.is_for_us(header)) else {
            return Ok(false);
        };
        let destination = if let Some(named) = first.destination { named } else { self.homeserver.spelling().await };
        let signed = SignedRequest {
            method: request.method().to_string(),
            uri: request.uri().path_and_query().map(ToString::to_string).unwrap_or_default(),
            origin: first.origin.into(),
            destination: destination.into(),
            content: body.clone(),
        };
        for header in XMatrix::each(request.headers()).flatten() {
            if self.homeserver.verifies(&signed, header.key, header.signature).await.map_err(failed)? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

fn is_from_origin(request: &Request<Body>, invite: &Invite) -> bool {
    XMatrix::of(request.headers()).is_some_and(|header| header.origin.eq_ignore_ascii_case(invite.inviter.domain()))
}
