//! What HTTP says about header fields, whichever version carries them.

use http::header::{CONNECTION, CONTENT_LENGTH, HOST, TE, TRAILER, TRANSFER_ENCODING, UPGRADE};
use http::request::Parts;
use http::{HeaderMap, HeaderName, HeaderValue, StatusCode};

pub const MAX_HEAD: usize = 64 * 1024;
pub const MAX_HEADERS: usize = 128;

/// Removes `Connection` and the fields that it names. Returns whether it says `close`.
pub fn remove_connection_options(headers: &mut HeaderMap) -> bool {
    let http::header::Entry::Occupied(lines) = headers.entry(CONNECTION) else { return false };
    let lines: Vec<_> = lines.remove_entry_mult().1.collect();
    let mut closes = false;
    for option in lines.iter().flat_map(|line| line.as_bytes().split(|byte| *byte == b',')).map(<[u8]>::trim_ascii) {
        if option.eq_ignore_ascii_case(b"close") {
            closes = true;
        } else if !option.eq_ignore_ascii_case(b"keep-alive")
            && let Ok(name) = HeaderName::from_bytes(option)
            && !matches!(name, HOST | TRANSFER_ENCODING)
        {
            headers.remove(name);
        }
    }
    closes
}

/// An absolute target, as h2 always has, overrides `Host`.
pub fn host_from_target(head: &mut Parts) {
    let host = head.uri.authority().and_then(|authority| authority.as_str().rsplit('@').next());
    if let Some(host) = host.and_then(|host| HeaderValue::from_str(host).ok()) {
        head.headers.insert(HOST, host);
    }
}

pub fn is_bodiless(status: StatusCode) -> bool {
    status.is_informational() || matches!(status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED)
}

/// For a message whose framing does not tell.
pub fn declared_length(headers: &HeaderMap) -> Option<u64> {
    decimal(headers.get(CONTENT_LENGTH)?.as_bytes())
}

pub fn decimal(digits: &[u8]) -> Option<u64> {
    digits.iter().all(u8::is_ascii_digit).then(|| str::from_utf8(digits).ok()?.parse().ok())?
}

pub fn is_hop_by_hop(name: &HeaderName) -> bool {
    matches!(*name, CONNECTION | TRANSFER_ENCODING | TE | TRAILER | UPGRADE)
        || matches!(name.as_str(), "keep-alive" | "proxy-connection" | "proxy-authorization" | "proxy-authenticate")
}
