//! From a name to a verified connection.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use ipnet::IpNet;
use rustls::ClientConfig;
use tokio::net::{TcpStream, UnixStream};
use tokio::time::timeout;
use tokio_rustls::TlsConnector;

use super::http1::ForWebProxy;
use super::private::is_private;
pub use super::stream::Stream;
use super::web_proxy::WebProxy;
use crate::files::Secret;
use crate::matrix::names::{ServerName, split_server_name};
use futures_util::TryFutureExt;
use http::StatusCode;
use std::path::{Path, PathBuf};

const PER_ADDRESS: Duration = Duration::from_secs(5);
/// Connecting, the web proxy's answer, and the TLS handshake.
const EACH_STEP: Duration = Duration::from_secs(20);
const BACKLOG_PAUSE: Duration = Duration::from_millis(20);

type Resolver = dyn Fn(String, u16) -> BoxFuture<'static, io::Result<Vec<SocketAddr>>> + Send + Sync;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Target {
    pub host: String,
    pub port: u16,
    /// The name to verify, which differs from `host` after an SRV look-up. `None` is plain HTTP.
    pub tls_name: Option<String>,
    pub chosen_by: ChosenBy,
}

/// Only a host that the operator named may be at a private address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum ChosenBy {
    Operator,
    Peer,
}

impl Target {
    pub fn of_uri(uri: &http::Uri, chosen_by: ChosenBy) -> Option<Self> {
        let host = uri.host()?.to_ascii_lowercase();
        let (default_port, tls_name) = match uri.scheme_str()? {
            "https" => (443, Some(host.clone())),
            "http" => (80, None),
            _ => return None,
        };
        Some(Self { host, port: uri.port_u16().unwrap_or(default_port), tls_name, chosen_by })
    }

    /// The name that the other side proves to have, or that we take on trust without TLS.
    pub fn name(&self) -> &str {
        self.tls_name.as_deref().unwrap_or(&self.host)
    }
}

/// `HOST:PORT=ADDR:PORT`.
#[derive(Clone, Debug)]
pub struct ConnectTo {
    from: ServerName,
    host: String,
    port: u16,
}

impl FromStr for ConnectTo {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = || {
            let (from, to) = text.split_once('=')?;
            let from = ServerName::parse(from.trim()).filter(|from| from.port().is_some())?;
            let (host, port) = split_server_name(to.trim())?;
            Some(Self { from, host: host.into(), port: port? })
        };
        parse().ok_or("expected HOST:PORT=ADDR:PORT, such as klinik.example:8448=10.0.0.7:8448")
    }
}

#[derive(Debug, thiserror::Error)]
pub enum DialError {
    #[error("the name does not resolve: {0}")]
    Dns(io::Error),
    #[error("it is at a private address; allow that with --allow-private-network")]
    Private,
    #[error("cannot connect: {0}")]
    Connect(io::Error),
    #[error("TLS failed: {0}")]
    Tls(io::Error),
    #[error("connecting timed out")]
    TimedOut,
    #[error("--outbound-proxy failed: {0}")]
    WebProxy(String),
    #[error("--outbound-proxy answered {0}")]
    TunnelRefused(StatusCode),
}

#[derive(Clone)]
pub struct Dialer {
    pub tls: Arc<ClientConfig>,
    /// The hosts that get a client certificate, each with the configuration that carries it.
    pub mutual_tls: Vec<(String, Arc<ClientConfig>)>,
    pub connect_to: Vec<ConnectTo>,
    pub private_networks: Vec<IpNet>,
    pub web_proxy: Option<WebProxy>,
    /// A host name that stands for a Unix socket.
    pub unix_socket: Option<(String, PathBuf)>,
    resolver: Arc<Resolver>,
}

impl Dialer {
    pub fn new(tls: Arc<ClientConfig>) -> Self {
        let resolver: Arc<Resolver> =
            Arc::new(|host, port| Box::pin(async move { Ok(tokio::net::lookup_host((host, port)).await?.collect()) }));
        Self {
            tls,
            mutual_tls: Vec::new(),
            connect_to: Vec::new(),
            private_networks: Vec::new(),
            web_proxy: None,
            unix_socket: None,
            resolver,
        }
    }

    /// A dialer like this one, with a change such as a client certificate or ALPN.
    pub fn with_tls(&self, change: impl FnOnce(&mut ClientConfig)) -> Self {
        let mut tls = ClientConfig::clone(&self.tls);
        // A session that began under another identity must not be resumed.
        tls.resumption = rustls::client::Resumption::default();
        change(&mut tls);
        Self { tls: Arc::new(tls), ..self.clone() }
    }

