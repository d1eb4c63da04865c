//! The data folder and the database.

use std::sync::Arc;

use anyhow::Context;
use rustls::ClientConfig;

use crate::config::Setting;
use crate::config::network::NetworkFlags;
use crate::config::storage::StorageFlags;
use crate::files::{self, Secret};
use crate::store::{Location, Store};
use crate::telemetry::metrics::Metrics;

/// Creates what is missing, and brings the data format up to date.
pub async fn store(flags: &StorageFlags, tls: &Arc<ClientConfig>, metrics: &Metrics) -> anyhow::Result<Store> {
    create_data_folder(flags)?;
    Store::open(&location(flags, tls)?, metrics.database_errors.clone()).await
}

pub fn create_data_folder(flags: &StorageFlags) -> anyhow::Result<()> {
    files::create_folder(&flags.data_dir).context(Setting("data-dir"))
}

/// For a command beside a service. It neither creates nor migrates, as a wrong path must not look like no data.
pub async fn existing_store(flags: &StorageFlags, network: &NetworkFlags) -> anyhow::Result<Store> {
    let location = location(flags, &super::dialer(network)?.tls)?;
    let store = location.open_if_current().await.with_context(|| format!("cannot open {location}"))?;
    store.with_context(|| {
        format!("{location} is missing or of an older format; check the path, or start the service once")
    })
}

pub fn location(flags: &StorageFlags, tls: &Arc<ClientConfig>) -> anyhow::Result<Location> {
    let Some(url) = &flags.database else { return Ok(Location::in_folder(&flags.data_dir)) };
    let password = flags.database_password_file.as_deref().map(Secret::read).transpose();
    // Parsed here and not by clap, whose message would quote a password in the URL.
    Location::postgres(url, password.context(Setting("database-password-file"))?, tls).context(Setting("database"))
}
