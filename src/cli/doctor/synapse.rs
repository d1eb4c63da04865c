//! No check yet.

use super::{Check, Doctor};

pub async fn check(_: &Doctor<'_>) -> Vec<Check> {
    Vec::new()
}
