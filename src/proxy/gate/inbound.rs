//! What every inbound request goes through, and which further checks its endpoint calls for.

use http::{Method, Request};

use super::body::MAX_TRANSACTION;
use super::{Checked, Gate, Permit};
use crate::http::Body;
use crate::matrix::endpoint::{Client, Endpoint, Federation};
use crate::matrix::path::is_under;
use crate::proxy::policy::{Refusal, Rule, access};

impl Gate {
    pub async fn inbound(&self, endpoint: Endpoint<'_>, mut request: Request<Body>) -> Result<Permit, Refusal> {
        self.check_head(endpoint, &request)?;
        match endpoint {
            // We answer these ourselves.
            _ if is_preflight(endpoint, request.method()) => {}
            Endpoint::Client(client) if self.inspects(client) => Box::pin(self.client(client, &mut request)).await?,
            Endpoint::Federation(federation) => {
                if !self.origin_is_listed(request.headers()) {
                    Box::pin(self.judge.ask(Rule::OriginListed, self.origin_listed(request.headers()))).await?;
                }
                if federation != Federation::Other {
                    Box::pin(self.peer(federation, &mut request)).await?;
                }
            }
            _ => {}
        }
        // Like Synapse, we hold any other body to the larger of an upload and a transaction.
        let is_upload = matches!(endpoint, Endpoint::Client(Client::Upload { .. }));
        self.limit(&mut request, self.settings.max_upload.max(if is_upload { 0 } else { MAX_TRANSACTION }))?;
        Ok(Permit(request))
    }

    fn check_head(&self, endpoint: Endpoint<'_>, request: &Request<Body>) -> Checked {
        let is_exempt = self.settings.allowed_paths.iter().any(|prefix| is_under(request.uri().path(), prefix));
        self.judge.check(Rule::KnownPath, || access::known_path(endpoint, is_exempt))?;
        if access::needs_approved_client(endpoint) && !is_exempt && request.method() != Method::OPTIONS {
            let allowed = &self.settings.allowed_clients;
            self.judge.check(Rule::ClientApproved, || access::client_approved(request.headers(), allowed))?;
        }
        Ok(())
    }
}

/// An exempted private path keeps its own idea of who may call it from a browser.
pub fn is_preflight(endpoint: Endpoint<'_>, method: &Method) -> bool {
    method == Method::OPTIONS && !matches!(endpoint, Endpoint::Private | Endpoint::Traversal)
}
