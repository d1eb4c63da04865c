//! Login at an identity provider.

use std::path::PathBuf;

use url::Url;

use super::values::{self, BaseUrl};

#[derive(clap::Args)]
#[command(next_help_heading = "Login by pushed authorization request")]
pub struct LoginFlags {
    /// A redirect of the homeserver to this endpoint is turned into a pushed request
    #[arg(long, value_name = "URL", requires = "idp_par_url")]
    pub idp_authorization_url: Option<BaseUrl>,

    /// The identity provider's endpoint for pushed requests
    #[arg(long, value_name = "URL", requires = "idp_authorization_url", value_parser = values::url)]
    pub idp_par_url: Option<Url>,

    /// The client secret, if the provider wants one
    #[arg(long, value_name = "FILE", requires = "idp_par_url")]
    pub idp_client_secret_file: Option<PathBuf>,

    /// The TLS client certificate for the provider's host, also on the homeserver's own calls to it
    #[arg(long, value_name = "FILE", requires_all = ["idp_par_url", "idp_client_key"])]
    pub idp_client_cert: Option<PathBuf>,

    /// That certificate's private key
    #[arg(long, value_name = "FILE", requires = "idp_client_cert")]
    pub idp_client_key: Option<PathBuf>,
}
