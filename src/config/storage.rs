//! Where state lives.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;
use rustls::ClientConfig;

use super::Setting;
use crate::files;
use crate::store::Location;

#[derive(clap::Args)]
#[command(next_help_heading = "State")]
pub struct StorageFlags {
    /// The folder for the SQLite database and the forward CA
    #[arg(long, value_name = "FOLDER", default_value = "tim-proxy-data")]
    pub data_dir: PathBuf,

    /// PostgreSQL in place of SQLite, for replicas: postgres://USER@HOST/NAME?sslmode=require
    #[arg(long, value_name = "URL")]
    database: Option<String>,

    /// The password for --database
    #[arg(long, value_name = "FILE")]
    database_password_file: Option<PathBuf>,
}

impl StorageFlags {
    pub fn create_folder(&self) -> anyhow::Result<()> {
        files::create_folder(&self.data_dir).context(Setting("data-dir"))
    }

    pub fn location(&self, tls: &Arc<ClientConfig>) -> anyhow::Result<Location> {
        let Some(url) = &self.database else { return Ok(Location::in_folder(&self.data_dir)) };
        // We verify the certificate and its name in every mode that uses TLS.
        let url = url
            .trim()
            .replace("sslmode=verify-full", "sslmode=require")
            .replace("sslmode=verify-ca", "sslmode=require");
        // Parsed here and not by clap, whose message would quote a password in the URL.
        let mut config: tokio_postgres::Config = url.parse().context(Setting("database"))?;
        if let Some(file) = &self.database_password_file {
            config.password(files::read_secret(file).context(Setting("database-password-file"))?);
        }
        Ok(Location::Postgres(Box::new(config), tls.clone()))
    }
}
