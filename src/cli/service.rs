//! The life of a service: start, listen, drain.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use rustls::ServerConfig;
use tokio::time::Instant;

use crate::cli::assemble;
use crate::clock::Clock;
use crate::config::listening::ListenFlags;
use crate::config::telemetry::AdminFlags;
use crate::http::server::routes::Routes;
use crate::http::server::{self, Certificate, Listeners, Signals, Workers};
use crate::telemetry::admin::{Admin, Health};
use crate::telemetry::metrics::Metrics;

const ADMIN_CONNECTIONS: usize = 256;

pub struct Service {
    pub clock: Clock,
    pub metrics: Arc<Metrics>,
    pub tls: Arc<ServerConfig>,
    pub certificate: Arc<Certificate>,
    workers: Workers,
    max_connections: usize,
    drain_timeout: Duration,
    signals: Signals,
}

impl Service {
    pub fn start(flags: &ListenFlags) -> anyhow::Result<Self> {
        let (clock, metrics, signals) = (Clock::system(), Metrics::new(), Signals::catch()?);
        let certificate = assemble::certificate(flags)?;
        certificate.clone().watch(clock.clone(), metrics.clone())?;
        let open_files = rlimit::increase_nofile_limit(u64::MAX).context("cannot read the open-file limit")?;
        // A request that waits for the homeserver holds two sockets.
        let max_connections =
            flags.max_connections.map_or(usize::try_from(open_files / 2).unwrap_or(usize::MAX), usize::from);
        tracing::info!(version = env!("CARGO_PKG_VERSION"), workers = flags.workers(), max_connections, "starting");
        let workers = Workers::start(flags.workers()).context("cannot start the workers")?;
        let tls = server::acceptor(certificate.clone(), &[])?;
        Ok(Self {
            clock,
            metrics,
            tls,
            certificate,
            workers,
            max_connections,
            drain_timeout: flags.drain_timeout,
            signals,
        })
    }

    pub fn listeners(&self) -> Listeners {
        Listeners::new(&self.workers, self.max_connections, &self.metrics)
    }

    /// Serves until a signal comes, and then drains `stages` one after the other. A second signal cuts that short.
    pub async fn run(
        mut self,
        flags: &AdminFlags,
        health: Arc<dyn Health>,
        facts: serde_json::Value,
        stages: &[Listeners],
    ) -> anyhow::Result<()> {
        let draining = tokio_util::sync::CancellationToken::new();
        let admin = Admin { health, metrics: self.metrics.clone(), draining: draining.clone(), facts };
        let routes = Arc::new(Routes::plain(admin.routes()));
        Listeners::new(&self.workers, ADMIN_CONNECTIONS, &self.metrics).listen(
            "admin-listen",
            &[flags.admin_listen],
            routes,
        )?;

        self.signals.stop().await;
        draining.cancel();
        tracing::info!("draining");
        let deadline = Instant::now() + self.drain_timeout;
        let drain = async {
            let mut cut_off = 0;
            for stage in stages {
                cut_off += stage.drain(deadline).await;
            }
            tracing::info!(cut_off, "stopped");
        };
        tokio::select! {
            () = drain => {}
            () = self.signals.stop() => tracing::info!("stopped without waiting"),
        }
        Ok(())
    }
}
