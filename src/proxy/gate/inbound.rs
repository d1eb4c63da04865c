//! What every inbound request goes through, and which further checks its endpoint calls for.

use http::{Method, Request};

use super::body::MAX_TRANSACTION;
use super::clients::is_message;
use super::{Checked, Gate, Permit};
use crate::http::Body;
use crate::matrix::endpoint::{Client, Endpoint, Federation, SERVER_VERSION, is_sign_on_step};
use crate::proxy::policy::{Refusal, Rule, Verdict, access};

impl Gate {
    pub async fn inbound(&self, endpoint: Endpoint<'_>, mut request: Request<Body>) -> Result<Permit, Refusal> {
        self.check_head(endpoint, &request)?;
        if is_login(endpoint, &request) && self.misses_own_domain() {
            Box::pin(self.judge.ask(Rule::OwnDomainListed, self.own_domain_listed())).await?;
        }
        match endpoint {
            // We answer these ourselves.
            _ if is_preflight(endpoint, request.method()) => {}
            Endpoint::Client(client) if self.inspects(client) => match client {
                Client::Event { kind, .. } if is_message(kind) => Box::pin(self.message(&mut request)).await?,
                _ => Box::pin(self.client(client, &mut request)).await?,
            },
            Endpoint::Federation(federation) => {
                if !self.origin_is_listed(request.headers()) {
                    Box::pin(self.judge.ask(Rule::OriginListed, self.origin_listed(request.headers()))).await?;
                }
                if federation != Federation::Other {
                    Box::pin(self.peer(federation, &mut request)).await?;
                }
            }
            Endpoint::Unsigned if request.uri().path() == SERVER_VERSION => {
                Box::pin(self.judge.ask(Rule::VersionSigned, self.version_signed(request.headers()))).await?;
            }
            _ => {}
        }
        // Like Synapse, we hold any other body to the larger of an upload and a transaction.
        let is_upload = matches!(endpoint, Endpoint::Client(Client::Upload { .. }));
        self.limit(&mut request, self.settings.max_upload.max(if is_upload { 0 } else { MAX_TRANSACTION }))?;
        Ok(Permit(request))
    }

    fn check_head(&self, endpoint: Endpoint<'_>, request: &Request<Body>) -> Checked {
        let is_exempt = access::is_allowed_path(request.uri().path(), &self.settings.allowed_paths);
        self.judge.check(Rule::KnownPath, || access::known_path(endpoint, is_exempt))?;
        if access::needs_approved_client(endpoint) && !is_exempt && request.method() != Method::OPTIONS {
            let allowed = &self.settings.allowed_clients;
            self.judge.check(Rule::ClientApproved, || access::client_approved(request.headers(), allowed))?;
        }
        Ok(())
    }

    /// Without a usable list nothing is missing, and no login waits for a directory that is down.
    fn misses_own_domain(&self) -> bool {
        self.federation.read(|list| list.contains(self.homeserver.name.as_str())) == Ok(false)
    }

    /// Looks again after a refresh, as the domain may have been added a moment ago.
    async fn own_domain_listed(&self) -> Verdict {
        access::own_domain_listed(self.federation.is_listed(self.homeserver.name.as_str()).await != Ok(false))
    }
}

fn is_login(endpoint: Endpoint<'_>, request: &Request<Body>) -> bool {
    match endpoint {
        Endpoint::Client(Client::Login | Client::Register) => true,
        Endpoint::Browser => request.method() != Method::OPTIONS && is_sign_on_step(request.uri().path()),
        _ => false,
    }
}

/// An exempted private path keeps its own idea of who may call it from a browser.
pub fn is_preflight(endpoint: Endpoint<'_>, method: &Method) -> bool {
    method == Method::OPTIONS && !matches!(endpoint, Endpoint::Private | Endpoint::Traversal)
}
