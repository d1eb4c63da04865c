//! `database`: backups, and the move between SQLite and PostgreSQL.

use std::path::PathBuf;

use super::print;
use crate::cli::assemble;
use crate::config::network::NetworkFlags;
use crate::config::storage::StorageFlags;
use crate::store::{Location, copy};

#[derive(clap::Subcommand)]
pub enum Action {
    /// Write the database into a new SQLite file. The proxy may keep running
    Backup(Flags),
    /// Fill an empty database from a backup. With --database, this moves from SQLite to PostgreSQL
    Restore(Flags),
}

#[derive(clap::Args)]
pub struct Flags {
    /// The backup
    file: PathBuf,

    #[command(flatten)]
    storage: StorageFlags,
    #[command(flatten)]
    network: NetworkFlags,
}

pub async fn run(action: Action) -> anyhow::Result<()> {
    let (Action::Backup(flags) | Action::Restore(flags)) = &action;
    let (location, file) = (assemble::location(&flags.storage, &assemble::dialer(&flags.network)?.tls)?, &flags.file);
    if matches!(action, Action::Backup(_)) {
        copy::backup(&location, file).await?;
        return print(format_args!("wrote {location} to {}", file.display()));
    }
    if let Location::Sqlite(path) = &location {
        anyhow::ensure!(!path.exists(), "{location} exists already; restore into a new --data-dir");
        assemble::create_data_folder(&flags.storage)?;
    }
    copy::restore(file, &location).await?;
    print(format_args!("restored {} into {location}", file.display()))
}
