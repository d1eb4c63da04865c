//! From a name to a verified connection.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use ipnet::IpNet;
use rustls::ClientConfig;
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use tokio_util::either::Either;

use super::private::is_private;
use crate::matrix::names::{ServerName, split_server_name};

const PER_ADDRESS: Duration = Duration::from_secs(5);
const OVERALL: Duration = Duration::from_secs(20);

pub type Stream = Either<TcpStream, Box<TlsStream<TcpStream>>>;
type Resolver = dyn Fn(String, u16) -> BoxFuture<'static, io::Result<Vec<SocketAddr>>> + Send + Sync;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Target {
    pub host: String,
    pub port: u16,
    /// The name to verify, which differs from `host` after an SRV look-up. `None` is plain HTTP.
    pub tls_name: Option<String>,
    pub chosen_by: ChosenBy,
}

/// Only a host that the operator named may be at a private address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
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
}

#[derive(Clone)]
pub struct Dialer {
    pub tls: Arc<ClientConfig>,
    /// The hosts that get a client certificate, each with the configuration that carries it.
    pub mutual_tls: Vec<(String, Arc<ClientConfig>)>,
    pub connect_to: Vec<ConnectTo>,
    pub private_networks: Vec<IpNet>,
    resolver: Arc<Resolver>,
}

impl Dialer {
    pub fn new(tls: Arc<ClientConfig>) -> Self {
        let resolver: Arc<Resolver> =
            Arc::new(|host, port| Box::pin(async move { Ok(tokio::net::lookup_host((host, port)).await?.collect()) }));
        Self { tls, mutual_tls: Vec::new(), connect_to: Vec::new(), private_networks: Vec::new(), resolver }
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
        let connecting = async {
            let tcp = connect_any(self.addresses(target).await?).await?;
            let Some(name) = &target.tls_name else { return Ok(Either::Left(tcp)) };
            let mutual =
                self.mutual_tls.iter().find(|(host, _)| host == name && target.chosen_by == ChosenBy::Operator);
            let config = mutual.map_or(&self.tls, |(_, config)| config).clone();
            let name =
                unbracket(name).to_owned().try_into().map_err(|error| DialError::Tls(io::Error::other(error)))?;
            let tls = TlsConnector::from(config).connect(name, tcp).await.map_err(DialError::Tls)?;
            Ok(Either::Right(Box::new(tls)))
        };
        timeout(OVERALL, connecting).await.or(Err(DialError::TimedOut))?
    }

    /// Resolves once and filters the result, so that DNS cannot change its answer between check and use.
    async fn addresses(&self, target: &Target) -> Result<Vec<SocketAddr>, DialError> {
        let (host, port, chosen_by) = match self.connect_to.iter().find(|to| to.from.covers(&target.host, target.port))
        {
            Some(to) => (&to.host, to.port, ChosenBy::Operator),
            None => (&target.host, target.port, target.chosen_by),
        };
        let mut addresses = match unbracket(host).parse::<IpAddr>() {
            Ok(address) => vec![SocketAddr::new(address, port)],
            Err(_) => (self.resolver)(host.clone(), port).await.map_err(DialError::Dns)?,
        };
        if chosen_by == ChosenBy::Peer && !addresses.is_empty() {
            let allowed = |ip: IpAddr| !is_private(ip) || self.private_networks.iter().any(|net| net.contains(&ip));
            addresses.retain(|address| allowed(address.ip().to_canonical()));
            if addresses.is_empty() {
                return Err(DialError::Private);
            }
        }
        Ok(addresses)
    }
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
        let mut dialer = Dialer::new(crate::http::client::tls::client(&[], None).unwrap());
        dialer.resolver = Arc::new(move |_, port| {
            Box::pin(async move { Ok(dns.iter().map(|ip| SocketAddr::new(ip.parse().unwrap(), port)).collect()) })
        });
        set(&mut dialer);
        match dialer.addresses(&Target { host: "peer.test".into(), port: 1, tls_name: None, chosen_by }).await {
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
