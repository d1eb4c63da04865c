//! Org-Admin.

#[derive(clap::Args)]
#[command(next_help_heading = "Org-Admin")]
pub struct OrgAdminFlags {}
