//! The homeserver's requests on their way out.

use http::header::{AUTHORIZATION, HOST};
use http::{HeaderMap, Method, Request};

use super::body::{MAX_CLIENT_BODY, MAX_TRANSACTION, replace};
use super::{Checked, Gate, Permit, database_failed};
use crate::http::Body;
use crate::http::client::dial::{ChosenBy, Target};
use crate::http::client::well_known::WELL_KNOWN;
use crate::matrix::endpoint::{Endpoint, Federation, classify};
use crate::matrix::invite::Invite;
use crate::matrix::json::Unreadable;
use crate::matrix::names::{ServerName, split_server_name};
use crate::matrix::path::is_under;
use crate::matrix::x_matrix::XMatrix;
use crate::proxy::offload;
use crate::proxy::policy::{Denial, Refusal, Rule, access, invite, push};
use crate::ti::federation::List;

pub enum Way {
    /// To a member of the federation, which must be at a public address.
    Peer(Permit),
    /// To a host that the operator has named.
    Exempt(Permit),
    /// To a push gateway, after a delay.
    Notification(Permit),
    /// The homeserver asks where a listed domain delegates to. We ask in its place, and learn the answer too.
    Discovery(ServerName),
}

impl Gate {
    pub async fn outbound(&self, target: &Target, mut request: Request<Body>) -> Result<Way, Refusal> {
        let (judge, headers) = (&self.judge, request.headers());
        let is_signed = XMatrix::is_claimed(headers);
        // A name that the operator exempts is dialled by that name, or a private address could hide behind it.
        let is_as_named = target.name() == target.host && host_field_is(headers, target.name());
        let is_gateway = |gateway: &Target| {
            (&gateway.host, gateway.port, &gateway.tls_name) == (&target.host, target.port, &target.tls_name)
        };
        if is_as_named && !is_signed && self.settings.push_gateways.iter().any(is_gateway) {
            return Box::pin(self.notification(request)).await;
        }
        let is_exempt = is_as_named
            && self.is_allowed_host(&target.host, target.port)
            && (!is_signed || self.is_redirected_download(&request).await);
        if is_exempt && is_signed {
            request.headers_mut().remove(AUTHORIZATION);
        } else if !is_exempt {
            judge
                .ask(Rule::DestinationListed, async { access::party_listed(self.belongs(target, headers).await?) })
                .await?;
        }
        let uri = request.uri().clone();
        judge.check(Rule::PushPrivate, || push::to_gateway_only(!push::is_gateway_api(uri.path())))?;
        match classify(request.method(), uri.path()) {
            Endpoint::WellKnown
                if uri.path() == WELL_KNOWN && request.method() == Method::GET && target.port == 443 =>
            {
                if self.federation.read(|list| list.contains(target.name())) == Ok(true)
                    && let Some(domain) = ServerName::parse(target.name())
                {
                    return Ok(Way::Discovery(domain));
                }
            }
            Endpoint::Federation(Federation::ThirdPartyInvite) => {
                judge.check(Rule::NoThirdPartyInvite, || invite::no_third_party(true))?
            }
            Endpoint::Federation(Federation::BareInvite) => Box::pin(self.outbound_invite(&mut request, false)).await?,
            Endpoint::Federation(Federation::Invite { .. }) => {
                Box::pin(self.outbound_invite(&mut request, true)).await?
            }
            _ => {}
        }
        Ok(if is_exempt { Way::Exempt(Permit(request)) } else { Way::Peer(Permit(request)) })
    }

    /// Who would have chosen this host, should a request to it pass.
    pub fn chooser_of(&self, host: &str, port: u16) -> ChosenBy {
        let is_gateway = self.settings.push_gateways.iter().any(|gateway| gateway.host == host && gateway.port == port);
        if is_gateway || self.is_allowed_host(host, port) { ChosenBy::Operator } else { ChosenBy::Peer }
    }

    fn is_allowed_host(&self, host: &str, port: u16) -> bool {
        self.settings.allowed_hosts.iter().any(|allowed| allowed.covers(host, port))
    }