    pub async fn connect(&self, target: &Target) -> Result<Stream, DialError> {
        self.secure(target, self.open(target).await?).await
    }

    /// As [`Self::connect`], but it ends at the web proxy where [`Self::for_web_proxy`] has something to say.
    pub async fn connect_for_http(&self, target: &Target) -> Result<Stream, DialError> {
        match self.plain_web_proxy(target) {
            Some(proxy) => {
                self.guard_literal(&target.host, target.chosen_by)?;
                self.reach(proxy).await
            }
            None => self.connect(target).await,
        }
    }

    /// Web proxies allow tunnels to TLS ports alone, and pass plain HTTP on themselves.
    pub fn for_web_proxy(&self, target: &Target) -> Option<ForWebProxy> {
        let (proxy, Target { host, port, .. }) = (self.plain_web_proxy(target)?, target);
        Some(ForWebProxy { origin: format!("http://{host}:{port}"), login: proxy.authorization() })
    }

    fn plain_web_proxy(&self, target: &Target) -> Option<&WebProxy> {
        self.web_proxy_for(target).filter(|_| target.tls_name.is_none() && self.detour(target).is_none())
    }

    fn web_proxy_for(&self, target: &Target) -> Option<&WebProxy> {
        self.web_proxy.as_ref().filter(|proxy| proxy.is_for(&target.host, target.port))
    }

    fn detour(&self, target: &Target) -> Option<&ConnectTo> {
        self.connect_to.iter().find(|to| to.from.covers(&target.host, target.port))
    }

    fn route<'a>(&'a self, target: &'a Target) -> (&'a str, u16, ChosenBy) {
        match self.detour(target) {
            Some(to) => (&to.host, to.port, ChosenBy::Operator),
            None => (&target.host, target.port, target.chosen_by),
        }
    }

    /// A connection to the target on which nothing has been sent.
    pub async fn open(&self, target: &Target) -> Result<Stream, DialError> {
        if let Some((host, path)) = &self.unix_socket
            && (host, ChosenBy::Operator) == (&target.host, target.chosen_by)
        {
            return connect_unix(path).await;
        }
        let (host, port, chosen_by) = self.route(target);
        let Some(proxy) = self.web_proxy_for(target) else { return in_time(self.dial(host, port, chosen_by)).await };
        self.guard_literal(host, chosen_by)?;
        let tunnel = async || {
            let mut stream = self.reach(proxy).await?;
            in_time(proxy.tunnel(&mut stream, host, port)).await.map(|()| stream)
        };
        let login = proxy.login.as_ref().map(Secret::get);
        match tunnel().await {
            Err(DialError::TunnelRefused(StatusCode::PROXY_AUTHENTICATION_REQUIRED))
                if proxy.has_new_login(login.as_deref()) =>
            {
                tunnel().await
            }
            outcome => outcome,
        }
    }

    /// Adds TLS, if the target has that.
    pub async fn secure(&self, target: &Target, stream: Stream) -> Result<Stream, DialError> {
        let Some(name) = &target.tls_name else { return Ok(stream) };
        let mutual = self.mutual_tls.iter().find(|(host, _)| host == name && target.chosen_by == ChosenBy::Operator);
        let config = mutual.map_or(&self.tls, |(_, config)| config).clone();
        let name = unbracket(name).to_owned().try_into().map_err(|error| DialError::Tls(io::Error::other(error)))?;
        let tls = in_time(TlsConnector::from(config).connect(name, stream).map_err(DialError::Tls)).await?;
        Ok(Stream::Tls(Box::new(tls)))
    }

    async fn reach(&self, WebProxy { target, .. }: &WebProxy) -> Result<Stream, DialError> {
        let reaching = async {
            self.secure(target, in_time(self.dial(&target.host, target.port, ChosenBy::Operator)).await?).await
        };
        reaching.await.map_err(|error| DialError::WebProxy(error.to_string()))
    }

    async fn dial(&self, host: &str, port: u16, chosen_by: ChosenBy) -> Result<Stream, DialError> {
        connect_any(self.addresses(host, port, chosen_by).await?).await.map(Stream::Tcp)
    }

    /// Resolves once and filters the result, so that DNS cannot change its answer between check and use.
    async fn addresses(&self, host: &str, port: u16, chosen_by: ChosenBy) -> Result<Vec<SocketAddr>, DialError> {
        let mut addresses = match literal(host) {
            Some(address) => vec![SocketAddr::new(address, port)],
            None => (self.resolver)(host.to_owned(), port).await.map_err(DialError::Dns)?,
        };
        if !addresses.is_empty() {
            addresses.retain(|address| self.allows(address.ip(), chosen_by));
            if addresses.is_empty() {
                return Err(DialError::Private);
            }
        }
        Ok(addresses)
    }

    /// Behind a web proxy we never see where a name leads, so only these can be judged.
    fn guard_literal(&self, host: &str, chosen_by: ChosenBy) -> Result<(), DialError> {
        let is_localhost = host.trim_end_matches('.').rsplit('.').next() == Some("localhost");
        let address = literal(host).or(is_localhost.then_some(Ipv4Addr::LOCALHOST.into()));
        if address.is_none_or(|address| self.allows(address, chosen_by)) { Ok(()) } else { Err(DialError::Private) }
    }

    fn allows(&self, address: IpAddr, chosen_by: ChosenBy) -> bool {
        let address = address.to_canonical();
        chosen_by == ChosenBy::Operator
            || !is_private(address)
            || self.private_networks.iter().any(|network| network.contains(&address))
    }
}

