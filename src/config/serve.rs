//! The flags of `serve` and `doctor`.

use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::Context;
use ipnet::IpNet;
use url::Url;

use super::Setting;
use super::list::{ListFlags, SourceFlags};
use super::listening::ListenFlags;
use super::network::NetworkFlags;
use super::rules::RuleFlags;
use super::storage::StorageFlags;
use super::telemetry::{AdminFlags, LogFlags};
use super::values::{self, BaseUrl};
use crate::clock::{Clock, DAY, Timestamp};
use crate::files;
use crate::http::client::Client;
use crate::http::client::dial::Dialer;
use crate::http::client::tls;
use crate::matrix::names::ServerName;
use crate::pki::{self, Identity, P256, Purpose};
use crate::proxy::homeserver::Homeserver;
use crate::proxy::login::PushedLogin;
use crate::ti::directory::Source;

/// In the data folder, as `.crt` and `.key`.
pub const FORWARD_CA: &str = "forward-ca";

#[derive(clap::Args)]
#[command(next_help_heading = "Homeserver")]
pub struct ServeFlags {
    /// Our Matrix domain
    #[arg(long, value_name = "DOMAIN")]
    pub server_name: ServerName,

    /// The homeserver, such as http://127.0.0.1:8008
    #[arg(long, value_name = "URL")]
    pub homeserver: BaseUrl,

    /// Our address for clients and peers. If given, we answer /.well-known/matrix/server and /client ourselves
    #[arg(long, value_name = "URL")]
    pub public_url: Option<BaseUrl>,

    /// pro and epa: the access token of a Synapse server admin
    #[arg(long, value_name = "FILE")]
    homeserver_admin_token_file: Option<PathBuf>,

    #[command(flatten)]
    pub listening: ListenFlags,
    #[command(flatten)]
    pub balancers: BalancerFlags,
    #[command(flatten)]
    pub forward: ForwardFlags,
    #[command(flatten)]
    pub network: NetworkFlags,
    #[command(flatten)]
    source: SourceFlags,
    #[command(flatten)]
    pub list: ListFlags,
    #[command(flatten)]
    pub rules: RuleFlags,
    #[command(flatten)]
    pub login: LoginFlags,
    #[command(flatten)]
    pub storage: StorageFlags,
    #[command(flatten)]
    pub admin: AdminFlags,
    #[command(flatten)]
    pub logs: LogFlags,
}

impl ServeFlags {
    pub fn dialer(&self) -> anyhow::Result<Dialer> {
        let mut dialer = self.network.dialer()?;
        dialer.private_networks.clone_from(&self.forward.allow_private_network);
        if let LoginFlags {
            idp_par_url: Some(url),
            idp_client_cert: Some(certificate),
            idp_client_key: Some(key),
            ..
        } = &self.login
        {
            let roots = self.network.extra_roots()?;
            let config =
                files::read_identity(certificate, key).and_then(|identity| tls::client(&roots, Some(&identity)));
            dialer.mutual_tls =
                Some((url.host_str().unwrap_or_default().into(), config.context(Setting("idp-client-cert"))?));
        }
        Ok(dialer)
    }

    pub fn source(&self, client: &Client, clock: &Clock) -> anyhow::Result<Source> {
        self.source.source(self.list.trust.environment.ti_environment, client, clock)
    }

    pub fn homeserver(&self, client: &Client, clock: &Clock) -> anyhow::Result<Homeserver> {
        if self.homeserver.has_path() {
            return Err(Setting("homeserver").error("expected a URL without a path, as signatures cover the path"));
        }
        let (flag, file) = ("homeserver-admin-token-file", &self.homeserver_admin_token_file);
        if self.rules.needs_admin_api() {
            Setting(flag).require(file, &format!("--profile {}", self.rules.profile().name()))?;
        }
        let token = file.as_deref().map(files::read_secret).transpose().context(Setting(flag))?;
        Ok(Homeserver::new(self.homeserver.clone(), self.server_name.clone(), token, client.clone(), clock.clone()))
    }

