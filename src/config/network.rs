//! How we reach other hosts.

use crate::http::client::BaseUrl;
use crate::http::client::dial::ConnectTo;
use crate::http::client::web_proxy::NoProxy;
use std::path::PathBuf;

#[derive(clap::Args)]
#[command(next_help_heading = "Connections that we open")]
pub struct NetworkFlags {
    /// Roots to trust beside the system's, as PEM or DER. Repeats
    #[arg(long, value_name = "FILE")]
    pub outbound_ca: Vec<PathBuf>,

    /// Dial ADDR:PORT in place of asking DNS for HOST. Repeats
    #[arg(long, value_name = "HOST:PORT=ADDR:PORT")]
    pub connect_to: Vec<ConnectTo>,
    /// The site's web proxy, for all but the homeserver and the database. HTTPS_PROXY is not read
    #[arg(long, value_name = "URL")]
    pub outbound_proxy: Option<BaseUrl>,
    /// USER:PASSWORD for that proxy
    #[arg(long, value_name = "FILE", requires = "outbound_proxy")]
    pub outbound_proxy_login_file: Option<PathBuf>,
    /// Reach this domain with its subdomains, this address or this network directly. Repeats
    #[arg(long, value_name = "HOST")]
    pub no_proxy: Vec<NoProxy>,
}
