//! What the proxy does on a schedule.

pub mod census;
pub mod retention;
pub mod sweep;
mod walk;
