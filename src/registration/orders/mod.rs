//! From an order to a listed service, and back.
//!
//! An order's state names the step that is due, and each step can be repeated, so any process can go on after a crash.
//! A service is created before it is listed, and unlisted before it is removed.

mod command;
mod placing;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail};
use http::StatusCode;
use prometheus_client::metrics::gauge::Gauge;
use tokio::time::{Instant, sleep};

pub use self::command::ProvisionCommand;
pub use self::placing::{Objection, Wish};
use crate::clock::{Clock, MINUTE};
use crate::pki::{hex, random};
use crate::store::Store;
use crate::store::onboarding::{Order, OrderState};
use crate::telemetry::metrics::{Labelled, Metrics};
use crate::ti::directory::Vzd;
use crate::ti::directory::domains::{Domain, DomainError};
use crate::ti::federation::Federation;
use crate::ti::jose::base64url;
use crate::ti::ops_data::{Operation, Organisation, Outcome, Party, Recorder};

pub const LOOK_EVERY: Duration = Duration::from_secs(1);
/// How long a crashed worker holds an order up.
const CLAIM: Duration = Duration::from_secs(12);
const RETRY_AFTER: Duration = MINUTE;
const AT_ONCE: usize = 4;

pub struct Orders {
    pub store: Store,
    pub vzd: Arc<Vzd>,
    pub command: Option<ProvisionCommand>,
    pub recorder: Option<Arc<Recorder>>,
    /// The list that proxies get. A command has none.
    pub federation: Option<Arc<Federation>>,
    pub clock: Clock,
}

impl Orders {
    /// Takes up each order that has a step due, for as long as the process lives.
    pub async fn run(self: Arc<Self>, metrics: Arc<Metrics>) {
        let gauge: Labelled<Gauge> =
            metrics.add("orders", "Orders that wait for approval, and those whose last step failed");
        let (mut working, mut tried) = (HashMap::<String, tokio::task::JoinHandle<()>>::new(), HashMap::new());
        loop {
            sleep(LOOK_EVERY).await;
            let Ok(pending) = self.store.pending_orders().await else { continue };
            let count = |state, is: fn(&Order) -> bool| {
                gauge.get_or_create(&[("state", state)]).set(pending.iter().filter(|order| is(order)).count() as i64)
            };
            count("waiting", |order| order.state == OrderState::Ordered);
            count("failed", |order| !order.failure.is_empty());
            working.retain(|_, task| !task.is_finished());
            tried.retain(|_, at: &mut Instant| at.elapsed() < RETRY_AFTER);
            for Order { domain, failure, .. } in pending.into_iter().filter(|order| order.state.has_step_due()) {
                if working.len() < AT_ONCE
                    && !working.contains_key(&domain)
                    && (failure.is_empty() || !tried.contains_key(&domain))
                {
                    tried.insert(domain.clone(), Instant::now());
                    let (this, name) = (self.clone(), domain.clone());
                    working.insert(domain, tokio::spawn(async move { _ = this.work(&name).await }));
                }
            }
        }
    }

    /// Does the steps that are due, unless another process is at it. A step's failure is stored with the order.
    pub async fn work(&self, domain: &str) -> anyhow::Result<()> {
        let worker = &hex(&random::<12>()?);
        let claim =
            async || self.store.claim_order(domain, worker, self.clock.now(), self.clock.now().plus(CLAIM)).await;
        if !claim().await? {
            return Ok(());
        }
        let keep_claim = async {
            let mut renewed = Instant::now();
            while renewed.elapsed() < CLAIM * 2 / 3 {
                sleep(CLAIM / 6).await;
                let asked = Instant::now();
                match tokio::time::timeout(CLAIM / 6, claim()).await {
                    Ok(Ok(true)) => renewed = asked,
                    Ok(Ok(false)) => break,
                    _ => {}
                }
            }
        };
        tokio::select! {
            outcome = self.steps(domain) => outcome?,
            () = keep_claim => bail!("the database stopped answering"),
        }
        self.store.release_order(domain, worker).await
    }

