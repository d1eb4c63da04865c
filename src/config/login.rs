//! Login at an identity provider.

use std::path::PathBuf;

use url::Url;

use super::values::{self, BaseUrl};
use crate::ti::openid::STATEMENT_PATH;

#[derive(clap::Args)]
#[command(next_help_heading = "Login by pushed authorization request")]
pub struct LoginFlags {
    /// A redirect of the homeserver to this endpoint is turned into a pushed request
    #[arg(long, value_name = "URL", requires = "idp_par_url")]
    pub idp_authorization_url: Option<BaseUrl>,

    /// The identity provider's endpoint for pushed requests
    #[arg(long, value_name = "URL", requires = "idp_authorization_url", value_parser = values::url)]
    pub idp_par_url: Option<Url>,

    /// The client secret, if the provider wants one. Read again on SIGHUP and after a 401
    #[arg(long, value_name = "FILE", requires = "idp_par_url")]
    pub idp_client_secret_file: Option<PathBuf>,

    /// The TLS client certificate for the provider's host, also on the homeserver's own calls to it
    #[arg(long, value_name = "FILE", requires_all = ["idp_par_url", "idp_client_key"])]
    pub idp_client_cert: Option<PathBuf>,

    /// That certificate's private key
    #[arg(long, value_name = "FILE", requires = "idp_client_cert")]
    pub idp_client_key: Option<PathBuf>,

    #[command(flatten)]
    pub federated: FederatedFlags,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Login of insured persons")]
pub struct FederatedFlags {
    /// The insurer's identity provider, by its entity id. Turns the login with the GesundheitsID on
    #[arg(long, value_name = "URL", value_parser = entity_id)]
    pub idp_entity: Option<BaseUrl>,

    /// The trust anchor's entity id [default: that of --ti-environment]
    #[arg(long, value_name = "URL", value_parser = entity_id, requires = "idp_entity")]
    pub federation_master_url: Option<BaseUrl>,

    /// The trust anchor's public key, as JWK, JWK set or PEM
    #[arg(long, value_name = "FILE", requires = "idp_entity")]
    pub federation_master_key: Option<PathBuf>,

    /// The value for the header X-Authorization, which gematik's test provider asks for
    #[arg(long, value_name = "FILE", requires = "idp_entity")]
    pub idp_access_key_file: Option<PathBuf>,

    #[command(flatten)]
    pub names: NameFlags,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Login of insured persons")]
pub struct NameFlags {
    /// The service's name, which the provider shows when it asks for consent
    #[arg(long, value_name = "NAME", default_value = "TI-Messenger", value_parser = values::line)]
    pub login_service_name: String,

    /// Its organisation, as registered with the federation master [default: the service's name]
    #[arg(long, value_name = "NAME", value_parser = values::line)]
    pub login_organization: Option<String>,
}

pub fn entity_id(text: &str) -> Result<BaseUrl, &'static str> {
    let url: BaseUrl = text.parse()?;
    if url.to_string().ends_with(STATEMENT_PATH) {
        return Err("expected the entity id, without /.well-known/openid-federation");
    }
    if url.target().tls_name.is_some() { Ok(url) } else { Err("expected a URL that starts with https://") }
}
