//! Whole databases: a backup into a SQLite file, and that file's way back into either database.

use std::path::Path;
use std::pin::pin;

use anyhow::{Context, ensure};
use futures_util::TryStreamExt;
use rusqlite::{Connection, params_from_iter};
use tokio_postgres::IsolationLevel;
use tokio_postgres::binary_copy::BinaryCopyInWriter;

use super::postgres::{self, Postgres, plain};
use super::{Location, schema, sqlite};

/// Writes a consistent snapshot while the proxy runs. The file appears only once it is whole.
pub async fn backup(source: &Location, file: &Path) -> anyhow::Result<()> {
    ensure!(!file.exists(), "{} exists already; name a new file", file.display());
    let version = source.version().await.with_context(|| format!("cannot read {source}"))?;
    ensure!(version > 0, "{source} has no data; check --data-dir and --database");
    let partial = file.with_added_extension(format!("partial-{}", std::process::id()));
    let writing = async {
        match source {
            Location::Sqlite(path) => snapshot(&sqlite::open_existing(path)?, &partial)?,
            Location::Postgres(address) => {
                ensure!(
                    schema::pending(version)?.is_empty(),
                    "{source} has an older format; back it up with the tim-proxy that wrote it"
                );
                download(&Postgres::new(address)?, sqlite::create(&partial)?).await?;
            }
        }
        std::fs::File::open(&partial)?.sync_all()?;
        Ok(std::fs::rename(&partial, file)?)
    };
    writing.await.inspect_err(|_| _ = std::fs::remove_file(&partial))
}

/// Fills an empty database, all or nothing. `file` is a backup, or the database of a stopped instance.
pub async fn restore(file: &Path, target: &Location) -> anyhow::Result<()> {
    let source = sqlite::open_existing(file).with_context(|| format!("cannot read {}", file.display()))?;
    let version = sqlite::version(&source)?;
    ensure!(version > 0, "{} is not a tim-proxy database", file.display());
    match target {
        Location::Sqlite(path) => backup(&Location::Sqlite(file.to_owned()), path).await,
        Location::Postgres(address) => {
            ensure!(
                schema::pending(version)?.is_empty(),
                "it has an older format; restore it to SQLite and start tim-proxy on it once"
            );
            let postgres = Postgres::new(address)?;
            postgres.migrate().await?;
            upload(source, &postgres).await
        }
    }
}

fn snapshot(source: &Connection, file: &Path) -> anyhow::Result<()> {
    crate::files::create_private(file)?;
    source.execute("VACUUM INTO ?1", [std::path::absolute(file)?.to_str().context("the file's name is not UTF-8")?])?;
    Ok(())
}

async fn download(source: &Postgres, mut target: Connection) -> anyhow::Result<()> {
    let client = &mut source.connection().await?.client;
    let reading =
        client.build_transaction().isolation_level(IsolationLevel::RepeatableRead).start().await.map_err(plain)?;
    let writing = target.transaction()?;
    for table in schema::tables() {
        let select = reading.prepare(&format!("SELECT * FROM {table}")).await.map_err(plain)?;
        let places = vec!["?"; select.columns().len()].join(", ");
        let mut insert = writing.prepare(&format!("INSERT INTO {table} VALUES ({places})"))?;
        let mut rows = pin!(reading.query_raw(&select, postgres::borrowed(&[])).await.map_err(plain)?);
        while let Some(row) = rows.try_next().await.map_err(plain)? {
            insert.execute(params_from_iter(postgres::columns(&row)?))?;
        }
    }
    Ok(writing.commit()?)
}

async fn upload(mut source: Connection, target: &Postgres) -> anyhow::Result<()> {
    let client = &mut target.connection().await?.client;
    let (reading, writing) = (source.transaction()?, client.transaction().await.map_err(plain)?);
    for table in schema::tables() {
        let probe = writing.prepare(&format!("SELECT * FROM {table} LIMIT 1")).await.map_err(plain)?;
        let is_empty = writing.query(&probe, &[]).await.map_err(plain)?.is_empty();
        ensure!(is_empty, "the target database is in use (its table {table} has rows); restore into a new one");
        let types: Vec<_> = probe.columns().iter().map(|column| column.type_().clone()).collect();
        let sink = writing.copy_in(&format!("COPY {table} FROM STDIN BINARY")).await.map_err(plain)?;
        let mut writer = pin!(BinaryCopyInWriter::new(sink, &types));
        let mut select = reading.prepare(&format!("SELECT * FROM {table}"))?;
        for row in select.query_map([], sqlite::columns)? {
            let row = row?;
            ensure!(row.len() == types.len(), "the table {table} has unexpected columns");
            writer.as_mut().write(&postgres::borrowed(&row)).await.map_err(plain)?;
        }
        writer.finish().await.map_err(plain)?;
    }
    writing.commit().await.map_err(plain)
}
