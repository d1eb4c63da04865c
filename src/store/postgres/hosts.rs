//! Finds the host that takes writes, among those of the URL.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use anyhow::{Context, anyhow};
use deadpool::managed::{Manager, Metrics, RecycleError, RecycleResult};
use tokio::task::AbortHandle;
use tokio_postgres::error::SqlState;
use tokio_postgres::{Client, Config};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::{Address, plain};

pub struct Hosts {
    address: Address,
    /// The one to try first: the last that worked, so that a hung one costs its time-out once.
    first: AtomicUsize,
    /// Counts how often a host has failed us. Connections from before are not used again.
    era: AtomicUsize,
}

pub struct Connection {
    pub client: Client,
    host: usize,
    era: usize,
    task: AbortHandle,
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl Hosts {
    pub fn new(address: Address) -> Self {
        let first = if address.shuffles { crate::pki::random::<1>().unwrap_or_default()[0].into() } else { 0 };
        Self { address, first: AtomicUsize::new(first), era: AtomicUsize::new(0) }
    }

    /// Its host has stopped answering, or is no primary any more.
    pub fn give_up_on(&self, connection: &Connection) {
        if self.era.compare_exchange(connection.era, connection.era + 1, Relaxed, Relaxed).is_ok() {
            self.first.store(connection.host + 1, Relaxed);
        }
    }

    async fn connect(&self, host: usize, mut config: Config) -> anyhow::Result<Connection> {
        let tls = MakeRustlsConnect::new(Arc::unwrap_or_clone(self.address.tls.clone()));
        let shown = self.address.password.as_ref().map(|secret| secret.get());
        if let Some(password) = &shown {
            config.password(&**password);
        }
        let mut outcome = config.connect(tls.clone()).await;
        if outcome.as_ref().is_err_and(|error| error.code() == Some(&SqlState::INVALID_PASSWORD))
            && let Some(renewed) =
                self.address.password.as_ref().zip(shown).and_then(|(secret, shown)| secret.other_than(&shown))
        {
            outcome = config.password(&*renewed).connect(tls).await;
        }
        let (client, driver) = outcome.map_err(plain)?;
        let connection =
            Connection { client, host, era: self.era.load(Relaxed), task: tokio::spawn(driver).abort_handle() };
        // A lone host is used even if it only reads, as for a backup from a standby.
        if self.address.hosts.len() > 1 {
            let rows = connection.client.query_typed("SHOW transaction_read_only", &[]).await.map_err(plain)?;
            anyhow::ensure!(rows.first().is_some_and(|row| row.try_get(0).ok() == Some("off")), "it takes no writes");
        }
        Ok(connection)
    }
}

impl Manager for Hosts {
    type Type = Connection;
    type Error = anyhow::Error;

    async fn create(&self) -> anyhow::Result<Connection> {
        let (hosts, mut failures) = (&self.address.hosts, Vec::new());
        for (host, config) in
            hosts.iter().enumerate().cycle().skip(self.first.load(Relaxed) % hosts.len()).take(hosts.len())
        {
            // The driver's own limit ends with the TCP handshake, which a hung server still completes.
            let limit = config.get_connect_timeout().copied().unwrap_or(super::TIMEOUT);
            let outcome = tokio::time::timeout(limit, self.connect(host, config.clone())).await;
            let outcome = outcome.ok().context("no connection to PostgreSQL in time").flatten();
            self.first.store(host + usize::from(outcome.is_err()), Relaxed);
            match outcome {
                Err(error) if hosts.len() > 1 => failures.push(format!("host {}: {error:#}", host + 1)),
                outcome => return outcome,
            }
        }
        Err(anyhow!("{}", failures.join("; ")))
    }

    async fn recycle(&self, connection: &mut Connection, _: &Metrics) -> RecycleResult<anyhow::Error> {
        let is_good = !connection.client.is_closed() && connection.era == self.era.load(Relaxed);
        if is_good { Ok(()) } else { Err(RecycleError::message("it is closed or outdated")) }
    }
}
