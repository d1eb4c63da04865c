//! The metrics of a process that records.

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::gauge::Gauge;

use crate::telemetry::logs::warn_throttled;
use crate::telemetry::metrics::{Labelled, Metrics};

#[derive(Clone, Copy)]
pub enum Loss {
    Memory,
    SpoolFull,
    Rejected,
    Unreadable,
}

/// In the order of [`Loss`]: its label, and what the log says.
const LOSSES: [(&str, &str); 4] = [
    ("memory", "the disk does not keep up"),
    ("spool-full", "the spool has reached --ops-data-max-waiting, or its disk is full"),
    ("rejected", "the intake refused them"),
    ("unreadable", "their file in the spool is damaged"),
];

pub struct Figures {
    pub recorded: Counter,
    dropped: [Counter; 4],
    pub spool_bytes: Gauge,
    pub spool_age: Gauge,
}

impl Figures {
    pub fn new(metrics: &Metrics) -> Self {
        let dropped: Labelled<Counter> = metrics.add("ops_data_dropped_lines", "Operations that will not be reported");
        Self {
            recorded: metrics.add("ops_data_recorded_lines", "Operations that were recorded"),
            dropped: LOSSES.map(|(reason, _)| dropped.get_or_create_owned(&[("reason", reason)])),
            spool_bytes: metrics.add("ops_data_spool_bytes", "Records that wait to be handed in"),
            spool_age: metrics.add("ops_data_spool_age_seconds", "How long the oldest of them has waited"),
        }
    }

    pub fn lose(&self, loss: Loss, lines: usize) {
        self.dropped[loss as usize].inc_by(lines as u64);
        warn_throttled!("lines of operating data are dropped: {}", LOSSES[loss as usize].1);
    }
}
