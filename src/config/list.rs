//! Where the federation list comes from, and how long it counts.

use super::trust::TrustFlags;
use super::values::{self, BaseUrl};
use std::path::PathBuf;
use std::time::Duration;
use url::Url;

#[derive(clap::Args)]
#[command(next_help_heading = "Directory")]
pub struct VzdFlags {
    /// The directory's base, above /tim-provider-services
    #[arg(long, value_name = "URL")]
    pub vzd_url: Option<BaseUrl>,

    /// The token endpoint for the first step of the login
    #[arg(long, value_name = "URL", value_parser = values::url)]
    pub vzd_token_url: Option<Url>,

    /// The provider's client id
    #[arg(long, value_name = "ID", value_parser = values::word)]
    pub vzd_client_id: Option<String>,

    /// The provider's client secret
    #[arg(long, value_name = "FILE")]
    pub vzd_client_secret_file: Option<PathBuf>,
}

impl VzdFlags {
    pub fn is_given(&self) -> bool {
        self.vzd_url.is_some() || self.vzd_client_id.is_some()
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Federation list")]
pub struct SourceFlags {
    /// Get the list and stage 3 from this registration service
    #[arg(long, value_name = "URL")]
    pub registration_url: Option<BaseUrl>,

    /// The token for the registration service
    #[arg(long, value_name = "FILE")]
    pub registration_token_file: Option<PathBuf>,

    /// Read the list from this file at each refresh. Stage 3 then refuses
    #[arg(long, value_name = "FILE")]
    pub federation_list: Option<PathBuf>,

    #[command(flatten)]
    pub vzd: VzdFlags,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Federation list")]
pub struct ListFlags {
    /// How often to ask for a newer list
    #[arg(long, value_name = "DURATION", default_value = "1h", value_parser = values::interval)]
    pub list_refresh: Duration,

    /// Federation stops when the source has not confirmed the list for this long
    #[arg(long, value_name = "DURATION", default_value = "72h", value_parser = values::interval)]
    pub list_max_age: Duration,

    /// Gets a JSON POST when an incident begins and when it ends
    #[arg(long, value_name = "URL", value_parser = values::url)]
    pub incident_webhook: Option<Url>,

    #[command(flatten)]
    pub trust: TrustFlags,
}
