//! `doctor`: tries each file and connection of a configuration, with a file for each part. It changes nothing.

mod admin_api;
mod certificates;
mod database;
mod discovery;
mod homeserver;
mod list;
mod login;
mod network;
mod ops_data;
mod org_admin;
mod push;
mod synapse;

use std::sync::Arc;

use anyhow::{Context, ensure};

use self::Finding::{Good, Warning};
use super::print;
use super::serve::way_out;
use crate::clock::Clock;
use crate::config::serve::ServeFlags;
use crate::http::client::dial::{ChosenBy, Dialer, Target};
use crate::http::client::{Client, tls};
use crate::proxy::homeserver::Homeserver;
use crate::store::Store;
use crate::telemetry::metrics::Metrics;

enum Finding {
    Good(String),
    Warning(String),
}

type Outcome = anyhow::Result<Finding>;

/// One line of the report.
struct Check {
    subject: &'static str,
    outcome: Outcome,
    /// Shown after a failure.
    remedy: String,
}

impl Check {
    fn new(subject: &'static str, outcome: Outcome, remedy: &str) -> Self {
        Self { subject, outcome, remedy: remedy.into() }
    }

    fn warning(subject: &'static str, text: String) -> Self {
        Self::new(subject, Ok(Warning(text)), "")
    }
}

struct Doctor<'a> {
    flags: &'a ServeFlags,
    dialer: Arc<Dialer>,
    client: Client,
    clock: Clock,
}

impl Doctor<'_> {
    fn own_homeserver(&self) -> anyhow::Result<Homeserver> {
        super::serve::homeserver::homeserver(self.flags, &self.client, &self.clock, &Metrics::new())
    }

    async fn connect(&self, url: &str) -> anyhow::Result<()> {
        let target = Target::of_uri(&url.parse()?, ChosenBy::Operator).context("it is no http or https URL")?;
        Ok(self.dialer.connect_for_http(&target).await.map(drop)?)
    }

    /// `None` while there is no database of the current format. `database` reports any failure.
    async fn store(&self) -> Option<Store> {
        super::assemble::location(&self.flags.storage, &self.dialer.tls).ok()?.open_if_current().await.ok()?
    }
}

pub async fn run(flags: &ServeFlags) -> anyhow::Result<()> {
    crate::telemetry::logs::start_for_command();
    let mut checks = Vec::new();
    let dialer = Arc::new(match way_out::dialer(flags) {
        Ok(dialer) => dialer,
        Err(error) => {
            checks.push(Check::new("outbound TLS", Err(error), "Name readable PEM or DER files."));
            Dialer::new(tls::client(&[])?)
        }
    });
    let doctor =
        &Doctor { flags, client: Client::new(dialer.clone(), ChosenBy::Operator), dialer, clock: Clock::system() };
    let parts: Vec<futures_util::future::LocalBoxFuture<'_, _>> = vec![
        Box::pin(homeserver::check(doctor)),
        Box::pin(admin_api::check(doctor)),
        Box::pin(async { certificates::check(doctor) }),
        Box::pin(list::check(doctor)),
        Box::pin(database::check(doctor)),
        Box::pin(discovery::check(doctor)),
        Box::pin(login::check(doctor)),
        Box::pin(synapse::check(doctor)),
        Box::pin(async { network::check(doctor) }),
        Box::pin(push::check(doctor)),
        Box::pin(org_admin::check(doctor)),
        Box::pin(ops_data::check(doctor)),
    ];
    checks.extend(futures_util::future::join_all(parts).await.into_iter().flatten());
    checks.extend(flags.rules.warnings().map(|warning| Check::warning("rules", warning)));

    for Check { subject, outcome, remedy } in &checks {
        match outcome {
            Ok(Good(text)) => print(format_args!("ok    {subject}: {text}"))?,
            Ok(Warning(text)) => print(format_args!("warn  {subject}: {text}"))?,
            Err(error) => print(format_args!("FAIL  {subject}: {error:#}\n      Remedy: {remedy}"))?,
        }
    }
    let failures = checks.iter().filter(|check| check.outcome.is_err()).count();
    ensure!(failures == 0, "{failures} of the checks failed");
    Ok(())
}
