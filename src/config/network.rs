//! How we reach other hosts.

use crate::http::client::dial::ConnectTo;
use std::path::PathBuf;

#[derive(clap::Args)]
#[command(next_help_heading = "Connections that we open")]
pub struct NetworkFlags {
    /// Roots to trust beside the system's, as PEM or DER. Repeats
    #[arg(long, value_name = "FILE")]
    pub outbound_ca: Vec<PathBuf>,

    /// Dial ADDR:PORT in place of asking DNS for HOST. Repeats
    #[arg(long, value_name = "HOST:PORT=ADDR:PORT")]
    pub connect_to: Vec<ConnectTo>,
}
