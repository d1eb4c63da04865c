//! The receiver of operating data.

use super::{Party, Stage};
use crate::sandbox::ops_receiver::{INVENTORY_PATH, UPLOAD_PATH, routes};

pub fn start(Stage { url, .. }: &Stage) -> Party {
    Party {
        routes: routes(),
        purpose: format!("For serve or registration: operating data. {url}/sandbox/ops-data lists what has arrived."),
        settings: vec![
            ("ops-data-url", format!("{url}{UPLOAD_PATH}")),
            ("inventory-url", format!("{url}{INVENTORY_PATH}")),
            ("ci-id", "CI-0000001".into()),
        ],
    }
}
