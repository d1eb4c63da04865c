//! What the proxy does on a schedule.

pub mod sweep;
