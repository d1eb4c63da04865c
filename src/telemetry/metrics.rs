//! The Prometheus metrics. Every label value is a constant of this program.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use http::StatusCode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::{Metric, Registry};

use super::logs::Throttle;

pub type Labelled<M, const N: usize = 1> = Family<[(&'static str, &'static str); N], M>;

#[derive(Clone, Copy)]
pub enum Traffic {
    Client,
    Sync,
    Media,
    Federation,
    Outbound,
}

const TRAFFIC: [&str; 5] = ["client", "sync", "media", "federation", "outbound"];
const STATUS_CLASSES: [&str; 4] = ["2xx", "3xx", "4xx", "5xx"];
const SECONDS: [f64; 12] = [0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 5.0, 30.0, 120.0];

pub struct Metrics {
    registry: Mutex<Registry>,
    /// Looked up once, so that counting a request hashes nothing.
    requests: [([Counter; 4], Histogram); 5],
    pub refusals: Refusals,
    pub connections: Gauge,
    pub connections_refused: Counter,
    upstream_failures: Labelled<Counter>,
    pub list_version: Gauge,
    pub list_domains: Gauge,
    pub list_age: Gauge,
    pub list_usable: Gauge,
    list_refreshes: Labelled<Counter>,
    pub directory_healthy: Gauge,
    pub incidents: Counter,
    pub ocsp_failures: Counter,
    pub database_errors: Counter,
    certificate_expiry: Labelled<Gauge>,
    pub admin_token_failures: Counter,
    pub rooms_swept: Counter,
    pub sweep_failures: Counter,
    pub inactive_domains: Gauge,
}

impl Metrics {
    pub fn new() -> Arc<Self> {
        let mut registry = Registry::with_prefix("tim_proxy");
        let r = &mut registry;
        let counts: Labelled<Counter, 2> = add(r, "requests", "Requests answered");
        let durations = Family::<[(&str, &str); 1], _>::new_with_constructor((|| Histogram::new(SECONDS)) as fn() -> _);
        r.register("request_duration_seconds", "From a request's head to its response's head", durations.clone());
        let requests = TRAFFIC.map(|traffic| {
            let by_status =
                STATUS_CLASSES.map(|status| counts.get_or_create_owned(&[("traffic", traffic), ("status", status)]));
            (by_status, durations.get_or_create_owned(&[("traffic", traffic)]))
        });
        Arc::new(Self {
            requests,
            refusals: Refusals {
                enforced: add(r, "refusals", "Requests that a rule refused"),
                reported: add(r, "reported", "Requests that a report-only rule would have refused"),
                throttles: Arc::default(),
            },
            connections: add(r, "connections", "Open connections that we accepted"),
            connections_refused: add(r, "connections_refused", "Connections closed at the connection limit"),
            upstream_failures: add(r, "upstream_failures", "Requests that the homeserver or a peer did not answer"),
            list_version: add(r, "federation_list_version", "Version of the list that is held"),
            list_domains: add(r, "federation_list_domains", "Entries in the list that is held"),
            list_age: add(r, "federation_list_age_seconds", "Time since the source last confirmed the list"),
            list_usable: add(r, "federation_list_usable", "1 while there is a list within its maximum age"),
            list_refreshes: add(r, "federation_list_refreshes", "Attempts to refresh the list"),
            directory_healthy: add(r, "directory_healthy", "0 from an incident until the next good refresh"),
            incidents: add(r, "incidents", "Incidents raised because the list could not be refreshed"),
            ocsp_failures: add(r, "ocsp_failures", "OCSP checks without a valid answer"),
            database_errors: add(r, "database_errors", "Database operations that failed"),
            certificate_expiry: add(r, "certificate_expiry_timestamp_seconds", "When a certificate in use expires"),
            admin_token_failures: add(
                r,
                "admin_token_failures",
                "Calls on which the homeserver refused our admin token",
            ),
            sweep_failures: add(r, "sweep_failures", "Rooms that the sweep could not judge or leave"),
            rooms_swept: add(r, "rooms_swept", "Orphaned rooms that local users were taken out of"),
            inactive_domains: add(r, "inactive_domains", "Own domains whose organisation is inactive"),
            registry: Mutex::new(registry),
        })
    }

    /// A metric that only one part has. A counter's name gets `_total`.
    pub fn add<M: Metric + Clone + Default>(&self, name: &str, help: &str) -> M {
        add(&mut self.registry.lock().unwrap_or_else(PoisonError::into_inner), name, help)
    }

    pub fn request(&self, traffic: Traffic, status: StatusCode, took: Duration) {
        let (by_status, duration) = &self.requests[traffic as usize];
        by_status[usize::from((status.as_u16() / 100).clamp(2, 5) - 2)].inc();
        duration.observe(took.as_secs_f64());
    }

    pub fn upstream_failed(&self, upstream: &'static str) {
        self.upstream_failures.get_or_create(&[("upstream", upstream)]).inc();
    }

    pub fn list_refreshed(&self, result: &'static str) {
        self.list_refreshes.get_or_create(&[("result", result)]).inc();
    }

    pub fn certificate_in_use(&self, certificate: &'static str, expires: crate::clock::Timestamp) {
        self.certificate_expiry.get_or_create(&[("certificate", certificate)]).set(expires.seconds());
    }

    pub fn render(&self) -> String {
        let mut text = String::new();
        let _infallible = prometheus_client::encoding::text::encode(
            &mut text,
            &self.registry.lock().unwrap_or_else(PoisonError::into_inner),
        );
        text
    }
}

fn add<M: Metric + Clone + Default>(registry: &mut Registry, name: &str, help: &str) -> M {
    let metric = M::default();
    registry.register(name, help, metric.clone());
    metric
}

/// What became of a request that a rule objects to.
#[derive(Clone, Copy, PartialEq)]
pub enum Effect {
    Refused,
    Reported,
}

#[derive(Clone)]
pub struct Refusals {
    enforced: Labelled<Counter>,
    reported: Labelled<Counter>,
    throttles: Arc<Family<&'static str, Throttle>>,
}

impl Refusals {
    fn counter(&self, rule: &'static str, effect: Effect) -> Counter {
        let family = if effect == Effect::Reported { &self.reported } else { &self.enforced };
        family.get_or_create_owned(&[("rule", rule)])
    }

    /// Shows the rule at zero, so that a rate over its first refusal is right.
    pub fn announce(&self, rule: &'static str, effect: Effect) {
        self.counter(rule, effect);
    }

    pub fn count(&self, rule: &'static str, effect: Effect, status: StatusCode) {
        self.counter(rule, effect).inc();
        if self.throttles.get_or_create(&rule).admits() {
            let outcome = if effect == Effect::Reported { "would refuse a request" } else { "refused a request" };
            tracing::info!(rule, status = status.as_u16(), "{outcome}");
        }
    }
}