    /// Synapse follows a peer's redirect to its storage host with the header that it signed for the peer.
    async fn is_redirected_download(&self, request: &Request<Body>) -> bool {
        let Some(destination) = XMatrix::of(request.headers()).and_then(|header| header.destination) else {
            return false;
        };
        request.method() == Method::GET
            && !is_under(request.uri().path(), "/_matrix/federation")
            && !matches!(classify(&Method::GET, request.uri().path()), Endpoint::Federation(_) | Endpoint::Traversal)
            && self.federation.is_listed(destination).await == Ok(true)
    }

    /// Whether the host that we will verify is the request's destination, or any listed domain if it names none.
    async fn belongs(&self, target: &Target, headers: &HeaderMap) -> Result<bool, Denial> {
        let Some(host) = &target.tls_name else { return Ok(false) };
        let destination = match XMatrix::of(headers) {
            Some(header) => header.destination.and_then(ServerName::parse),
            None if XMatrix::is_claimed(headers) => return Ok(false),
            None => None,
        };
        // A shared front end routes by the Host field, whatever name it has proved.
        if !host_field_is(headers, host)
            && !destination.as_ref().is_some_and(|name| host_field_is(headers, name.host()))
        {
            return Ok(false);
        }
        let Some(destination) = destination else { return Box::pin(self.is_any_members_host(host, target.port)).await };
        Ok(self.federation.is_listed(destination.as_str()).await?
            && (destination.covers(host, target.port)
                || Box::pin(self.delegations.delegates(&destination, host, target.port))
                    .await
                    .map_err(database_failed)?))
    }

    pub fn is_member(&self, host: &str, port: u16) -> bool {
        self.federation.read(|list| lists_host(list, host, port)) == Ok(true)
    }

    async fn is_any_members_host(&self, host: &str, port: u16) -> Result<bool, Denial> {
        if self.is_member(host, port) {
            return Ok(true);
        }
        let delegations = self.delegations.leading_to(host, port).await.map_err(database_failed)?;
        let is_delegate = |list: &List| delegations.iter().any(|delegation| list.contains(delegation.domain.as_str()));
        Ok(self
            .federation
            .find(|list| (lists_host(list, host, port) || is_delegate(list)).then_some(()))
            .await?
            .is_some())
    }

    async fn outbound_invite(&self, request: &mut Request<Body>, wrapped: bool) -> Checked {
        if !self.judge.applies(&[Rule::InsuredApart]) || !self.we_are_insured() {
            return Ok(());
        }
        if let Some(destination) = XMatrix::of(request.headers()).and_then(|header| header.destination) {
            self.insured_apart(destination)?;
        }
        let body = self.buffer(request, MAX_TRANSACTION).await?;
        let reading = offload::run(body.len(), move || Invite::of_request(&body, wrapped)).await;
        let invite = self.judge.read(reading.unwrap_or(Err(Unreadable::NotJson)))?;
        invite.map_or(Ok(()), |invite| self.insured_apart(invite.invitee.domain()))
    }

    async fn notification(&self, mut request: Request<Body>) -> Result<Way, Refusal> {
        let is_notification = push::is_notification(request.method(), request.uri().path());
        self.judge.check(Rule::PushPrivate, || push::to_gateway_only(is_notification))?;
        if !self.judge.enforces(Rule::PushPrivate) {
            return Ok(Way::Exempt(Permit(request)));
        }
        let body = self.buffer(&mut request, MAX_CLIENT_BODY).await?;
        // Whatever `unambiguous` is set to: what cannot be reduced must not leave.
        let reduced = push::reduced(&body).map_err(|error| self.judge.refuse(Rule::Unambiguous, error.into()))?;
        replace(&mut request, reduced);
        Ok(Way::Notification(Permit(request)))
    }
}

fn lists_host(list: &List, host: &str, port: u16) -> bool {
    list.contains(host) || list.contains(&format!("{host}:{port}"))
}

fn host_field_is(headers: &HeaderMap, host: &str) -> bool {
    let field = headers.get(HOST).and_then(|field| split_server_name(field.to_str().ok()?));
    field.is_some_and(|(named, _)| named.eq_ignore_ascii_case(host))
}
