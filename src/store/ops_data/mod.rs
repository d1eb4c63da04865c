//! Operating data. Statements that touch many batches take a few at a time, so that none holds the database for long.

mod batches;
mod files;
mod inventory;
mod schedule;

pub use self::batches::{BatchPlace, NewBatch};
pub use self::files::{File, FileKind, NewFile};
pub use self::inventory::{Counts, KnownService};
use super::Store;
use super::value::{Row, Value};

impl Store {
    /// For a statement that always yields one row.
    async fn only_row<const N: usize>(&self, sql: &'static str, parameters: [Value; N]) -> anyhow::Result<Row> {
        anyhow::Context::context(self.query(sql, parameters).await?.pop(), "a row of the operating data is missing")
    }
}
