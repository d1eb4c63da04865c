//! What an operator sees: logs, metrics and incident events. None of them names a user, room, token or client address.

pub mod admin;
pub mod events;
pub mod logs;
pub mod metrics;
