//! The TLS listeners.

use super::values;
use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::Duration;

#[derive(clap::Args)]
#[command(next_help_heading = "Listening")]
pub struct ListenFlags {
    /// Where to accept TLS connections, HTTP/1.1 and h2. Repeats
    #[arg(long, value_name = "ADDR:PORT", default_value = "0.0.0.0:8448", value_parser = values::address)]
    pub listen: Vec<SocketAddr>,

    /// The certificate with its chain. Loaded again on SIGHUP and when it changes
    #[arg(long, value_name = "FILE")]
    pub tls_cert: PathBuf,

    /// The certificate's private key
    #[arg(long, value_name = "FILE")]
    pub tls_key: PathBuf,

    /// Threads that serve connections [default: one for each core]
    #[arg(long, value_name = "COUNT", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub workers: Option<u16>,

    /// Further connections are closed at once [default: half the open-file limit]
    #[arg(long, value_name = "COUNT")]
    pub max_connections: Option<NonZeroUsize>,

    /// How long running requests may take to finish after SIGTERM
    #[arg(long, value_name = "DURATION", default_value = "30s", value_parser = values::delay)]
    pub drain_timeout: Duration,
}

impl ListenFlags {
    pub fn workers(&self) -> usize {
        self.workers.map_or_else(|| std::thread::available_parallelism().map_or(1, usize::from), usize::from)
    }
}
