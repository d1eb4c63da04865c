//! Organisations' accounts and orders, and the portal's short-lived records.

mod accounts;
mod orders;
mod tickets;

pub use self::accounts::{Account, Credentials, Organisation};
pub use self::orders::{Order, OrderState};
