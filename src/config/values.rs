//! The values of flags. Each parser forgives a harmless slip, and says what it expected otherwise.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use ipnet::IpNet;

use crate::clock::DAY;
pub use crate::http::client::{BaseUrl, web_url as url};
use crate::matrix::path::has_dot_segment;

/// May be zero.
pub fn delay(text: &str) -> Result<Duration, &'static str> {
    let duration =
        humantime::parse_duration(text.trim()).or(Err("expected a number with a unit, such as 90s, 1h or 72h"))?;
    if duration > DAY * 3650 { Err("expected ten years at most") } else { Ok(duration) }
}

pub fn interval(text: &str) -> Result<Duration, &'static str> {
    Some(delay(text)?).filter(|duration| !duration.is_zero()).ok_or("expected more than zero")
}

pub fn size(text: &str) -> Result<u64, &'static str> {
    let text = text.trim();
    // Synapse and nginx read 100M as 100 MiB.
    let binary = if text.ends_with(['K', 'M', 'G', 'k', 'm', 'g']) { "iB" } else { "" };
    let size = format!("{text}{binary}").parse::<bytesize::ByteSize>();
    size.map(|size| size.as_u64()).or(Err("expected bytes, or a size such as 100MiB"))
}

pub fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let text = match text.trim().split_once(':') {
        Some(("", port)) => format!("0.0.0.0:{port}"),
        Some(("localhost", port)) => format!("127.0.0.1:{port}"),
        _ => text.trim().to_owned(),
    };
    text.parse().or(Err("expected an IP address and a port, such as 127.0.0.1:8448 or [::]:8448"))
}

pub fn network(text: &str) -> Result<IpNet, &'static str> {
    let text = text.trim();
    let network = text.parse().or_else(|_| text.parse::<IpAddr>().map(IpNet::from));
    network.or(Err("expected an IP address or a network, such as 10.0.0.0/24"))
}

pub fn path_prefix(text: &str) -> Result<String, &'static str> {
    let text = text.trim();
    let is_plain = text.starts_with('/') && !text.contains(['?', '#', '*', ' ']) && !has_dot_segment(text);
    let prefix = Some(text.trim_end_matches('/')).filter(|prefix| !prefix.is_empty()).unwrap_or("/");
    is_plain.then(|| prefix.to_owned()).ok_or("expected a path such as /_synapse/admin, without wildcards")
}

pub fn email(text: &str) -> Result<String, &'static str> {
    let text = text.trim();
    let address = text.strip_prefix("mailto:").unwrap_or(text).parse::<lettre::Address>();
    address.map(|address| address.to_string()).or(Err("expected an e-mail address, such as help@praxis.example"))
}

pub fn user(text: &str) -> Result<crate::matrix::names::UserId, &'static str> {
    crate::matrix::names::UserId::parse(text.trim()).ok_or("expected a user id, such as @admin:praxis.example")
}

pub fn line(text: &str) -> Result<String, &'static str> {
    let text = text.trim();
    let fits = (1..=256).contains(&text.chars().count()) && !text.contains(char::is_control);
    fits.then(|| text.to_owned()).ok_or("expected one line of 256 characters at most")
}

pub fn oid(text: &str) -> Result<String, &'static str> {
    let text = text.trim();
    let is_oid = text.len() <= 64 && text.contains('.') && text.split('.').all(|arc| arc.parse::<u32>().is_ok());
    is_oid.then(|| text.to_owned()).ok_or("expected an OID, such as 1.2.276.0.76.4.50")
}

pub fn word(text: &str) -> Result<String, &'static str> {
    let word = text.trim();
    (!word.is_empty() && !word.contains(','))
        .then(|| word.to_owned())
        .ok_or("expected one value, neither empty nor with a comma")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_loses_its_trailing_slash_and_capitals() {
        let url: BaseUrl = " https://HS.Praxis.test:8448/ ".parse().unwrap();
        assert_eq!(url.join("/x"), "https://hs.praxis.test:8448/x");
        for bad in ["hs.test:8008", "ftp://hs.test", "https://u:p@hs.test", "https://hs.test/?a"] {
            assert!(bad.parse::<BaseUrl>().is_err(), "{bad}");
        }
    }

    #[test]
    fn sizes_read_as_the_homeserver_reads_them() {
        assert_eq!(["100M", "100 MiB", "104857600"].map(size), [Ok(100 << 20); 3]);
        assert_eq!(size("1MB"), Ok(1_000_000));
    }

    #[test]
    fn a_duration_needs_its_unit() {
        assert!(interval("90").is_err() && interval("0s").is_err() && interval("9999999y").is_err());
        assert_eq!(delay("0s"), Ok(Duration::ZERO));
    }
}
