//! Turns settings into the objects that several subcommands need. An error names the setting that is to blame.

mod list;
mod network;
mod ops_data;
mod storage;
mod trust;

pub use self::list::{events, federation, source, vzd};
pub use self::network::{certificate, client, dialer};
pub use self::ops_data::{OpsData, OpsDataSetup};
pub use self::storage::{create_data_folder, existing_store, location, store};
pub use self::trust::{anchors, verifier};
