//! The Org-Admin's powers.

use std::time::Duration;

use super::values;
use crate::matrix::names::UserId;

#[derive(clap::Args)]
#[command(next_help_heading = "Org-Admin")]
pub struct OrgAdminFlags {
    /// A user of ours who may call /tim-admin/v1. Repeats
    #[arg(long, value_name = "MXID", value_parser = values::user)]
    pub org_admin: Vec<UserId>,

    /// How long the audit trail keeps what an Org-Admin did
    #[arg(long, value_name = "DURATION", default_value = "400d", value_parser = days)]
    pub audit_max_age: Duration,

    /// How often to look for rooms that have been idle for the Org-Admin's period
    #[arg(long, value_name = "DURATION", default_value = "24h", value_parser = values::interval)]
    pub retention_interval: Duration,

    /// Only count those rooms
    #[arg(long)]
    pub retention_dry_run: bool,

    /// Also purge a room with only state events and nobody but its creator, after this long, such as 14d
    #[arg(long, value_name = "DURATION", value_parser = days)]
    pub retention_state_only_after: Option<Duration>,
}

/// These delete, and 6m is six minutes.
fn days(text: &str) -> Result<Duration, &'static str> {
    Some(values::interval(text)?).filter(|span| *span >= crate::clock::DAY).ok_or("expected a day or more, such as 14d")
}
