//! What gematik receives, and what travels between our own processes. No I/O.

pub mod agent;
pub mod batch;
pub mod disclosure;
pub mod inventory;
pub mod line;
pub mod operation;
pub mod period;
pub mod status;
