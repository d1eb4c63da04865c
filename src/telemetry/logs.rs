//! Log output, and a brake for records that strangers can cause.

use std::io::IsTerminal;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
pub enum Format {
    Text,
    Json,
}

/// The target of the access log's records, which `--log-level` does not silence.
pub const ACCESS: &str = "access";

pub fn start(format: Format, level: LevelFilter) {
    // Only our own records: a library's could quote a URL or a row.
    let ours = tracing_subscriber::registry()
        .with(Targets::new().with_target("tim_proxy", level).with_target(ACCESS, LevelFilter::INFO));
    // A log that cannot be written, as on a full disk, must not end the process.
    let layer =
        tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false).log_internal_errors(false);
    match format {
        Format::Text => ours.with(layer.with_ansi(std::io::stderr().is_terminal())).init(),
        Format::Json => ours.with(layer.json().flatten_event(true)).init(),
    }
}

/// For a subcommand that ends by itself: warnings alone, as plain lines.
pub fn start_for_command() {
    let layer = tracing_subscriber::fmt::layer()
        .with_writer(std::io::stderr)
        .with_target(false)
        .without_time()
        .with_ansi(false);
    tracing_subscriber::registry().with(Targets::new().with_target("tim_proxy", LevelFilter::WARN)).with(layer).init();
}

/// Lets one record a second through.
#[derive(Default)]
pub struct Throttle(AtomicU64);

impl Throttle {
    pub const fn new() -> Self {
        Self(AtomicU64::new(0))
    }

    pub fn admits(&self) -> bool {
        static START: LazyLock<Instant> = LazyLock::new(Instant::now);
        let second = START.elapsed().as_secs() + 1;
        self.0.swap(second, Relaxed) != second
    }
}

/// `tracing::warn!`, once a second at most for each place that calls it.
macro_rules! warn_throttled {
    ($($record:tt)*) => {{
        static THROTTLE: $crate::telemetry::logs::Throttle = $crate::telemetry::logs::Throttle::new();
        if THROTTLE.admits() {
            tracing::warn!($($record)*);
        }
    }};
}
pub(crate) use warn_throttled;
