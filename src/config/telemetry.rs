//! Logs, and the address for health checks and metrics.

use std::net::SocketAddr;

use tracing::level_filters::LevelFilter;

use super::values;
use crate::telemetry::logs::Format;

#[derive(clap::Args)]
#[command(next_help_heading = "Monitoring")]
pub struct LogFlags {
    /// The form of log records, which go to standard error
    #[arg(long, value_name = "FORMAT", default_value = "text", ignore_case = true)]
    pub log_format: Format,

    /// The least level to log: error, warn or info
    #[arg(long, value_name = "LEVEL", default_value = "info")]
    pub log_level: LevelFilter,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Monitoring")]
pub struct AdminFlags {
    /// Plain HTTP for /healthz, /readyz, /status and /metrics
    #[arg(long, value_name = "ADDR:PORT", default_value = "127.0.0.1:9464", value_parser = values::address)]
    pub admin_listen: SocketAddr,
}
