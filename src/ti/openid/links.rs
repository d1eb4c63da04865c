//! Calls to the master and to the provider.

use std::sync::Arc;

use anyhow::{Context, ensure};
use http::{HeaderName, Method};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use serde_json::Value;
use url::Url;

use crate::files::Secret;
use crate::http::client::dial::{ChosenBy, Dialer};
use crate::http::client::{Call, Client, Reply, web_url};

const MAX_ANSWER: usize = 256 * 1024;
/// The errors of OAuth, OpenID Connect and OpenID Federation that help to find a fault.
const KNOWN_ERRORS: [&str; 13] = [
    "access_denied",
    "interaction_required",
    "invalid_client",
    "invalid_grant",
    "invalid_request",
    "invalid_request_uri",
    "invalid_scope",
    "login_required",
    "not_found",
    "server_error",
    "temporarily_unavailable",
    "unauthorized_client",
    "unmet_authentication_requirements",
];

pub struct Links {
    pub dialer: Arc<Dialer>,
    /// The hosts of the two entity ids. Any other comes from a statement, and may not be at a private address.
    pub named_hosts: [String; 2],
    /// For `X-Authorization`, which gematik's test provider asks for.
    pub access_key: Option<Secret>,
}

impl Links {
    pub fn to_master(&self, url: &Url) -> Call {
        self.call(Method::GET, url, None)
    }

    pub fn to_provider(&self, method: Method, url: &Url, certificate: Option<Arc<CertifiedKey>>) -> Call {
        let call = self.call(method, url, certificate);
        match &self.access_key {
            Some(key) => call.header(HeaderName::from_static("x-authorization"), &*key.get()),
            None => call,
        }
    }

    /// On a connection of its own, so that none outlives the renewal of our certificate.
    fn call(&self, method: Method, url: &Url, certificate: Option<Arc<CertifiedKey>>) -> Call {
        let mut dialer = self.dialer.with_tls(|tls| {
            if let Some(certificate) = certificate {
                tls.client_auth_cert_resolver = Arc::new(SingleCertAndKey::from(certificate));
            }
        });
        dialer.mutual_tls.clear();
        let is_named = self.named_hosts.iter().any(|host| url.host_str() == Some(host));
        let client = Client::new(Arc::new(dialer), if is_named { ChosenBy::Operator } else { ChosenBy::Peer });
        client.call(method, url.as_str()).limit(MAX_ANSWER)
    }
}

/// The address in the field `name` of a statement's metadata.
pub(super) fn endpoint(metadata: &Value, name: &str) -> anyhow::Result<Url> {
    let url = metadata[name].as_str().and_then(|url| web_url(url).ok()).with_context(|| format!("it has no {name}"))?;
    ensure!(url.scheme() == "https", "its {name} is not an https URL");
    Ok(url)
}

/// Fit for the log, unlike what the other side wrote, which may name a person.
pub fn error_code(written: &str) -> &'static str {
    KNOWN_ERRORS.into_iter().find(|known| *known == written).unwrap_or("an error of its own")
}

/// The error that a reply's body names.
pub fn error_in(reply: &Reply) -> Option<&'static str> {
    serde_json::from_slice::<Value>(reply.body()).ok()?["error"].as_str().map(error_code)
}
