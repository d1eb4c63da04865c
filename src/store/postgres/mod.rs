//! PostgreSQL, for replicas that share their state.
//!
//! Nothing outlasts a transaction, neither a prepared statement nor a setting, so PgBouncer may pool by transaction.

mod hosts;
mod url;

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow};
use bytes::BytesMut;
use deadpool::managed::{Object, Pool, PoolError};
use tokio::time::timeout;
use tokio_postgres::GenericClient;
use tokio_postgres::error::SqlState;
use tokio_postgres::types::{IsNull, ToSql, Type, to_sql_checked};

use self::hosts::Hosts;
pub use self::url::Address;
use super::schema;
use super::value::Value;

const CONNECTIONS: usize = 8;
const TIMEOUT: Duration = Duration::from_secs(10);
/// The server gives up before we do, so that nothing stays behind on it.
const BEGIN: &str = "BEGIN; SET LOCAL statement_timeout = 8000; SET LOCAL idle_in_transaction_session_timeout = 10000";
/// "tim-prox" as a number.
const MIGRATION_LOCK: i64 = 0x7469_6d2d_7072_6f78;

pub struct Postgres(Pool<Hosts>);

impl Postgres {
    /// Connects only when first used.
    pub fn new(address: &Address) -> anyhow::Result<Self> {
        Ok(Self(Pool::builder(Hosts::new(address.clone())).max_size(CONNECTIONS).build()?))
    }

    /// A pooled connection that has closed is replaced here, which is how we reconnect after a crash.
    pub async fn connection(&self) -> anyhow::Result<Object<Hosts>> {
        self.0.get().await.map_err(|error| match error {
            PoolError::Backend(error) => error,
            other => anyhow!("{other}"),
        })
    }

    pub async fn migrate(&self) -> anyhow::Result<()> {
        let mut connection = self.connection().await?;
        let transaction = connection.client.transaction().await.map_err(plain)?;
        // Replicas that start together take turns.
        transaction.batch_execute(&format!("SELECT pg_advisory_xact_lock({MIGRATION_LOCK})")).await.map_err(plain)?;
        let pending = schema::pending(version(&transaction).await?)?;
        if !pending.is_empty() {
            let record = format!(
                "CREATE TABLE IF NOT EXISTS schema_version (version BIGINT NOT NULL); INSERT INTO schema_version VALUES ({})",
                schema::VERSION
            );
            for statements in pending.iter().copied().chain([record.as_str()]) {
                transaction.batch_execute(statements).await.map_err(plain)?;
            }
        }
        transaction.commit().await.map_err(plain)
    }

    pub async fn query(&self, sql: &'static str, parameters: Vec<Value>) -> anyhow::Result<Vec<Vec<Value>>> {
        let parameters = Arc::<[Value]>::from(parameters);
        let attempt = async || {
            let connection =
                timeout(TIMEOUT, self.connection()).await.context("no connection to PostgreSQL in time")??;
            // A task of its own: if our caller gives up, the pool's place stays taken while the server is busy.
            tokio::spawn(transact(self.0.clone(), connection, sql, parameters.clone())).await?
        };
        match attempt().await {
            Err(error) if error.is::<ReadOnly>() => attempt().await,
            outcome => outcome,
        }
    }
}

#[derive(Debug, thiserror::Error)]
#[error("PostgreSQL takes no writes")]
struct ReadOnly;

async fn transact(
    pool: Pool<Hosts>,
    connection: Object<Hosts>,
    sql: &str,
    parameters: Arc<[Value]>,
) -> anyhow::Result<Vec<Vec<Value>>> {
    let typed: Vec<_> = parameters.iter().map(|value| (value as &(dyn ToSql + Sync), value.kind())).collect();
    let client = &connection.client;
    let running = async {
        let (_, rows) = tokio::try_join!(biased; client.batch_execute(BEGIN), client.query_typed(sql, &typed))?;
        // Only now, so that a write which we have given up on is never committed later.
        client.batch_execute("COMMIT").await.map(|()| rows)
    };
    let (error, is_host_lost) = match timeout(TIMEOUT, running).await {
        Ok(Ok(rows)) => return rows.iter().map(columns).collect(),
        Ok(Err(error)) if error.code() == Some(&SqlState::READ_ONLY_SQL_TRANSACTION) => (ReadOnly.into(), true),
        Ok(Err(error)) => (plain(error), false),
        Err(_) => (anyhow!("PostgreSQL did not answer in time"), true),
    };
    if is_host_lost {
        pool.manager().give_up_on(&connection);
    }
    // Closing it ends its transaction.
    drop(Object::take(connection));
    Err(error)
}

impl Value {
    /// Only integers are ever null.
    fn kind(&self) -> Type {
        match self {
            Self::Null | Self::Integer(_) => Type::INT8,
            Self::Text(_) => Type::TEXT,
            Self::Bytes(_) => Type::BYTEA,
        }
    }
}

pub async fn version(client: &impl GenericClient) -> anyhow::Result<i64> {
    // Not to_regclass: its cache may predate the migration that another replica has just committed.
    let exists =
        "SELECT 1 FROM pg_tables WHERE tablename = 'schema_version' AND schemaname = ANY (current_schemas(false))";
    if client.query_typed(exists, &[]).await.map_err(plain)?.is_empty() {
        return Ok(0);
    }
    Ok(client
        .query_typed_one("SELECT coalesce(max(version), 0) FROM schema_version", &[])
        .await
        .map_err(plain)?
        .try_get(0)?)
}

/// Without the server's DETAIL, which quotes the row.
pub fn plain(error: tokio_postgres::Error) -> anyhow::Error {
    error.as_db_error().map(|server| anyhow!("PostgreSQL: {}", server.message())).unwrap_or_else(|| error.into())
}

pub fn borrowed(parameters: &[Value]) -> Vec<&(dyn ToSql + Sync)> {
    parameters.iter().map(|value| value as _).collect()
}

pub fn columns(row: &tokio_postgres::Row) -> anyhow::Result<Vec<Value>> {
    let column = |(index, column): (usize, &tokio_postgres::Column)| {
        let value = match *column.type_() {
            Type::INT8 => row.try_get::<_, Option<_>>(index)?.map(Value::Integer),
            Type::BYTEA => row.try_get::<_, Option<_>>(index)?.map(Value::Bytes),
            _ => row.try_get::<_, Option<_>>(index)?.map(Value::Text),
        };
        Ok(value.unwrap_or(Value::Null))
    };
    row.columns().iter().enumerate().map(column).collect()
}

impl ToSql for Value {
    fn to_sql(&self, kind: &Type, out: &mut BytesMut) -> Result<IsNull, Box<dyn std::error::Error + Sync + Send>> {
        match self {
            Self::Null => Ok(IsNull::Yes),
            Self::Integer(number) => number.to_sql_checked(kind, out),
            Self::Text(text) => text.to_sql_checked(kind, out),
            Self::Bytes(bytes) => bytes.to_sql_checked(kind, out),
        }
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}
