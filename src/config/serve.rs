//! The flags of `serve` and `doctor`.

use super::discovery::DiscoveryFlags;
use super::list::{ListFlags, SourceFlags};
use super::listening::ListenFlags;
use super::login::LoginFlags;
use super::network::NetworkFlags;
use super::ops_data::{OpsDataFlags, OrganisationFlags};
use super::org_admin::OrgAdminFlags;
use super::push::PushFlags;
use super::rules::RuleFlags;
use super::storage::StorageFlags;
use super::telemetry::{AdminFlags, LogFlags};
use super::values::{self, BaseUrl};
use crate::matrix::names::ServerName;
use ipnet::IpNet;
use std::net::SocketAddr;
use std::num::NonZeroUsize;
use std::path::PathBuf;

#[derive(clap::Args)]
#[command(next_help_heading = "Homeserver")]
pub struct ServeFlags {
    /// Our Matrix domain
    #[arg(long, value_name = "DOMAIN")]
    pub server_name: ServerName,

    /// The homeserver, such as http://127.0.0.1:8008 or unix:/run/synapse/main.sock
    #[arg(long, value_name = "URL", value_parser = BaseUrl::or_socket)]
    pub homeserver: BaseUrl,

    /// Our address for clients and peers. If given, we answer /.well-known/matrix/server and /client ourselves
    #[arg(long, value_name = "URL")]
    pub public_url: Option<BaseUrl>,

    /// The access token of a Synapse server admin, for pro, epa, the Org-Admin and retention. Read again on SIGHUP and after a 401
    #[arg(long, value_name = "FILE")]
    pub homeserver_admin_token_file: Option<PathBuf>,

    #[command(flatten)]
    pub listening: ListenFlags,
    #[command(flatten)]
    pub balancers: BalancerFlags,
    #[command(flatten)]
    pub forward: ForwardFlags,
    #[command(flatten)]
    pub network: NetworkFlags,
    #[command(flatten)]
    pub source: SourceFlags,
    #[command(flatten)]
    pub list: ListFlags,
    #[command(flatten)]
    pub rules: RuleFlags,
    #[command(flatten)]
    pub login: LoginFlags,
    #[command(flatten)]
    pub discovery: DiscoveryFlags,
    #[command(flatten)]
    pub push: PushFlags,
    #[command(flatten)]
    pub ops_data: OpsDataFlags,
    #[command(flatten)]
    pub organisation: OrganisationFlags,
    #[command(flatten)]
    pub org_admin: OrgAdminFlags,
    #[command(flatten)]
    pub storage: StorageFlags,
    #[command(flatten)]
    pub admin: AdminFlags,
    #[command(flatten)]
    pub logs: LogFlags,
    /// Log each request, by its route's pattern. It names no person, room or address
    #[arg(long, help_heading = "Monitoring")]
    pub access_log: bool,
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
    /// Close further connections from one client address, or one IPv6 /64 [default: no limit]
    #[arg(long, value_name = "COUNT")]
    pub max_connections_per_address: Option<NonZeroUsize>,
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
    pub forward_ca_key: Option<PathBuf>,

    /// Peers may be at addresses in this private network. Repeats
    #[arg(long, value_name = "NETWORK", value_parser = values::network)]
    pub allow_private_network: Vec<IpNet>,
}
