//! The portal, at which organisations prove themselves and order their services.

use std::net::SocketAddr;
use std::path::PathBuf;

use ipnet::IpNet;
use lettre::Address;

use super::values::{self, BaseUrl};
use crate::registration::proof::Endpoint;

#[derive(clap::Args)]
#[command(next_help_heading = "Onboarding")]
pub struct OnboardingFlags {
    /// Serve the pages for Org-Admins here, with the service's TLS certificate
    #[arg(long, value_name = "ADDR:PORT", value_parser = values::address, requires = "portal_url")]
    pub portal_listen: Option<SocketAddr>,

    /// The address under which browsers reach them
    #[arg(long, value_name = "URL", value_parser = origin, requires = "portal_listen")]
    pub portal_url: Option<BaseUrl>,

    /// Connections to the portal from this network begin with a PROXY protocol header, v1 or v2. Repeats
    #[arg(long, value_name = "NETWORK", value_parser = values::network, requires = "portal_listen")]
    pub portal_proxy_protocol_from: Vec<IpNet>,

    /// The portal believes X-Forwarded-For from this network. Repeats
    #[arg(long, value_name = "NETWORK", value_parser = values::network, requires = "portal_listen")]
    pub portal_forwarded_for_from: Vec<IpNet>,

    /// gematik's central IDP, for the proof by SMC-B. Register PORTAL_URL/register/callback there
    #[arg(long, value_name = "URL", requires_all = ["central_idp_client_id", "portal_url"])]
    pub central_idp_url: Option<BaseUrl>,

    /// Our client id at that IDP
    #[arg(long, value_name = "ID", value_parser = values::word, requires = "central_idp_url")]
    pub central_idp_client_id: Option<String>,

    /// The directory's LDAP, for the proof by KIM mail: ldap:// or ldaps://
    #[arg(long, value_name = "URL", value_parser = ldap, requires_all = ["kim_smtp_url", "kim_address", "portal_url"])]
    pub kim_ldap_url: Option<Endpoint>,

    /// The provider's KIM client module: smtp:// or smtps://
    #[arg(long, value_name = "URL", value_parser = smtp, requires = "kim_ldap_url")]
    pub kim_smtp_url: Option<Endpoint>,

    /// The provider's own KIM address
    #[arg(long, value_name = "ADDRESS", requires = "kim_ldap_url")]
    pub kim_address: Option<Address>,

    /// ADDRESS#SERVER:PORT#MANDANT#CLIENT#WORKPLACE
    #[arg(long, value_name = "NAME", value_parser = values::line, requires_all = ["kim_password_file", "kim_ldap_url"])]
    pub kim_smtp_user: Option<String>,

    /// The KIM account's password
    #[arg(long, value_name = "FILE", requires = "kim_smtp_user")]
    pub kim_password_file: Option<PathBuf>,

    /// A profession OID that may register. Repeats [default: gematik's institutions]
    #[arg(long, value_name = "OID", value_parser = values::oid)]
    pub institution_oid: Vec<String>,

    /// C.FD.SIG, which signs the RegService OpenID token. Read again for each token
    #[arg(long, value_name = "FILE", requires_all = ["token_signer_key", "portal_url"])]
    pub token_signer_cert: Option<PathBuf>,

    /// That certificate's private key
    #[arg(long, value_name = "FILE", requires = "token_signer_cert")]
    pub token_signer_key: Option<PathBuf>,

    /// That token's aud [default: the directory's /owner-authenticate]
    #[arg(long, value_name = "URL", value_parser = values::line, requires = "token_signer_cert")]
    pub token_audience: Option<String>,

    /// Creates or removes a messenger service. It gets a JSON object on standard input
    #[arg(long, value_name = "FILE")]
    pub provision_command: Option<PathBuf>,

    /// The portal may reach proxies at addresses in this private network. Repeats
    #[arg(long, value_name = "NETWORK", value_parser = values::network)]
    pub allow_private_network: Vec<IpNet>,
}

fn origin(text: &str) -> Result<BaseUrl, &'static str> {
    let url = Some(text.parse::<BaseUrl>()?).filter(|url| url.target().tls_name.is_some() && !url.has_path());
    url.ok_or("expected an https URL without a path")
}

fn ldap(text: &str) -> Result<Endpoint, String> {
    Endpoint::parse(text, "ldap", [389, 636])
}

fn smtp(text: &str) -> Result<Endpoint, String> {
    Endpoint::parse(text, "smtp", [25, 465])
}
