//! The documents under `/.well-known/matrix/`.

use std::time::Duration;

use arc_swap::ArcSwap;
use bytes::Bytes;
use http::header::ALLOW;
use http::{HeaderValue, Method, Response, StatusCode};
use serde_json::{Map, Value, json};
use url::Url;

use crate::http::client::well_known::WELL_KNOWN;
use crate::http::client::{BaseUrl, parse};
use crate::http::{Body, answer};
use crate::matrix::error::MatrixError;
use crate::proxy::gate::Gate;
use crate::proxy::homeserver::Homeserver;

const CLIENT: &str = "/.well-known/matrix/client";
const SUPPORT: &str = "/.well-known/matrix/support";
/// We can answer without the homeserver, so nobody waits long for it.
const PATIENCE: Duration = Duration::from_secs(2);
const MAX_DOCUMENT: usize = 64 * 1024;

type Fields = Map<String, Value>;

pub struct Discovery {
    /// Without it, the homeserver serves the server and client documents.
    public_url: Option<BaseUrl>,
    /// From the flags.
    support: Option<Bytes>,
    /// The homeserver's last client document. Clients keep what they read, so a restart must not cost them a field.
    last_client: ArcSwap<Fields>,
}

impl Discovery {
    pub fn new(public_url: Option<&BaseUrl>, contacts: &[String], page: Option<&Url>) -> Self {
        let mut support = Fields::new();
        if !contacts.is_empty() {
            let contact = |address| json!({ "role": "m.role.admin", "email_address": address });
            support.insert("contacts".into(), contacts.iter().map(contact).collect());
        }
        support.extend(page.map(|page| ("support_page".into(), page.as_str().into())));
        let support = (!support.is_empty()).then(|| text(support));
        Self { public_url: public_url.cloned(), support, last_client: ArcSwap::default() }
    }

    /// Whether the request is one for [`Self::document`].
    pub fn serves(&self, method: &Method, path: &str) -> bool {
        match path {
            SUPPORT => true,
            WELL_KNOWN | CLIENT => self.public_url.is_some() || !reads(method),
            _ => false,
        }
    }

    pub async fn document(&self, gate: &Gate, method: &Method, path: &str) -> Response<Body> {
        let document = match (path, &self.public_url) {
            _ if !reads(method) => return wrong_method(),
            (WELL_KNOWN, Some(url)) => Ok(server(url)),
            (CLIENT, Some(url)) => Ok(self.client(&gate.homeserver, url).await),
            (SUPPORT, _) => self.support(gate).await,
            _ => Err(MatrixError::unrecognized()),
        };
        document.map_or_else(Response::from, |document| answer::json(StatusCode::OK, document))
    }

    async fn client(&self, homeserver: &Homeserver, public_url: &BaseUrl) -> Bytes {
        if let Some(fields) = homeservers_own(homeserver, CLIENT).await {
            self.last_client.store(fields.into());
        }
        let mut fields = Fields::clone(&self.last_client.load());
        let mut ours = fields.get("m.homeserver").and_then(Value::as_object).cloned().unwrap_or_default();
        ours.insert("base_url".into(), public_url.to_string().into());
        fields.insert("m.homeserver".into(), ours.into());
        text(fields)
    }

    /// The Org-Admin's, else the operator's, else one that is served behind us.
    async fn support(&self, gate: &Gate) -> Result<Bytes, MatrixError> {
        match (gate.store.support_document().await, &self.support) {
            (Ok(Some(stored)), _) => Ok(stored.into()),
            (_, Some(configured)) => Ok(configured.clone()),
            (Err(_logged), None) => Err(MatrixError::unavailable("The proxy's database did not answer")),
            (Ok(None), None) => (homeservers_own(&gate.homeserver, SUPPORT).await)
                .filter(|fields| fields.contains_key("contacts") || fields.contains_key("support_page"))
                .map(text)
                .ok_or_else(|| MatrixError::new(StatusCode::NOT_FOUND, "M_NOT_FOUND", "No support contact is set")),
        }
    }
}

/// Always with its port: without one, peers would try 8448 and not 443.
fn server(public_url: &BaseUrl) -> Bytes {
    let target = public_url.target();
    json!({ "m.server": format!("{}:{}", target.host, target.port) }).to_string().into()
}

/// Empty if the homeserver has no such document, and `None` if it could not say.
async fn homeservers_own(homeserver: &Homeserver, path: &str) -> Option<Fields> {
    let reply = homeserver.call(Method::GET, path).timeout(PATIENCE).limit(MAX_DOCUMENT).send().await.ok()?;
    (!reply.status().is_server_error()).then(|| parse(&reply).unwrap_or_default())
}

fn reads(method: &Method) -> bool {
    matches!(*method, Method::GET | Method::HEAD)
}

fn wrong_method() -> Response<Body> {
    let error = MatrixError::new(StatusCode::METHOD_NOT_ALLOWED, "M_UNRECOGNIZED", "This document can only be read");
    let mut response = Response::from(error);
    response.headers_mut().insert(ALLOW, HeaderValue::from_static("GET, HEAD, OPTIONS"));
    response
}

fn text(fields: Fields) -> Bytes {
    Value::from(fields).to_string().into()
}
