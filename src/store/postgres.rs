//! PostgreSQL, for replicas that share their state.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow};
use bytes::BytesMut;
use deadpool_postgres::{Manager, Object, Pool, PoolError};
use tokio_postgres::GenericClient;
use tokio_postgres::types::{IsNull, ToSql, Type, to_sql_checked};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::schema;
use super::value::Value;

const CONNECTIONS: usize = 8;
const TIMEOUT: Duration = Duration::from_secs(10);
/// "tim-prox" as a number.
const MIGRATION_LOCK: i64 = 0x7469_6d2d_7072_6f78;

pub struct Postgres(Pool);

impl Postgres {
    /// Connects only when first used.
    pub fn new(mut config: tokio_postgres::Config, tls: Arc<rustls::ClientConfig>) -> anyhow::Result<Self> {
        config.application_name("tim-proxy").connect_timeout(TIMEOUT / 2).tcp_user_timeout(TIMEOUT);
        let manager = Manager::new(config, MakeRustlsConnect::new(Arc::unwrap_or_clone(tls)));
        Ok(Self(Pool::builder(manager).max_size(CONNECTIONS).build()?))
    }

    /// A pooled connection that has closed is replaced here, which is how we reconnect after a crash.
    pub async fn client(&self) -> anyhow::Result<Object> {
        let client =
            tokio::time::timeout(TIMEOUT, self.0.get()).await.context("no connection to PostgreSQL in time")?;
        client.map_err(|error| match error {
            PoolError::Backend(error) => plain(error),
            other => other.into(),
        })
    }

    pub async fn migrate(&self) -> anyhow::Result<()> {
        let mut client = self.client().await?;
        let transaction = tokio_postgres::Client::transaction(&mut client).await.map_err(plain)?;
        // Replicas that start together take turns.
        transaction.execute("SELECT pg_advisory_xact_lock($1)", &[&MIGRATION_LOCK]).await.map_err(plain)?;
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
        let client = self.client().await?;
        let query = async { client.query(&client.prepare_cached(sql).await?, &borrowed(&parameters)).await };
        let Ok(rows) = tokio::time::timeout(TIMEOUT, query).await else {
            // It is still busy with that query, so it must not go back into the pool.
            drop(Object::take(client));
            anyhow::bail!("PostgreSQL did not answer in time");
        };
        rows.map_err(plain)?.iter().map(columns).collect()
    }
}

pub async fn version(client: &impl GenericClient) -> anyhow::Result<i64> {
    // Not to_regclass: its cache may predate the migration that another replica has just committed.
    let exists =
        "SELECT 1 FROM pg_tables WHERE tablename = 'schema_version' AND schemaname = ANY (current_schemas(false))";
    if client.query(exists, &[]).await.map_err(plain)?.is_empty() {
        return Ok(0);
    }
    Ok(client
        .query_one("SELECT coalesce(max(version), 0) FROM schema_version", &[])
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
