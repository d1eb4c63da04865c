//! Who is visiting: any browser, or a logged-in Org-Admin.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::FromRequestParts;
use axum::response::{AppendHeaders, IntoResponse, Redirect, Response};
use http::header::{COOKIE, SET_COOKIE};
use http::request::Parts;
use http::{HeaderName, StatusCode};
use serde::{Deserialize, Serialize};

use super::Portal;
use super::frame::Trouble;
use super::page::{Language, Page, Text};
use super::tickets::{Limit, Ticket};
use crate::clock::{HOUR, MINUTE, Timestamp};
use crate::http::server::per_address::client_of;
use crate::http::server::routes::Peer;
use crate::pki::{digest, hex};
use crate::store::onboarding::Account;

pub const BROWSER_COOKIE: &str = "__Host-browser";
pub const SESSION_COOKIE: &str = "__Host-session";
const LONGEST_SESSION: Duration = HOUR.saturating_mul(8);
/// For the steps that anyone can take. Each stores something.
const EACH_ADDRESS: Limit = Limit("address", 200, MINUTE.saturating_mul(10));
const EVERYONE: Limit = Limit("everyone", 20_000, MINUTE.saturating_mul(10));

pub type Answer = Result<Response, Trouble>;

pub struct Visit {
    pub portal: Arc<Portal>,
    pub language: Language,
    /// One address, or one IPv6 /64.
    pub address: String,
    /// Stands for the browser in tickets. `None` until it begins a proof.
    pub browser: Option<String>,
    pub session: Option<String>,
}

impl FromRequestParts<Arc<Portal>> for Visit {
    type Rejection = std::convert::Infallible;

    async fn from_request_parts(request: &mut Parts, portal: &Arc<Portal>) -> Result<Self, Self::Rejection> {
        let cookie = |name: &str| {
            let lines = request.headers.get_all(COOKIE).iter().filter_map(|line| line.to_str().ok());
            let mut pairs = lines.flat_map(|line| line.split(';')).filter_map(|pair| pair.trim().split_once('='));
            pairs.find(|(own, value)| *own == name && !value.is_empty()).map(|(_, value)| value.to_owned())
        };
        let address = request.extensions.get().map(|Peer(peer)| client_of(*peer).to_string()).unwrap_or_default();
        let (browser, session) = (cookie(BROWSER_COOKIE).as_deref().map(browser_id), cookie(SESSION_COOKIE));
        Ok(Self { portal: portal.clone(), language: Language::of(&request.headers), address, browser, session })
    }
}

/// Tickets name a browser by this, so that the database holds no cookie.
pub fn browser_id(cookie: &str) -> String {
    hex(&digest(["browser", cookie]))
}

/// An empty value deletes it.
pub fn set_cookie(name: &str, value: &str) -> AppendHeaders<[(HeaderName, String); 1]> {
    let end = if value.is_empty() { "; Max-Age=0" } else { "" };
    AppendHeaders([(SET_COOKIE, format!("{name}={value}; Path=/; Secure; HttpOnly; SameSite=Lax{end}"))])
}

impl Visit {
    pub fn has_session(&self) -> bool {
        self.session.is_some()
    }

    pub fn page(&self, title: Text) -> Page {
        self.language.page(title)
    }

    pub fn not_found(&self) -> Page {
        self.page(["Nicht gefunden", "Not found"])
            .alert(["Diese Seite gibt es nicht.", "There is no such page."])
            .back()
            .status(StatusCode::NOT_FOUND)
    }

    pub async fn is_welcome(&self) -> anyhow::Result<bool> {
        Ok(self.portal.allows(&EACH_ADDRESS, &self.address).await? && self.portal.allows(&EVERYONE, "").await?)
    }
}

pub const TOO_OFTEN: Text =
    ["Zu viele Versuche. Bitte warten Sie 15 Minuten.", "Too many tries. Please wait for 15 minutes."];

#[derive(Deserialize, Serialize)]
pub struct Session {
    telematik_id: String,
    /// Of the password hash, so that a reset ends the session.
    credentials: String,
    began: i64,
}

impl Ticket for Session {
    const KIND: &str = "session";
    /// Without a request.
    const LIFETIME: Duration = MINUTE.saturating_mul(30);
}

impl Session {
    pub fn of(account: &Account, now: Timestamp) -> Self {
        let credentials = hex(&digest([&account.credentials.password_hash]));
        Self { telematik_id: account.organisation.telematik_id.clone(), credentials, began: now.0 }
    }
}

pub struct Admin {
    pub visit: Visit,
    pub account: Account,
}

impl FromRequestParts<Arc<Portal>> for Admin {
    type Rejection = Response;

    async fn from_request_parts(request: &mut Parts, portal: &Arc<Portal>) -> Result<Self, Response> {
        let Ok(visit) = Visit::from_request_parts(request, portal).await;
        let account = account_of(&visit).await.map_err(|error| Trouble::from(error).into_response())?;
        let target = if visit.has_session() { "/login?expired" } else { "/login" };
        let account = account.ok_or_else(|| (set_cookie(SESSION_COOKIE, ""), Redirect::to(target)).into_response())?;
        // A_23094: until its new proof, it sees only the page that says so.
        if account.needs_proof && (request.uri.path() != "/services" || !request.method.is_safe()) {
            return Err(Redirect::to("/services").into_response());
        }
        Ok(Self { visit, account })
    }
}

async fn account_of(Visit { portal, session, .. }: &Visit) -> anyhow::Result<Option<Account>> {
    let Some(cookie) = session else { return Ok(None) };
    let Some(session) = portal.get::<Session>(cookie).await? else { return Ok(None) };
    let now = portal.clock.now();
    let account = portal.store.account_of(&session.telematik_id).await?;
    let counts = |account: &Account| Session::of(account, now).credentials == session.credentials;
    portal.prolong::<Session>(cookie).await?;
    Ok(account.filter(counts).filter(|_| now.since(Timestamp(session.began)) < LONGEST_SESSION))
}

impl Admin {
    pub fn page(&self, title: Text) -> Page {
        let organisation = &self.account.organisation;
        let name = if organisation.name.is_empty() { &organisation.telematik_id } else { &organisation.name };
        self.visit.page(title).logged_in(name, self.visit.portal.signer.is_some())
    }
}
