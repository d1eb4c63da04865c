//! Operating data.

#[derive(clap::Args)]
#[command(next_help_heading = "Operating data")]
pub struct OpsDataFlags {}