    async fn steps(&self, domain: &str) -> anyhow::Result<()> {
        while let Some(order) = self.store.order(domain).await?.filter(|order| order.state.has_step_due()) {
            match self.step(&order).await {
                Ok(next) => {
                    self.store.move_order(&order, next, "").await?;
                    tracing::info!(domain, state = next.name(), "an order has moved on");
                }
                Err(error) => {
                    tracing::error!(domain, state = order.state.name(), "an order's step failed: {error:#}");
                    // Trying these again would not help, so they wait for the operator.
                    let is_final = order.state == OrderState::Creating || error.is::<Taken>();
                    let state = if is_final { OrderState::Failed } else { order.state };
                    return self.store.move_order(&order, state, &format!("{error:#}")).await.map(drop);
                }
            }
        }
        Ok(())
    }

    async fn step(&self, order: &Order) -> anyhow::Result<OrderState> {
        let provision = async |action| {
            let command = self.command.as_ref().context("there is no --provision-command")?;
            command.run(action, order, &self.token(&order.id).await?).await
        };
        match order.state {
            OrderState::Creating => provision("create").await.map(|()| OrderState::Listing),
            OrderState::Listing => {
                self.list(order).await?;
                self.renew_list().await;
                Ok(OrderState::Active)
            }
            OrderState::Unlisting => {
                if let Some(entry) =
                    self.entry(&order.domain).await?.filter(|entry| entry.telematik_id == order.telematik_id)
                {
                    self.vzd.remove_domain(&entry.domain).await?;
                    self.renew_list().await;
                }
                Ok(OrderState::Removing)
            }
            OrderState::Removing => provision("remove").await.map(|()| OrderState::Removed),
            settled => Ok(settled),
        }
    }

    /// Or the new service would refuse its first logins, for a list that does not name it yet.
    async fn renew_list(&self) {
        if let Some(federation) = &self.federation {
            federation.refresh_after_change().await;
        }
    }

    async fn list(&self, order: &Order) -> anyhow::Result<()> {
        let (domain, telematik_id, began) = (order.domain.clone(), order.telematik_id.clone(), Instant::now());
        let entry = Domain {
            domain,
            telematik_id,
            is_insurance: order.profile == "epa",
            ik: order.ik.clone(),
            ..Domain::default()
        };
        let outcome = self.vzd.add_domain(&entry).await;
        let status = outcome.as_ref().map_or_else(
            |error| error.downcast_ref::<DomainError>().map_or(StatusCode::BAD_GATEWAY, |it| it.status),
            |_| StatusCode::OK,
        );
        if let Some(recorder) = &self.recorder {
            let step = Outcome {
                operation: Operation::ListDomain,
                took: began.elapsed(),
                status,
                size_in: 0,
                size_out: 0,
                run: Some(run_of(&order.id)),
            };
            let organisation = Organisation {
                domain: Some(entry.domain),
                telematik_id: Some(entry.telematik_id),
                profession_oid: Some(order.profession_oid.clone()),
            };
            recorder.record(&step, order.id.as_bytes(), || Party { organisation, ..Party::default() });
        }
        if status != StatusCode::CONFLICT {
            return outcome.map(drop);
        }
        // Our own earlier try may have got through.
        let is_ours = self.entry(&order.domain).await?.is_some_and(|entry| entry.telematik_id == order.telematik_id);
        if is_ours { Ok(()) } else { Err(Taken.into()) }
    }

    /// Among the provider's own domains.
    pub async fn entry(&self, domain: &str) -> anyhow::Result<Option<Domain>> {
        Ok(self.vzd.domains().await?.into_iter().find(|entry| entry.domain.eq_ignore_ascii_case(domain)))
    }

    /// The same at each try, so that a command which is repeated gets the one that it may have stored.
    async fn token(&self, order_id: &str) -> anyhow::Result<String> {
        Ok(base64url(self.store.keyed_digest("service-tokens", order_id.as_bytes()).await?))
    }
}

#[derive(Debug, thiserror::Error)]
#[error("the directory has this domain for another organisation")]
struct Taken;

/// The id that the steps of one use case share in the operating data.
pub fn run_of(secret: &str) -> u64 {
    crate::pki::digest(["run", secret]).into_iter().fold(0, |run, byte| run << 8 | u64::from(byte))
}
