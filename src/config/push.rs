//! Push.

#[derive(clap::Args)]
#[command(next_help_heading = "Push")]
pub struct PushFlags {}
