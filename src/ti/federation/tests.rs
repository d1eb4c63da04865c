use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::extract::{Query, State};
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use axum::{Json, Router};
use futures_util::future::join_all;
use http::StatusCode;
use serde_json::Value;

use super::refresh::ROOTS_INTERVAL;
use super::*;
use crate::clock::{Clock, HOUR, MINUTE};
use crate::telemetry::admin::Health;
use crate::telemetry::events::{Events, Webhook};
use crate::telemetry::metrics::Metrics;
use crate::testing::{Ti, YEAR, client, serve, signed_list, store_in};
use crate::ti::directory::{LIST_PATH, Occasion, Registration, Source};
use crate::ti::trust::{Online, Verifier};

/// What the source answers, and what it and the webhook have seen.
#[derive(Default)]
struct Script {
    list: Option<(i64, String)>,
    age: Duration,
    hangs: bool,
    fetches: usize,
    events: Vec<Value>,
}

type Shared = Arc<Mutex<Script>>;

async fn list(State(script): State<Shared>, Query(query): Query<Vec<(String, String)>>) -> Response {
    let (list, age, hangs) = {
        let mut script = script.lock().unwrap();
        script.fetches += 1;
        (script.list.clone(), [("age", script.age.as_secs().to_string())], script.hangs)
    };
    match list {
        _ if hangs => std::future::pending().await,
        Some((version, _)) if query.contains(&("version".into(), version.to_string())) => {
            (StatusCode::NO_CONTENT, age).into_response()
        }
        Some((_, jws)) => (age, jws).into_response(),
        None => StatusCode::SERVICE_UNAVAILABLE.into_response(),
    }
}

struct World {
    ti: Ti,
    script: Shared,
    url: String,
    folder: tempfile::TempDir,
    clock: Clock,
    pass: Box<dyn Fn(Duration)>,
    ocsp_url: Option<url::Url>,
    file: Option<std::path::PathBuf>,
}

impl World {
    fn new() -> Self {
        let (script, (clock, pass)) = (Shared::default(), Clock::manual());
        let hook =
            async |State(script): State<Shared>, Json(event): Json<Value>| script.lock().unwrap().events.push(event);
        let url =
            serve(Router::new().route(LIST_PATH, get(list)).route("/hook", post(hook)).with_state(script.clone()));
        let folder = tempfile::tempdir().unwrap();
        let world =
            Self { ti: Ti::new("A"), script, url, folder, clock, pass: Box::new(pass), ocsp_url: None, file: None };
        world.publish(5, &["a.test"]);
        world
    }

    fn script(&self) -> std::sync::MutexGuard<'_, Script> {
        self.script.lock().unwrap()
    }

    fn publish(&self, version: i64, domains: &[&str]) {
        self.script().list = Some((version, signed_list(&self.ti.signer, version, domains)));
    }

    /// As a process does, on the same database each time.
    async fn start(&self) -> Arc<Federation> {
        let (store, client) = (store_in(&self.folder).await, client());
        let registration = Registration { url: self.url.parse().unwrap(), token: "t".into(), client: client.clone() };
        let source = self.file.clone().map_or(Source::Registration(Box::new(registration)), Source::File);
        let url = format!("{}/hook", self.url).parse().unwrap();
        let webhook = Webhook { url, client: client.clone(), store: store.clone(), clock: self.clock.clone() };
        let events = Events { webhook: Some(webhook), service: "test".into() };
        let online = Online {
            client,
            roots_url: None,
            ocsp_url: self.ocsp_url.clone(),
            ocsp_required: false,
            ocsp_failures: Default::default(),
        };
        let verifier = Verifier::new(self.ti.anchors(), online, Some(store.clone()));
        let timing = Timing { refresh: HOUR, max_age: 72 * HOUR, back_off: Duration::from_millis(1) };
        let federation = Federation::new(source, verifier, timing, store, self.clock.clone(), Metrics::new(), events);
        federation.adopt_stored().await.unwrap();
        let _may_fail = federation.refresh(Occasion::Schedule).await;
        federation
    }
}

fn version(federation: &Federation) -> Result<i64, NoUsableList> {
    federation.read(|list| list.version)
}

#[tokio::test(flavor = "local")]
async fn a_list_outlives_an_outage_for_72_hours_and_a_restart_adds_none() {
    let world = World::new();
    world.start().await;
    world.script().list = None;
    (world.pass)(72 * HOUR);
    let federation = world.start().await;
    assert_eq!(federation.is_listed("a.test").await, Ok(true));
    (world.pass)(MINUTE);
    assert_eq!(federation.is_listed("a.test").await, Err(NoUsableList));
    assert_eq!(version(&*world.start().await), Err(NoUsableList));

    world.publish(5, &["a.test"]);
    federation.refresh(Occasion::Schedule).await.unwrap();
    assert_eq!(federation.report()["federation_list"]["age_seconds"], 0);
    world.script().list = None;
    assert_eq!(version(&*world.start().await), Ok(5), "the confirmation is stored too");
}

#[tokio::test(flavor = "local")]
async fn the_sources_own_age_counts() {
    let world = World::new();
    world.script().age = 71 * HOUR;
    let federation = world.start().await;
    (world.pass)(2 * HOUR);
    world.script().age = 73 * HOUR;
    federation.refresh(Occasion::Schedule).await.unwrap();
    assert_eq!(version(&federation), Err(NoUsableList));
}

