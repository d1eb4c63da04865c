//! From a recorded operation to gematik's receiver, on a clock that the tests move.

use std::rc::Rc;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axum::Router;
use axum::extract::State;
use axum::routing::post;
use http::{HeaderMap, StatusCode};
use serde_json::Value;

use super::format::period::Period;
use super::reporting::KEPT_FOR;
use super::*;
use crate::clock::{Clock, DAY, HOUR, MINUTE, Timestamp};
use crate::store::Store;
use crate::telemetry::metrics::Metrics;
use crate::testing::{client, serve, store_in};

#[derive(Default)]
struct Receiver {
    is_down: bool,
    /// Name and content. An inventory has no name.
    files: Vec<(String, String)>,
}

type Shared = Arc<Mutex<Receiver>>;

async fn receive(State(receiver): State<Shared>, headers: HeaderMap, content: String) -> StatusCode {
    let mut receiver = receiver.lock().unwrap();
    if receiver.is_down {
        return StatusCode::SERVICE_UNAVAILABLE;
    }
    receiver.files.push((headers.get("filename").map_or("", |name| name.to_str().unwrap()).into(), content));
    StatusCode::OK
}

struct World {
    receiver: Shared,
    settings: Settings,
    product: ProductType,
    store: Store,
    clock: Clock,
    pass: Box<dyn Fn(Duration)>,
    folder: tempfile::TempDir,
}

struct Replica {
    courier: Rc<Courier>,
    reporter: Rc<Reporter>,
}

impl World {
    /// It begins a minute into a month.
    async fn new(product: ProductType) -> Self {
        let (receiver, (clock, pass), folder) = (Shared::default(), Clock::manual(), tempfile::tempdir().unwrap());
        pass(Period::Month.end(Period::Month.start(clock.now())).since(clock.now()) + MINUTE);
        let url: url::Url =
            serve(Router::new().route("/", post(receive)).with_state(receiver.clone())).parse().unwrap();
        let text = || "1.0.0".to_owned();
        let settings = Settings {
            inventory_url: Some(url.clone()),
            url,
            ci_id: "CI-1".into(),
            interval: "720m".parse().unwrap(),
            disclosure_interval: "1440m".parse().unwrap(),
            product: Product {
                type_version: text(),
                vendor_id: text(),
                code: text(),
                version: None,
                vendor_name: text(),
                name: text(),
            },
            product_type: Some(product),
            max_waiting: 1 << 20,
        };
        Self { receiver, settings, product, store: store_in(&folder).await, clock, pass: Box::new(pass), folder }
    }

    /// One of the same name finds the other's spool.
    async fn replica(&self, name: &str) -> Replica {
        let (metrics, intake) = (Metrics::new(), Intake::new(&self.store, &self.clock, &self.settings));
        let reporter = Reporter::new(self.settings.clone(), intake.clone(), &client(), &metrics).await.unwrap();
        let recorder = Recorder::new(Some(self.product), &self.clock, &metrics).unwrap();
        let spool = Spool::open(&self.folder.path().join(name), 1 << 20).unwrap();
        let service = Service { domain: "a.test".into(), product: self.product, can_count: true };
        Replica { courier: Courier::new(recorder, spool, Destination::Own(intake), Some(service)), reporter }
    }

    /// Lets `span` pass, and then two minutes in which the replicas do their rounds.
    async fn run(&self, span: Duration, replicas: &[&Replica]) {
        (self.pass)(span);
        for _ in 0..12 {
            (self.pass)(Duration::from_secs(10));
            for Replica { courier, reporter } in replicas {
                reporter.keep_watch().await.unwrap();
                courier.save().await;
                if courier.wants_census() {
                    courier.offer(Census { users: 7, active_users: 3, rooms: 2, events: 40 });
                }
                courier.hand_in().await.unwrap();
                reporter.close_intervals().await.unwrap();
                reporter.close_inventories().await.unwrap();
                reporter.deliver().await.unwrap();
            }
        }
    }

    /// Each file's number of lines, in the order of time. It checks that they leave no gap, and that none came twice.
    fn raw_data(&self) -> Vec<usize> {
        let mut files = self.receiver.lock().unwrap().files.clone();
        files.retain(|(name, _)| name.ends_with("_perf.log"));
        files.sort();
        let bound = |name: &str, place| name.split('_').nth(place).unwrap().to_owned();
        assert!(files.is_sorted_by(|earlier, later| bound(&earlier.0, 2) == bound(&later.0, 1)), "{files:?}");
        files.iter().map(|(_, content)| if content == "leer" { 0 } else { content.split("\r\n").count() - 1 }).collect()
    }

