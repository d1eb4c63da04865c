//! Where state lives.

use std::path::PathBuf;

#[derive(clap::Args)]
#[command(next_help_heading = "State")]
pub struct StorageFlags {
    /// The folder for the SQLite database and the forward CA
    #[arg(long, value_name = "FOLDER", default_value = "tim-proxy-data")]
    pub data_dir: PathBuf,

    /// PostgreSQL in place of SQLite, for replicas: postgres://USER@HOST/NAME?sslmode=require
    #[arg(long, value_name = "URL")]
    pub database: Option<String>,

    /// The password for --database
    #[arg(long, value_name = "FILE")]
    pub database_password_file: Option<PathBuf>,
}
