//! What a process tells the intake beside its batches: at its start, once a minute, and at its end.

use serde::{Deserialize, Serialize};

use super::disclosure::ProductType;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Status {
    /// The process, under an id that it drew at its start.
    pub source: String,
    /// It has handed in every operation that ended before this time. `None` if it stops and has nothing left.
    pub complete_until: Option<i64>,
    /// `None` for the registration service itself.
    pub service: Option<Service>,
    pub census: Option<Census>,
}

/// The messenger service that a proxy belongs to.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Service {
    pub domain: String,
    pub product: ProductType,
    /// Whether it has the homeserver's admin token.
    pub can_count: bool,
}

/// A homeserver's counts. Only `epa` reports rooms and events.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Census {
    pub users: u32,
    pub active_users: u32,
    pub rooms: u32,
    pub events: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Answer {
    pub wants_census: bool,
}