    /// The configured CA, or the one in the data folder, which is created if it is missing.
    pub fn forward_ca(&self, now: Timestamp) -> anyhow::Result<Identity> {
        let authority = match (&self.forward.forward_ca_cert, &self.forward.forward_ca_key) {
            (Some(certificate), Some(key)) => {
                files::read_identity(certificate, key).context(Setting("forward-ca-cert, --forward-ca-key"))?
            }
            _ => files::read_or_issue(&self.storage.data_dir, FORWARD_CA, || {
                let name = &format!("tim-proxy forward CA {}", pki::hex(&pki::random::<4>()?));
                let key = pki::new_key(P256)?;
                Ok(pki::Request { name, purpose: Purpose::Authority, key, now, lifetime: DAY * 3650 }.issue(None)?)
            })?,
        };
        if !pki::is_authority(&authority.certificate) {
            return Err(
                Setting("forward-ca-cert").error("it is not a CA certificate; leave it out to have one created")
            );
        }
        Ok(authority)
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Listening")]
pub struct BalancerFlags {
    /// Connections from this network begin with a PROXY protocol header, v1 or v2. Repeats
    #[arg(long, value_name = "NETWORK", value_parser = values::network)]
    pub proxy_protocol_from: Vec<IpNet>,

    /// Believe X-Forwarded-For from this network. Repeats
    #[arg(long, value_name = "NETWORK", value_parser = values::network)]
    pub forwarded_for_from: Vec<IpNet>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Forward proxy")]
pub struct ForwardFlags {
    /// The homeserver's way out. Only the homeserver may be able to reach it
    #[arg(long, value_name = "ADDR:PORT", default_value = "127.0.0.1:3128", value_parser = values::address)]
    pub forward_listen: SocketAddr,

    /// The CA that the homeserver trusts [default: forward-ca.crt, created in the data folder]
    #[arg(long, value_name = "FILE", requires = "forward_ca_key")]
    pub forward_ca_cert: Option<PathBuf>,

    /// That CA's private key
    #[arg(long, value_name = "FILE", requires = "forward_ca_cert")]
    forward_ca_key: Option<PathBuf>,

    /// Peers may be at addresses in this private network. Repeats
    #[arg(long, value_name = "NETWORK", value_parser = values::network)]
    allow_private_network: Vec<IpNet>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Login by pushed authorization request")]
pub struct LoginFlags {
    /// A redirect of the homeserver to this endpoint is turned into a pushed request
    #[arg(long, value_name = "URL", requires = "idp_par_url")]
    idp_authorization_url: Option<BaseUrl>,

    /// The identity provider's endpoint for pushed requests
    #[arg(long, value_name = "URL", requires = "idp_authorization_url", value_parser = values::url)]
    idp_par_url: Option<Url>,

    /// The client secret, if the provider wants one
    #[arg(long, value_name = "FILE", requires = "idp_par_url")]
    idp_client_secret_file: Option<PathBuf>,

    /// The TLS client certificate for the provider's host, also on the homeserver's own calls to it
    #[arg(long, value_name = "FILE", requires_all = ["idp_par_url", "idp_client_key"])]
    idp_client_cert: Option<PathBuf>,

    /// That certificate's private key
    #[arg(long, value_name = "FILE", requires = "idp_client_cert")]
    idp_client_key: Option<PathBuf>,
}

impl LoginFlags {
    pub fn pushed_login(&self, client: &Client) -> anyhow::Result<Option<PushedLogin>> {
        let Some((authorization_url, par_url)) = self.idp_authorization_url.clone().zip(self.idp_par_url.clone())
        else {
            return Ok(None);
        };
        let secret = self.idp_client_secret_file.as_deref().map(files::read_secret).transpose();
        let client_secret = secret.context(Setting("idp-client-secret-file"))?;
        Ok(Some(PushedLogin { authorization_url, par_url, client_secret, client: client.clone() }))
    }
}
