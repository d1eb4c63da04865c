//! Operating data for gematik: raw data, self-disclosure and inventory.
//!
//! Every process of a product instance records its operations and hands them in (`recording`). The database of the
//! registration service, or of a lone proxy, merges them, and one replica closes and sends the files (`reporting`).

mod format;
mod recording;
mod reporting;
#[cfg(test)]
mod tests;

pub use self::format::agent::Agent;
pub use self::format::batch::{Organisation, Party};
pub use self::format::disclosure::{Product, ProductType};
pub use self::format::operation::Operation;
pub use self::format::period::Minutes;
pub use self::format::status::{Answer, Census, Service, Status};
pub use self::recording::courier::Courier;
pub use self::recording::destination::{Destination, RECORDS_PATH, STATUS_PATH};
pub use self::recording::recorder::{Outcome, Recorder};
pub use self::recording::spool::Spool;
pub use self::reporting::content::Content;
pub use self::reporting::intake::{Intake, Refusal};
pub use self::reporting::{Reporter, Settings};
