//! The data folder and the database.

use std::sync::Arc;

use anyhow::Context;
use rustls::ClientConfig;

use crate::config::Setting;
use crate::config::storage::StorageFlags;
use crate::files;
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

pub fn location(flags: &StorageFlags, tls: &Arc<ClientConfig>) -> anyhow::Result<Location> {
    let Some(url) = &flags.database else { return Ok(Location::in_folder(&flags.data_dir)) };
    // We verify the certificate and its name in every mode that uses TLS.
    let url =
        url.trim().replace("sslmode=verify-full", "sslmode=require").replace("sslmode=verify-ca", "sslmode=require");
    // Parsed here and not by clap, whose message would quote a password in the URL.
    let mut config: tokio_postgres::Config = url.parse().context(Setting("database"))?;
    if let Some(file) = &flags.database_password_file {
        config.password(files::read_secret(file).context(Setting("database-password-file"))?);
    }
    Ok(Location::Postgres(Box::new(config), tls.clone()))
}
