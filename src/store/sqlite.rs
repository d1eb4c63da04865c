//! SQLite, for a single instance.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use rusqlite::types::{Assign, ValueRef};
use rusqlite::{Connection, OpenFlags, ToSql, TransactionBehavior, params_from_iter};
use tokio::sync::Mutex;

use super::schema;
use super::value::Value;

pub const FILE_NAME: &str = "tim-proxy.db";

pub struct Sqlite(Arc<Mutex<Connection>>);

impl Sqlite {
    pub fn open(path: &Path) -> anyhow::Result<Self> {
        create(path).map(|connection| Self(Arc::new(Mutex::new(connection))))
    }

    pub async fn query(&self, sql: &'static str, parameters: Vec<Value>) -> anyhow::Result<Vec<Vec<Value>>> {
        // Waiting here, and not in a blocking thread, keeps a burst from starting hundreds of threads.
        let connection = self.0.clone().lock_owned().await;
        tokio::task::spawn_blocking(move || {
            let mut statement = connection.prepare_cached(&placeholders(sql))?;
            // Reading to the end is what commits a write with RETURNING, and reports a full disk.
            statement.query_map(params_from_iter(parameters), columns)?.collect::<Result<_, _>>().map_err(plain)
        })
        .await?
    }
}

/// Opens or creates the file, and brings it up to date.
pub fn create(path: &Path) -> anyhow::Result<Connection> {
    crate::files::create_private(path)?;
    let mut connection = open_existing(path)?;
    connection
        .execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA secure_delete = ON")
        .map_err(plain)?;
    if !schema::pending(version(&connection)?)?.is_empty() {
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        for migration in schema::pending(version(&transaction)?)? {
            transaction.execute_batch(migration).map_err(plain)?;
        }
        transaction.pragma_update(None, "user_version", schema::VERSION as i64)?;
        transaction.commit().map_err(plain)?;
    }
    Ok(connection)
}

/// Changes nothing, and refuses a newer format.
pub fn open_existing(path: &Path) -> anyhow::Result<Connection> {
    let connection = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_WRITE).map_err(plain)?;
    connection.busy_timeout(Duration::from_secs(5))?;
    schema::pending(version(&connection)?)?;
    Ok(connection)
}

pub fn version(connection: &Connection) -> anyhow::Result<i64> {
    connection.pragma_query_value(None, "user_version", |row| row.get(0)).map_err(plain).context("cannot read it")
}

/// rusqlite's error chain says the same thing twice.
fn plain(error: rusqlite::Error) -> anyhow::Error {
    anyhow::anyhow!("{error}")
}

/// SQLite would number `$2` by where it first appears.
pub fn placeholders(sql: &str) -> String {
    sql.replace('$', "?")
}

pub fn columns(row: &rusqlite::Row<'_>) -> rusqlite::Result<Vec<Value>> {
    let column = |index| {
        Ok(match row.get_ref(index)? {
            ValueRef::Null => Value::Null,
            ValueRef::Integer(number) => Value::Integer(number),
            ValueRef::Blob(bytes) => bytes.into(),
            other => other.as_str()?.into(),
        })
    };
    (0..row.as_ref().column_count()).map(column).collect()
}

impl ToSql for Value {
    fn to_sql(&self, target: Assign) -> rusqlite::Result<()> {
        match self {
            Self::Null => rusqlite::types::Null.to_sql(target),
            Self::Integer(number) => number.to_sql(target),
            Self::Text(text) => text.to_sql(target),
            Self::Bytes(bytes) => bytes.to_sql(target),
        }
    }
}
