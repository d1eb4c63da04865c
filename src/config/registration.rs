//! The flags of `registration`.

use std::path::PathBuf;

use super::list::{ListFlags, VzdFlags};
use super::listening::ListenFlags;
use super::network::NetworkFlags;
use super::onboarding::OnboardingFlags;
use super::ops_data::OpsDataFlags;
use super::storage::StorageFlags;
use super::telemetry::{AdminFlags, LogFlags};

#[derive(clap::Args)]
#[command(next_help_heading = "Registration service")]
pub struct RegistrationFlags {
    /// The bearer token that proxies must show
    #[arg(long, value_name = "FILE")]
    pub registration_token_file: PathBuf,

    /// Only report the domains whose organisation has been inactive for more than 30 days
    #[arg(long)]
    pub removal_dry_run: bool,

    #[command(flatten)]
    pub listening: ListenFlags,
    #[command(flatten)]
    pub vzd: VzdFlags,
    #[command(flatten)]
    pub list: ListFlags,
    #[command(flatten)]
    pub onboarding: OnboardingFlags,
    #[command(flatten)]
    pub ops_data: OpsDataFlags,
    #[command(flatten)]
    pub network: NetworkFlags,
    #[command(flatten)]
    pub storage: StorageFlags,
    #[command(flatten)]
    pub admin: AdminFlags,
    #[command(flatten)]
    pub logs: LogFlags,
}