#[tokio::test(flavor = "local")]
async fn a_files_age_counts_from_when_its_version_was_first_seen() {
    let mut world = World::new();
    let file = world.folder.path().join("list.jws");
    world.file = Some(file.clone());
    for (published, expected) in [(1, Ok(1)), (1, Err(NoUsableList)), (2, Ok(2))] {
        std::fs::write(&file, signed_list(&world.ti.signer, published, &[])).unwrap();
        assert_eq!(version(&*world.start().await), expected);
        (world.pass)(73 * HOUR);
    }
}

#[tokio::test(flavor = "local")]
async fn a_lower_or_forged_list_changes_nothing_also_after_a_restart() {
    let world = World::new();
    world.start().await;
    (world.pass)(HOUR);
    for (version, signer, check) in [(4, &world.ti.signer, "version:"), (6, &Ti::new("A").signer, "chain:")] {
        world.script().list = Some((version, signed_list(signer, version, &["b.test"])));
        let federation = world.start().await;
        assert!(format!("{:#}", federation.refresh(Occasion::Schedule).await.unwrap_err()).contains(check));
        let status = &federation.report()["federation_list"];
        assert_eq!((&status["version"], &status["age_seconds"]), (&5.into(), &3600.into()));
    }
}

#[tokio::test(flavor = "local")]
async fn an_expired_signers_list_is_not_confirmed_again() {
    let world = World::new();
    let federation = world.start().await;
    (world.pass)(YEAR + HOUR);
    assert!(federation.refresh(Occasion::Schedule).await.is_err());
    assert_eq!(version(&federation), Err(NoUsableList));
}

#[tokio::test(flavor = "local")]
async fn a_list_is_withdrawn_when_its_signer_is_revoked() {
    let mut world = World::new();
    let (url, status) = crate::ti::trust::tests::responder(&world.ti, &world.ti.component);
    world.ocsp_url = Some(url);
    let federation = world.start().await;
    assert_eq!(version(&federation), Ok(5));
    *status.lock().unwrap() = "R";
    assert!(federation.refresh(Occasion::Schedule).await.is_err());
    *status.lock().unwrap() = "down";
    assert_eq!((version(&federation), version(&*world.start().await)), (Err(NoUsableList), Err(NoUsableList)));
}

#[tokio::test(flavor = "local")]
async fn misses_share_one_fetch_in_ten_seconds() {
    let world = World::new();
    let federation = world.start().await;
    world.publish(6, &["b.test"]);
    assert!(join_all((0..50).map(|_| federation.is_listed("b.test"))).await.iter().all(|listed| *listed == Ok(true)));
    world.publish(7, &["c.test"]);
    assert_eq!(federation.is_listed("c.test").await, Ok(false));
    assert_eq!(world.script().fetches, 2);
    (world.pass)(Duration::from_secs(10));
    assert_eq!(federation.is_listed("c.test").await, Ok(true));

    federation.refresh(Occasion::Schedule).await.unwrap();
    world.publish(8, &["d.test"]);
    assert_eq!(
        federation.is_listed("d.test").await,
        Ok(true),
        "the first miss after a scheduled fetch is not held back"
    );
}

#[tokio::test(flavor = "local")]
async fn a_listed_peer_never_waits_for_the_source() {
    let world = World::new();
    let federation = world.start().await;
    world.script().hangs = true;
    let mut refreshing = Box::pin(federation.refresh(Occasion::Schedule));
    while world.script().fetches < 2 {
        assert!(tokio::time::timeout(Duration::from_millis(5), &mut refreshing).await.is_err());
    }
    assert_eq!(futures_util::FutureExt::now_or_never(federation.is_listed("a.test")), Some(Ok(true)));
}

#[tokio::test(flavor = "local")]
async fn three_failed_retries_raise_one_incident_and_a_good_fetch_ends_it() {
    let world = World::new();
    let federation = world.start().await;
    world.script().list = None;
    assert!(!federation.refresh_with_retries().await);
    assert_eq!(world.script().fetches, 1 + 4);
    assert!(!federation.refresh_with_retries().await);
    assert_eq!((federation.metrics.incidents.get(), &federation.report()["directory"]["healthy"]), (1, &false.into()));

    world.publish(5, &["a.test"]);
    assert!(federation.refresh_with_retries().await);
    let delivered = async {
        while world.script().events.len() < 2 {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    };
    tokio::time::timeout(MINUTE, delivered).await.unwrap();
    let events: Vec<_> = world.script().events.iter().map(|event| event["event"].clone()).collect();
    assert_eq!(events, ["federation-list-unavailable", "federation-list-restored"]);
}

#[tokio::test(flavor = "local")]
async fn roots_are_due_weekly_and_soon_after_a_failure() {
    let world = World::new();
    let store = store_in(&world.folder).await;
    for (passed, fails, is_due) in
        [(0, false, true), (167, false, false), (1, true, true), (0, false, false), (1, false, true)]
    {
        (world.pass)(passed * HOUR);
        let mut ran = false;
        let job = async {
            ran = true;
            if fails { Err(anyhow::anyhow!("down")) } else { Ok(()) }
        };
        store.run_if_due("ti-roots", ROOTS_INTERVAL, world.clock.now(), job).await;
        assert_eq!(ran, is_due);
    }
}
