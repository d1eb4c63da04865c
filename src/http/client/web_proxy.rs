//! A site's own web proxy, where that is the only way out.

use std::io;
use std::net::IpAddr;
use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use http::{HeaderValue, StatusCode};
use ipnet::IpNet;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::dial::{DialError, Target, unbracket};
use super::stream::Stream;
use crate::files::Secret;
use crate::http::fields::MAX_HEAD;
use crate::matrix::names::split_server_name;

#[derive(Clone)]
pub struct WebProxy {
    pub target: Target,
    /// `USER:PASSWORD`.
    pub login: Option<Secret>,
    pub exceptions: Vec<NoProxy>,
}

impl WebProxy {
    pub fn is_for(&self, host: &str, port: u16) -> bool {
        !self.exceptions.iter().any(|exception| exception.covers(host, port))
    }

    pub fn authorization(&self) -> Option<HeaderValue> {
        HeaderValue::try_from(format!("Basic {}", STANDARD.encode(&*self.login.as_ref()?.get()))).ok()
    }

    /// After a 407: whether the login's file holds another than `shown`.
    pub fn has_new_login(&self, shown: Option<&str>) -> bool {
        self.login.as_ref().zip(shown).is_some_and(|(login, shown)| login.other_than(shown).is_some())
    }

    /// Asks for a tunnel on a connection to the web proxy.
    pub async fn tunnel(&self, stream: &mut Stream, host: &str, port: u16) -> Result<(), DialError> {
        let login =
            self.authorization().and_then(|login| Some(format!("Proxy-Authorization: {}\r\n", login.to_str().ok()?)));
        let request =
            format!("CONNECT {host}:{port} HTTP/1.1\r\nHost: {host}:{port}\r\n{}\r\n", login.unwrap_or_default());
        let asking = async {
            stream.write_all(request.as_bytes()).await?;
            stream.flush().await?;
            // Byte by byte, as a mail server's greeting may follow at once.
            let mut head = Vec::new();
            while !head.ends_with(b"\n\r\n") && !head.ends_with(b"\n\n") && head.len() < MAX_HEAD {
                head.push(stream.read_u8().await?);
            }
            let status = head.split(u8::is_ascii_whitespace).nth(1).filter(|_| head.starts_with(b"HTTP/1."));
            status
                .and_then(|status| StatusCode::from_bytes(status).ok())
                .ok_or(io::Error::other("it does not speak HTTP"))
        };
        match asking.await.map_err(|error| DialError::WebProxy(error.to_string()))? {
            status if status.is_success() => Ok(()),
            status => Err(DialError::TunnelRefused(status)),
        }
    }
}

/// Hosts that are reached directly.
#[derive(Clone, Debug)]
pub enum NoProxy {
    Everything,
    Network(IpNet),
    /// With all names below it.
    Domain(String, Option<u16>),
    /// This one alone.
    Host(String, u16),
}

impl NoProxy {
    fn covers(&self, host: &str, port: u16) -> bool {
        let host = host.trim_end_matches('.');
        match self {
            Self::Everything => true,
            Self::Network(network) => unbracket(host).parse::<IpAddr>().is_ok_and(|address| network.contains(&address)),
            Self::Domain(domain, only) => {
                only.is_none_or(|only| only == port)
                    && host.strip_suffix(domain).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
            }
            Self::Host(own, own_port) => (own.trim_end_matches('.'), *own_port) == (host, port),
        }
    }
}

impl FromStr for NoProxy {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim().to_ascii_lowercase();
        if text == "*" {
            return Ok(Self::Everything);
        }
        if let Ok(network) = text.parse().or_else(|_| unbracket(&text).parse::<IpAddr>().map(IpNet::from)) {
            return Ok(Self::Network(network));
        }
        let name = split_server_name(text.trim_start_matches(['*', '.']));
        let (domain, port) = name.ok_or("expected a host name, an IP address, a network such as 10.0.0.0/8, or *")?;
        Ok(Self::Domain(domain.trim_end_matches('.').into(), port))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_exception_covers_its_domain_or_network_and_nothing_that_only_looks_alike() {
        for (exception, covered, other) in [
            ("Klinik.test", "www.klinik.test", "uniklinik.test"),
            (".klinik.test", "klinik.test.", "klinik.test.example"),
            ("klinik.test:443", "klinik.test", "test"),
            ("10.0.0.0/8", "10.1.2.3", "110.1.2.3"),
            ("::1", "[::1]", "[::2]"),
        ] {
            let exception: NoProxy = exception.parse().unwrap();
            assert!(exception.covers(covered, 443) && !exception.covers(other, 443), "{exception:?}");
        }
        assert!(!"klinik.test:443".parse::<NoProxy>().unwrap().covers("klinik.test", 8448));
    }
}