/// Also in the spellings that resolvers take, such as `127.1` and `0x7f000001`.
pub fn literal(host: &str) -> Option<IpAddr> {
    match url::Host::parse(host).ok()? {
        url::Host::Ipv4(address) => Some(address.into()),
        url::Host::Ipv6(address) => Some(address.into()),
        url::Host::Domain(_) => None,
    }
}

async fn in_time<T>(step: impl Future<Output = Result<T, DialError>>) -> Result<T, DialError> {
    timeout(EACH_STEP, step).await.or(Err(DialError::TimedOut))?
}

/// Unlike TCP, a Unix socket whose backlog is full fails at once.
async fn connect_unix(path: &Path) -> Result<Stream, DialError> {
    in_time(async {
        loop {
            match UnixStream::connect(path).await {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => tokio::time::sleep(BACKLOG_PAUSE).await,
                outcome => return outcome.map(Stream::Unix).map_err(DialError::Connect),
            }
        }
    })
    .await
}

async fn connect_any(addresses: Vec<SocketAddr>) -> Result<TcpStream, DialError> {
    let mut failure = DialError::Dns(io::Error::other("no address"));
    for address in addresses {
        failure = match timeout(PER_ADDRESS, TcpStream::connect(address)).await {
            Ok(Ok(tcp)) => return super::tune(&socket2::SockRef::from(&tcp)).map(|()| tcp).map_err(DialError::Connect),
            Ok(Err(error)) => DialError::Connect(error),
            Err(_) => DialError::TimedOut,
        };
    }
    Err(failure)
}

pub fn unbracket(host: &str) -> &str {
    host.trim_start_matches('[').trim_end_matches(']')
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Stops after resolving: none of these addresses is dialled.
    async fn resolved(dns: &'static [&str], chosen_by: ChosenBy, set: impl FnOnce(&mut Dialer)) -> Option<Vec<String>> {
        let mut dialer = Dialer::new(crate::http::client::tls::client(&[]).unwrap());
        dialer.resolver = Arc::new(move |_, port| {
            Box::pin(async move { Ok(dns.iter().map(|ip| SocketAddr::new(ip.parse().unwrap(), port)).collect()) })
        });
        set(&mut dialer);
        let target = Target { host: "peer.test".into(), port: 1, tls_name: None, chosen_by };
        let (host, port, chosen_by) = dialer.route(&target);
        match dialer.addresses(host, port, chosen_by).await {
            Ok(addresses) => Some(addresses.iter().map(SocketAddr::to_string).collect()),
            Err(DialError::Private) => None,
            Err(other) => panic!("{other}"),
        }
    }

    #[tokio::test]
    async fn a_peers_dns_cannot_lead_to_a_private_address() {
        assert_eq!(resolved(&["10.0.0.1", "::1", "::ffff:127.0.0.1"], ChosenBy::Peer, |_| {}).await, None);
        assert_eq!(resolved(&["10.0.0.1", "2a00::1"], ChosenBy::Peer, |_| {}).await.unwrap(), ["[2a00::1]:1"]);
    }

    #[tokio::test]
    async fn the_operator_can_allow_one() {
        let network = |dialer: &mut Dialer| dialer.private_networks = vec!["10.0.0.0/24".parse().unwrap()];
        assert_eq!(resolved(&["10.0.0.1", "10.0.1.1"], ChosenBy::Peer, network).await.unwrap(), ["10.0.0.1:1"]);
        let route = |dialer: &mut Dialer| dialer.connect_to = vec!["PEER.test:1=127.0.0.1:2".parse().unwrap()];
        assert_eq!(resolved(&[], ChosenBy::Peer, route).await.unwrap(), ["127.0.0.1:2"]);
        assert!(resolved(&["10.0.0.1"], ChosenBy::Operator, |_| {}).await.is_some());
    }
}
