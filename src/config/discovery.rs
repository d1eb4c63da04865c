//! Discovery.

#[derive(clap::Args)]
#[command(next_help_heading = "Discovery")]
pub struct DiscoveryFlags {}
