//! The metrics of a process that reports.

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::gauge::Gauge;

use crate::store::ops_data::FileKind;
use crate::telemetry::metrics::{Labelled, Metrics};

pub struct Figures {
    deliveries: Labelled<Counter, 2>,
    pub files_due: Gauge,
    pub overdue: Gauge,
    pub waiting: Gauge,
    pub late_lines: Counter,
    pub uncounted: Counter,
}

impl Figures {
    pub fn new(metrics: &Metrics) -> Self {
        let figures = Self {
            deliveries: metrics.add("ops_data_deliveries", "Attempts to send a file to gematik"),
            files_due: metrics.add("ops_data_files_due", "Files that are closed and not yet sent"),
            overdue: metrics
                .add("ops_data_overdue_seconds", "Time since the end of the oldest period that is not sent"),
            waiting: metrics.add("ops_data_waiting_bytes", "Records in the database that are not yet sent"),
            late_lines: metrics.add("ops_data_late_lines", "Lines that missed their file and went into a later one"),
            uncounted: metrics.add("ops_data_uncounted_services", "Services in an inventory without current counts"),
        };
        for kind in FileKind::ALL {
            _ = [true, false].map(|is_sent| figures.deliveries(kind, is_sent));
        }
        figures
    }

    pub fn deliveries(&self, kind: FileKind, is_sent: bool) -> Counter {
        let result = if is_sent { "sent" } else { "failed" };
        self.deliveries.get_or_create_owned(&[("kind", kind.name()), ("result", result)])
    }
}
