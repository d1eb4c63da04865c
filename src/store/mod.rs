//! What outlives a restart. Each query is written once, in SQL that SQLite and PostgreSQL both speak.

mod admitted;
pub mod copy;
mod delegations;
mod events;
mod inactive;
mod jobs;
pub mod login;
pub mod onboarding;
pub mod ops_data;
pub mod org_admin;
mod postgres;
mod pushers;
mod releases;
mod schema;
mod secrets;
mod sqlite;
#[cfg(test)]
mod tests;
mod trust;
mod value;

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Context;
use prometheus_client::metrics::counter::Counter;

pub use self::delegations::Delegation;
use self::postgres::{Address, Postgres};
pub use self::releases::{MAX_RELEASES, Release};
use self::sqlite::Sqlite;
pub use self::trust::{CertificateKind, StoredCertificate, StoredList};
use self::value::{Row, Value};
use crate::files::Secret;
use crate::telemetry::logs::warn_throttled;

#[derive(Clone)]
pub enum Location {
    Sqlite(PathBuf),
    Postgres(Address),
}

impl Location {
    pub fn in_folder(folder: &Path) -> Self {
        Self::Sqlite(folder.join(sqlite::FILE_NAME))
    }

    pub fn postgres(url: &str, password: Option<Secret>, tls: &Arc<rustls::ClientConfig>) -> anyhow::Result<Self> {
        Ok(Self::Postgres(Address::parse(url, password, tls)?))
    }

    /// The data format's version, read without changing anything. 0 if there is no database yet.
    pub async fn version(&self) -> anyhow::Result<i64> {
        let version = match self {
            Self::Sqlite(path) if !path.exists() => 0,
            Self::Sqlite(path) => sqlite::version(&sqlite::open_existing(path)?)?,
            Self::Postgres(address) => postgres::version(&Postgres::new(address)?.connection().await?.client).await?,
        };
        schema::pending(version).map(|_| version)
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sqlite(path) => write!(f, "the database {}", path.display()),
            Self::Postgres(address) => {
                write!(
                    f,
                    "the PostgreSQL database {}",
                    address.hosts.iter().find_map(|host| host.get_dbname()).unwrap_or("of --database")
                )
            }
        }
    }
}

enum Backend {
    Sqlite(Sqlite),
    Postgres(Postgres),
}

#[derive(Clone)]
pub struct Store {
    backend: Arc<Backend>,
    errors: Counter,
}

impl Store {
    pub async fn open(location: &Location, errors: Counter) -> anyhow::Result<Self> {
        let opening = async {
            anyhow::Ok(match location {
                Location::Sqlite(path) => Backend::Sqlite(Sqlite::open(path)?),
                Location::Postgres(address) => {
                    let postgres = Postgres::new(address)?;
                    postgres.migrate().await?;
                    Backend::Postgres(postgres)
                }
            })
        };
        Ok(Self { backend: Arc::new(opening.await.with_context(|| format!("cannot open {location}"))?), errors })
    }

    /// One statement, committed before it returns. Failures are logged and counted here, once for all callers.
    async fn query<const N: usize>(&self, sql: &'static str, parameters: [Value; N]) -> anyhow::Result<Vec<Row>> {
        let rows = match &*self.backend {
            Backend::Sqlite(sqlite) => sqlite.query(sql, parameters.into()).await,
            Backend::Postgres(postgres) => postgres.query(sql, parameters.into()).await,
        };
        let rows = rows.inspect_err(|error| {
            self.errors.inc();
            warn_throttled!("the database failed: {error:#}");
        })?;
        Ok(rows.into_iter().map(Row::new).collect())
    }

    async fn execute<const N: usize>(&self, sql: &'static str, parameters: [Value; N]) -> anyhow::Result<()> {
        self.query(sql, parameters).await.map(drop)
    }

    /// Whether the statement yields a row.
    async fn finds<const N: usize>(&self, sql: &'static str, parameters: [Value; N]) -> anyhow::Result<bool> {
        Ok(!self.query(sql, parameters).await?.is_empty())
    }

    /// Deletes what has run out.
    pub async fn purge(&self, now: crate::clock::Timestamp) -> anyhow::Result<()> {
        self.purge_releases(now).await?;
        self.purge_admitted(now).await?;
        self.purge_pushers(now).await?;
        self.purge_logouts(now).await?;
        self.purge_delegations(now).await
    }
}