    fn inventories(&self) -> Vec<Value> {
        let files = &self.receiver.lock().unwrap().files;
        files.iter().filter(|(name, _)| name.is_empty()).map(|(_, json)| serde_json::from_str(json).unwrap()).collect()
    }
}

impl Replica {
    fn record(&self, count: usize) {
        let (operation, status) = (Operation::Login, StatusCode::OK);
        let outcome = Outcome { operation, took: Duration::ZERO, status, size_in: 1, size_out: 2, run: None };
        (0..count).for_each(|_| self.courier.recorder.record(&outcome, b"", Party::default));
    }
}

const INTERVAL: Duration = HOUR.saturating_mul(12);

#[tokio::test(flavor = "local")]
async fn two_replicas_send_one_file_for_each_interval() {
    let world = World::new(ProductType::Pdt64).await;
    let (first, second) = (world.replica("first").await, world.replica("second").await);
    for count in [3, 0, 90] {
        first.record(count);
        second.record(count);
        world.run(Duration::ZERO, &[&first, &second]).await;
        world.run(INTERVAL, &[&first, &second]).await;
    }
    assert_eq!(world.raw_data(), [6, 0, 180]);
}

#[tokio::test(flavor = "local")]
async fn files_outlast_a_dead_receiver_and_a_restart() {
    let world = World::new(ProductType::Pdt64).await;
    let before = world.replica("only").await;
    world.receiver.lock().unwrap().is_down = true;
    for count in 1..=4 {
        before.record(count);
        world.run(INTERVAL, &[&before]).await;
    }
    // These reach the spool, and no further.
    before.record(9);
    before.courier.save().await;
    drop(before);
    assert_eq!((world.raw_data().len(), world.store.backlog().await.unwrap().files), (0, 6));

    world.receiver.lock().unwrap().is_down = false;
    world.run(DAY, &[&world.replica("only").await]).await;
    assert_eq!(world.raw_data(), [1, 2, 3, 4, 9, 0]);
    assert_eq!(world.store.backlog().await.unwrap().files, 0);
}

#[tokio::test(flavor = "local")]
async fn a_sent_file_is_kept_for_its_time_and_an_unsent_one_for_ever() {
    let world = World::new(ProductType::Pdt64).await;
    let replica = world.replica("only").await;
    world.run(INTERVAL, &[&replica]).await;
    world.receiver.lock().unwrap().is_down = true;
    let end_of_day = Period::DAY.end(Period::DAY.start(world.clock.now()));
    let kept_after = async |span| {
        world.run(span, &[&replica]).await;
        // Long enough for it to be sure of its clock and its lease.
        for _ in 0..6 {
            world.run(Duration::ZERO, &[&replica]).await;
        }
        replica.reporter.tidy().await.unwrap();
        let files = world.store.files(Timestamp(0), end_of_day).await.unwrap();
        files.iter().filter(|file| file.name.ends_with("_perf.log")).map(|file| file.is_due).collect::<Vec<_>>()
    };
    assert_eq!(kept_after(KEPT_FOR - DAY).await, [false, true]);
    assert_eq!(kept_after(DAY * 2).await, [true]);
}

#[tokio::test(flavor = "local")]
async fn an_insurers_inventory_goes_each_day() {
    let world = World::new(ProductType::Pdt80).await;
    let replica = world.replica("only").await;
    world.run(INTERVAL, &[&replica]).await;
    assert_eq!(world.inventories().len(), 0);
    for (span, days) in [(INTERVAL, 1), (DAY, 2), (HOUR, 2)] {
        world.run(span, &[&replica]).await;
        assert_eq!(world.inventories().len(), days);
    }
}

#[tokio::test(flavor = "local")]
async fn any_other_inventory_goes_each_month() {
    let world = World::new(ProductType::Pdt64).await;
    let replica = world.replica("only").await;
    for (days, months) in [(27, 0), (5, 1), (20, 1), (11, 2)] {
        world.run(DAY * days, &[&replica]).await;
        assert_eq!(world.inventories().len(), months);
    }
    let figures: Vec<_> = world.inventories()[0].as_object().unwrap().values().filter_map(Value::as_u64).collect();
    assert!(figures.contains(&7) && figures.contains(&3), "{figures:?}");
}
