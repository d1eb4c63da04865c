//! The daily check of organisations.

use super::Parts;

pub fn start(_: &Parts<'_>) {}
