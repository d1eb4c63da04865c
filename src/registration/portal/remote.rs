//! The portal as a client of one service's `/tim-admin/v1`.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{FromRequestParts, Path};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use http::request::Parts;
use http::{Method, StatusCode};
use serde_json::Value;

use super::Portal;
use super::frame::Trouble;
use super::page::{Language, Link, Page, Text};
use super::visit::Admin;
use crate::clock::Clock;
use crate::http::client::Client;
use crate::http::client::well_known::{delegate_in, fetch_document};
use crate::matrix::names::ServerName;
use crate::pki::{P256, new_key};
use crate::store::Store;
use crate::store::onboarding::OrderState;
use crate::telemetry::logs::warn_throttled;
use crate::ti::jose::PrivateKey;
use crate::ti::portal_token::{self, KEY_PATH};

const TIMEOUT: Duration = Duration::from_secs(60);
const FEDERATION_PORT: u16 = 8448;

#[derive(Clone, Copy, PartialEq)]
pub enum Section {
    Users,
    Retention,
    Support,
}

const SECTIONS: [(&str, Text); 3] =
    [("users", ["Nutzer", "Users"]), ("retention", ["Aufbewahrung", "Retention"]), ("support", ["Support", "Support"])];

pub fn sections(language: Language, domain: &str) -> [Link; 3] {
    SECTIONS.map(|(path, name)| Link { text: language.pick(name), target: format!("/services/{domain}/{path}") })
}

pub struct Proxies {
    key: PrivateKey,
    /// An organisation chooses where its domain leads, so this client reaches no private address unless that is allowed.
    client: Client,
    clock: Clock,
}

impl Proxies {
    pub async fn new(store: &Store, client: Client, clock: Clock) -> anyhow::Result<Self> {
        let pem = store.secret("portal-tokens", || Ok(new_key(P256)?.private_key_to_pem_pkcs8()?)).await?;
        Ok(Self { key: PrivateKey::from_pem(&pem)?, client, clock })
    }

    /// For the internal listener.
    pub fn key_route(&self) -> Router {
        let key = self.key.public().to_jwk();
        Router::new().route(KEY_PATH, get(async move || Json(key)))
    }

    /// Finds the proxy as a peer would, but without SRV records.
    async fn call(
        &self,
        domain: &ServerName,
        method: Method,
        path: &str,
        body: Option<&Value>,
    ) -> anyhow::Result<(StatusCode, Value)> {
        let delegate = fetch_document(&self.client, domain).await.ok().and_then(|reply| delegate_in(&reply));
        let server = delegate.as_ref().unwrap_or(domain);
        let url = format!("https://{}:{}/tim-admin/v1{path}", server.host(), server.port().unwrap_or(FEDERATION_PORT));
        let call =
            self.client.call(method, &url).bearer(&portal_token::sign(&self.key, domain.as_str(), self.clock.now())?);
        let reply = if let Some(body) = body { call.json(body) } else { call }.timeout(TIMEOUT).send().await?;
        Ok((reply.status(), serde_json::from_slice(reply.body()).unwrap_or_default()))
    }
}

/// A service of the logged-in organisation's own, named by the path.
pub struct Service {
    pub admin: Admin,
    pub domain: ServerName,
}

impl FromRequestParts<Arc<Portal>> for Service {
    type Rejection = Response;

    async fn from_request_parts(request: &mut Parts, portal: &Arc<Portal>) -> Result<Self, Response> {
        let admin = Admin::from_request_parts(request, portal).await?;
        let named =
            Path::<String>::from_request_parts(request, portal).await.ok().and_then(|name| ServerName::parse(&name));
        let own = portal.store.orders_of(&admin.account.organisation.telematik_id).await;
        let own = own.map_err(|error| Trouble::from(error).into_response())?;
        match named
            .filter(|domain| own.iter().any(|order| domain.is(&order.domain) && order.state == OrderState::Active))
        {
            Some(domain) => Ok(Self { admin, domain }),
            None => Err(admin.visit.not_found().into_response()),
        }
    }
}

/// The service's Matrix error.
pub struct Refused {
    pub status: StatusCode,
    pub errcode: String,
    pub text: String,
}

impl Service {
    pub fn language(&self) -> Language {
        self.admin.visit.language
    }

    pub fn path(&self, rest: &str) -> String {
        format!("/services/{}/{rest}", self.domain)
    }

    pub fn page(&self, section: Section) -> Page {
        let tabs = sections(self.language(), self.domain.as_str()).into_iter().enumerate();
        self.admin
            .page(SECTIONS[section as usize].1)
            .tabs(self.domain.as_str(), tabs.map(|(place, link)| (link, place == section as usize)).collect())
    }

    /// The outer error is the page for a service that is out of order.
    pub async fn call(
        &self,
        section: Section,
        method: Method,
        path: &str,
        body: Option<&Value>,
    ) -> Result<Result<Value, Refused>, Box<Page>> {
        let cause = match self.admin.visit.portal.proxies.call(&self.domain, method, path, body).await {
            Ok((status, answer)) if status.is_success() => return Ok(Ok(answer)),
            Ok((status, answer)) => {
                let [errcode, text] =
                    ["errcode", "error"].map(|name| answer[name].as_str().unwrap_or_default().to_owned());
                if status.is_client_error() && !matches!(&*errcode, "" | "M_UNRECOGNIZED" | "M_UNKNOWN_TOKEN") {
                    return Ok(Err(Refused { status, errcode, text }));
                }
                anyhow::anyhow!("it answered {status}; it needs --homeserver-admin-token-file and --registration-url")
            }
            Err(error) => error,
        };
        warn_throttled!(domain = self.domain.as_str(), "the portal cannot manage a service: {cause:#}");
        let text = [
            "Ihr Dienst antwortet gerade nicht. Bitte versuchen Sie es später erneut.",
            "Your service does not answer just now. Please try again later.",
        ];
        Err(Box::new(self.page(section).alert(text).status(StatusCode::BAD_GATEWAY)))
    }

    /// For a call whose refusal no field is to blame for.
    pub async fn ask(&self, section: Section, method: Method, path: &str) -> Result<Value, Box<Page>> {
        self.call(section, method, path, None)
            .await?
            .map_err(|refused| Box::new(self.page(section).alert(refused.words()).status(refused.status)))
    }
}

impl Refused {
    pub fn words(&self) -> [String; 2] {
        [format!("Ihr Dienst lehnt das ab: {}", self.text), format!("Your service refuses that: {}", self.text)]
    }
}

pub type Managed = Result<Response, Box<Page>>;

impl IntoResponse for Box<Page> {
    fn into_response(self) -> Response {
        (*self).into_response()
    }
}
