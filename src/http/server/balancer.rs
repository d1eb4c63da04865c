//! The client's address, as a load balancer in front of us tells it.

use std::future::poll_fn;
use std::net::IpAddr;

use bytes::Buf;
use http::HeaderMap;
use ipnet::IpNet;
use ppp::{HeaderResult, PartialResult, v1, v2};
use tokio::io::AsyncRead;
use tokio::time::{Instant, timeout_at};

use crate::http::Buffered;
use crate::telemetry::logs::warn_throttled;

/// A v2 header with a few extensions.
const MAX_HEADER: usize = 4096;

/// The networks whose word on a client's address counts.
#[derive(Default)]
pub struct Balancers {
    pub proxy_protocol_from: Vec<IpNet>,
    pub forwarded_for_from: Vec<IpNet>,
}

impl Balancers {
    /// Who is at the other end of a new connection from `peer`. `None` if it owes a PROXY header, and sends none.
    pub async fn caller<T: AsyncRead + Unpin>(
        &self,
        stream: &mut Buffered<T>,
        peer: IpAddr,
        deadline: Instant,
    ) -> Option<IpAddr> {
        if !self.proxy_protocol_from.iter().any(|network| network.contains(&peer)) {
            return Some(peer);
        }
        let caller = timeout_at(deadline, read_proxy_header(stream, peer)).await.ok().flatten();
        if caller.is_none() && !stream.buffer.is_empty() {
            warn_throttled!("a connection from --proxy-protocol-from began without a PROXY header");
        }
        caller
    }

    /// Whether `caller` is a balancer that names its clients in each request. They share its connections.
    pub fn speaks_for_others(&self, caller: IpAddr) -> bool {
        self.forwarded_for_from.iter().any(|network| network.contains(&caller))
    }

    /// The last address in `X-Forwarded-For` that is not a balancer's. All before it is the client's own claim.
    pub fn client(&self, headers: &HeaderMap, caller: IpAddr) -> IpAddr {
        let lines = headers.get_all("x-forwarded-for").iter().rev();
        let mut hops = lines.flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b','));
        let mut client = caller;
        while self.speaks_for_others(client)
            && let Some(hop) = hops.next().and_then(|hop| str::from_utf8(hop.trim_ascii()).ok())
            && let Ok(address) = hop.parse().or_else(|_| hop.parse::<std::net::SocketAddr>().map(|socket| socket.ip()))
        {
            client = address.to_canonical();
        }
        client
    }
}

/// Consumes a PROXY protocol header. One without an address, as a health check sends, stands for `peer` itself.
async fn read_proxy_header<T: AsyncRead + Unpin>(stream: &mut Buffered<T>, peer: IpAddr) -> Option<IpAddr> {
    while stream.buffer.len() < MAX_HEADER && poll_fn(|cx| stream.poll_fill(cx, MAX_HEADER)).await.ok()? {
        let (length, client) = match HeaderResult::parse(&stream.buffer) {
            HeaderResult::V1(Ok(header)) => match header.addresses {
                v1::Addresses::Tcp4(addresses) => (header.header.len(), addresses.source_address.into()),
                v1::Addresses::Tcp6(addresses) => (header.header.len(), addresses.source_address.into()),
                v1::Addresses::Unknown => (header.header.len(), peer),
            },
            HeaderResult::V2(Ok(header)) => match (header.command, header.addresses) {
                (v2::Command::Proxy, v2::Addresses::IPv4(addresses)) => (header.len(), addresses.source_address.into()),
                (v2::Command::Proxy, v2::Addresses::IPv6(addresses)) => (header.len(), addresses.source_address.into()),
                _ => (header.len(), peer),
            },
            // ppp takes some halves of a v1 line for errors.
            partial
                if partial.is_incomplete() || (stream.buffer.starts_with(b"P") && !stream.buffer.contains(&b'\n')) =>
            {
                continue;
            }
            _ => return None,
        };
        stream.buffer.advance(length);
        return Some(IpAddr::to_canonical(&client));
    }
    None
}

#[cfg(test)]
mod tests {
    use tokio::io::AsyncReadExt;

    use super::*;

    const PEER: IpAddr = IpAddr::V4(std::net::Ipv4Addr::new(10, 0, 0, 1));

    #[tokio::test]
    async fn a_proxy_header_is_read_wherever_it_is_split() {
        let v2 = b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x0c\xc0\0\x02\x07\x0a\0\0\x02\0\x01\0\x02";
        for header in [&b"PROXY TCP4 192.0.2.7 10.0.0.2 1 2\r\n"[..], v2] {
            let wire = [header, b"\x16\xff"].concat();
            for split in 1..header.len() {
                let mut stream = Buffered::new(AsyncReadExt::chain(&wire[..split], &wire[split..]));
                assert_eq!(read_proxy_header(&mut stream, PEER).await, "192.0.2.7".parse().ok(), "{split}");
                assert_eq!(stream.buffer, &b"\x16\xff"[..]);
            }
        }
        assert_eq!(read_proxy_header(&mut Buffered::new(&b"\x16\x03\x01 hello"[..]), PEER).await, None);
    }

    #[test]
    fn forwarded_addresses_count_only_from_a_balancer() {
        let client = |line: &str, trusted: &str| {
            let headers = [("x-forwarded-for".parse().unwrap(), line.parse().unwrap())].into_iter().collect();
            let balancers = Balancers { forwarded_for_from: vec![trusted.parse().unwrap()], ..Balancers::default() };
            balancers.client(&headers, PEER).to_string()
        };
        assert_eq!(client("1.1.1.1, 192.0.2.7, 10.0.0.9", "10.0.0.0/24"), "192.0.2.7");
        assert_eq!(client("192.0.2.7", "10.0.1.0/24"), "10.0.0.1");
        assert_eq!(client("192.0.2.7, junk", "10.0.0.0/24"), "10.0.0.1");
    }
}
