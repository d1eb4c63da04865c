//! What the unit tests share: servers on port 0, and a PKI like the TI's.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use serde_json::json;

use crate::clock::{Clock, DAY};
use crate::http::client::Client;
use crate::http::client::dial::{ChosenBy, Dialer};
use crate::http::server::routes::Routes;
use crate::http::server::{Listeners, Workers};
use crate::pki::{BRAINPOOL, Identity, Purpose, Request, new_key};
use crate::sandbox::authority::{admission, sign};
use crate::store::{Location, Store};
use crate::telemetry::metrics::Metrics;
use crate::ti::trust::{ADMISSION, Anchors, DIRECTORY_ROLE};

pub const YEAR: Duration = DAY.saturating_mul(365);

/// Returns its base URL.
pub fn serve(router: Router) -> String {
    let listeners = Listeners::new(&Workers::start(1).unwrap(), 100, &Metrics::new());
    let bound = listeners.listen("test", &[([127, 0, 0, 1], 0).into()], Arc::new(Routes::plain(router)));
    format!("http://{}", bound.unwrap()[0])
}

pub fn client() -> Client {
    Client::new(Arc::new(Dialer::new(crate::http::client::tls::client(&[]).unwrap())), ChosenBy::Operator)
}

pub async fn store_in(folder: &tempfile::TempDir) -> Store {
    Store::open(&Location::in_folder(folder.path()), Default::default()).await.unwrap()
}

/// Valid for a year from now, with a new key. Change what a test is about before issuing it.
pub fn request<'a>(name: &'a str, purpose: Purpose<'a>) -> Request<'a> {
    Request { name, purpose, key: new_key(BRAINPOOL).unwrap(), now: Clock::system().now(), lifetime: YEAR }
}

pub fn signer(issuer: &Identity, change: impl FnOnce(&mut Request<'_>)) -> Identity {
    let role = admission(&DIRECTORY_ROLE);
    let mut request = request("Signer", Purpose::Signer { extension: (ADMISSION, &role) });
    change(&mut request);
    request.issue(Some(issuer)).unwrap()
}

pub fn signed_list(signer: &Identity, version: i64, domains: &[&str]) -> String {
    let entries: Vec<_> = domains.iter().map(|domain| json!({ "domain": domain })).collect();
    sign(signer, json!({ "version": version, "domainList": entries }).to_string().as_bytes()).unwrap()
}

pub struct Ti {
    pub root: Identity,
    pub component: Identity,
    pub signer: Identity,
}

impl Ti {
    pub fn new(name: &str) -> Self {
        let root = request(&format!("{name} ROOT"), Purpose::Root).issue(None).unwrap();
        let component = request(&format!("{name} CA"), Purpose::Authority).issue(Some(&root)).unwrap();
        Self { signer: signer(&component, |_| {}), root, component }
    }

    pub fn anchors(&self) -> Anchors {
        Anchors { roots: vec![self.root.certificate.clone()], authorities: vec![self.component.certificate.clone()] }
    }
}
