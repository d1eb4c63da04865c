//! Request and response heads: from bytes to `http`'s types and back. No I/O.

use std::mem::MaybeUninit;

use bytes::{Buf, Bytes, BytesMut};
use http::header::{CONNECTION, CONTENT_LENGTH, EXPECT, HOST, TE, TRAILER, TRANSFER_ENCODING, UPGRADE};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Request, Response, StatusCode, Uri, Version};

use super::framing::Decoder;

pub const MAX_HEAD: usize = 64 * 1024;
pub const MAX_HEADERS: usize = 128;

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum HeadError {
    #[error("The head may have {MAX_HEAD} bytes and {MAX_HEADERS} fields at most")]
    TooLarge,
    #[error("Malformed HTTP: {0}")]
    Malformed(&'static str),
}

/// A parsed head. Its hop-by-hop fields are gone.
pub struct Head<M> {
    pub message: M,
    pub body: Decoder,
    pub keep_alive: bool,
}

/// Remembers how far a head was searched, so that one that trickles in is not parsed again for every byte.
#[derive(Default)]
pub struct HeadParser {
    searched: usize,
}

impl HeadParser {
    pub fn request(&mut self, buffer: &mut BytesMut) -> Result<Option<Head<Request<()>>>, HeadError> {
        if !self.may_be_complete(buffer)? {
            return Ok(None);
        }
        let mut fields = [const { MaybeUninit::uninit() }; MAX_HEADERS];
        let mut parsed = httparse::Request::new(&mut []);
        let Some(raw) = complete(parsed.parse_with_uninit_headers(buffer, &mut fields), buffer)? else {
            return Ok(None);
        };
        let target = parsed.path.filter(|target| !target.contains('#')).ok_or(HeadError::Malformed("the target"))?;
        let mut request = Request::new(());
        *request.method_mut() =
            Method::from_bytes(parsed.method.unwrap_or("").as_bytes()).or(Err(HeadError::Malformed("the method")))?;
        *request.uri_mut() = Uri::from_maybe_shared(share(&raw, buffer, target.as_bytes()))
            .ok()
            .or_else(|| with_query_escaped(target))
            .ok_or(HeadError::Malformed("the target"))?;
        let is_modern = parsed.version == Some(1);
        *request.version_mut() = if is_modern { Version::HTTP_11 } else { Version::HTTP_10 };
        let (body, keep_alive) = read_fields(&raw, buffer, parsed.headers, is_modern, request.headers_mut())?;
        if request.headers().get_all(HOST).iter().nth(1).is_some() {
            return Err(HeadError::Malformed("more than one Host"));
        }
        buffer.advance(raw.len());
        self.searched = 0;
        Ok(Some(Head { message: request, body: body.unwrap_or(Decoder::DONE), keep_alive }))
    }

    pub fn response(&mut self, buffer: &mut BytesMut, to_head: bool) -> Result<Option<Head<Response<()>>>, HeadError> {
        if !self.may_be_complete(buffer)? {
            return Ok(None);
        }
        let mut fields = [const { MaybeUninit::uninit() }; MAX_HEADERS];
        let mut parsed = httparse::Response::new(&mut []);
        let outcome =
            httparse::ParserConfig::default().parse_response_with_uninit_headers(&mut parsed, buffer, &mut fields);
        let Some(raw) = complete(outcome, buffer)? else { return Ok(None) };
        let status = StatusCode::from_u16(parsed.code.unwrap_or(0)).or(Err(HeadError::Malformed("the status")))?;
        let mut response = Response::new(());
        *response.status_mut() = status;
        let is_modern = parsed.version == Some(1);
        let (body, keep_alive) = read_fields(&raw, buffer, parsed.headers, is_modern, response.headers_mut())?;
        let body = if to_head || is_bodiless(status) { Decoder::DONE } else { body.unwrap_or(Decoder::UntilClose) };
        buffer.advance(raw.len());
        self.searched = 0;
        Ok(Some(Head { message: response, body, keep_alive: keep_alive && body != Decoder::UntilClose }))
    }

    fn may_be_complete(&mut self, buffer: &[u8]) -> Result<bool, HeadError> {
        let searched = std::mem::replace(&mut self.searched, buffer.len());
        let fresh = buffer.get(searched.saturating_sub(2)..).unwrap_or_default();
        let has_blank_line = || fresh.windows(2).any(|pair| matches!(pair, b"\n\n" | b"\n\r"));
        match !buffer.is_empty() && (searched == 0 || has_blank_line()) {
            false if buffer.len() > MAX_HEAD => Err(HeadError::TooLarge),
            maybe => Ok(maybe),
        }
    }
}

/// Scripts send a sync filter's JSON unescaped, and homeservers take it. `Uri` does not.
fn with_query_escaped(target: &str) -> Option<Uri> {
    let (path, query) = target.split_once('?')?;
    format!("{path}?{}", query.replace('"', "%22").replace('<', "%3C").replace('>', "%3E")).parse().ok()
}

/// A copy of the head for its fields to share, so that none of them pins the large read buffer.
fn complete(outcome: httparse::Result<usize>, buffer: &[u8]) -> Result<Option<Bytes>, HeadError> {
    match outcome {
        Ok(httparse::Status::Complete(length)) if length <= MAX_HEAD => {
            Ok(Some(Bytes::copy_from_slice(&buffer[..length])))
        }
        Ok(httparse::Status::Partial) if buffer.len() <= MAX_HEAD => Ok(None),
        Ok(_) | Err(httparse::Error::TooManyHeaders) => Err(HeadError::TooLarge),
        Err(_) => Err(HeadError::Malformed("the head")),
    }
}

/// The part of `copy` that `part` is of `original`.
fn share(copy: &Bytes, original: &[u8], part: &[u8]) -> Bytes {
    match part.first().and_then(|first| original.element_offset(first)) {
        Some(start) => copy.slice(start..start + part.len()),
        None => Bytes::new(),
    }
}

/// Fills `headers`, and returns the framing and whether the connection stays open.
fn read_fields(
    copy: &Bytes,
    original: &[u8],
    fields: &[httparse::Header<'_>],
    is_modern: bool,
    headers: &mut HeaderMap,
) -> Result<(Option<Decoder>, bool), HeadError> {
    // With room for the forwarding headers.
    headers.reserve(fields.len() + 2);
    let (mut body, mut keep_alive, mut hop_by_hop) = (None, is_modern, Vec::new());
    for field in fields {
        let name = HeaderName::from_bytes(field.name.as_bytes()).or(Err(HeadError::Malformed("a field name")))?;
        let framing = match name {
            CONTENT_LENGTH => {
                Some(Decoder::Length(decimal(field.value).ok_or(HeadError::Malformed("Content-Length"))?))
            }
            TRANSFER_ENCODING if is_modern && field.value.eq_ignore_ascii_case(b"chunked") => Some(Decoder::ChunkSize),
            TRANSFER_ENCODING => return Err(HeadError::Malformed("Transfer-Encoding")),
            CONNECTION => {
                for option in field.value.split(|byte| *byte == b',').map(<[u8]>::trim_ascii) {
                    if option.eq_ignore_ascii_case(b"close") {
                        keep_alive = false;
                    } else if !option.eq_ignore_ascii_case(b"keep-alive") {
                        hop_by_hop.extend(HeaderName::from_bytes(option));
                    }
                }
                None
            }
            _ => None,
        };
        if framing.is_some() && std::mem::replace(&mut body, framing).is_some() {
            return Err(HeadError::Malformed("more than one of Content-Length and Transfer-Encoding"));
        }
        if !is_hop_by_hop(&name) {
            let value = HeaderValue::from_maybe_shared(share(copy, original, field.value));
            headers.append(name, value.or(Err(HeadError::Malformed("a field value")))?);
        }
    }
    for name in hop_by_hop.into_iter().filter(|name| name != HOST) {
        headers.remove(name);
    }
    Ok((body, keep_alive))
}

fn decimal(digits: &[u8]) -> Option<u64> {
    digits.iter().all(u8::is_ascii_digit).then(|| str::from_utf8(digits).ok()?.parse().ok())?
}

fn is_hop_by_hop(name: &HeaderName) -> bool {
    matches!(*name, CONNECTION | TRANSFER_ENCODING | TE | TRAILER | UPGRADE)
        || matches!(name.as_str(), "keep-alive" | "proxy-connection" | "proxy-authorization" | "proxy-authenticate")
}

pub fn is_bodiless(status: StatusCode) -> bool {
    status.is_informational() || matches!(status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED)
}

/// How a head announces its body.
#[derive(Clone, Copy, PartialEq)]
pub enum Announce {
    Length(u64),
    Chunked,
    Nothing,
}

pub fn write_request(request: &http::request::Parts, body: Announce) -> BytesMut {
    let (path, query) = (request.uri.path(), request.uri.query());
    let line = [request.method.as_str(), " ", path, query.map_or("", |_| "?"), query.unwrap_or(""), " HTTP/1.1\r\n"];
    let mut head = write(&line, &request.headers, body);
    head.extend_from_slice(b"\r\n");
    head
}

pub fn write_response(response: &http::response::Parts, body: Announce, keep_alive: bool) -> BytesMut {
    let line = ["HTTP/1.1 ", response.status.as_str(), " ", response.status.canonical_reason().unwrap_or(""), "\r\n"];
    let mut head = write(&line, &response.headers, body);
    head.extend_from_slice(if keep_alive { b"\r\n" } else { b"connection: close\r\n\r\n" });
    head
}

fn write(line: &[&str], headers: &HeaderMap, body: Announce) -> BytesMut {
    // With room for a small body, which goes out in the same write.
    let mut head =
        BytesMut::with_capacity(1024 + if let Announce::Length(length @ ..4096) = body { length as usize } else { 0 });
    line.iter().for_each(|part| head.extend_from_slice(part.as_bytes()));
    let mut field = |name: &str, value: &[u8]| {
        head.extend_from_slice(name.as_bytes());
        head.extend_from_slice(b": ");
        head.extend_from_slice(value);
        head.extend_from_slice(b"\r\n");
    };
    for (name, value) in headers {
        if !matches!(*name, CONTENT_LENGTH | EXPECT) && !is_hop_by_hop(name) {
            field(name.as_str(), value.as_bytes());
        }
    }
    match body {
        Announce::Length(length) => field("content-length", HeaderValue::from(length).as_bytes()),
        Announce::Chunked => field("transfer-encoding", b"chunked"),
        Announce::Nothing => {}
    }
    head
}

/// For a message that we did not frame ourselves: an h2 request, or a response to `HEAD`.
pub fn declared_length(headers: &HeaderMap) -> Option<u64> {
    decimal(headers.get(CONTENT_LENGTH)?.as_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn request(wire: &str) -> Result<Option<Head<Request<()>>>, HeadError> {
        HeadParser::default().request(&mut wire.into())
    }

    #[test]
    fn a_head_with_two_framings_is_refused() {
        for fields in [
            "Content-Length: 1\r\nTransfer-Encoding: chunked",
            "Content-Length: 1\r\nContent-Length: 1",
            "Content-Length: +1",
            "Content-Length: 1, 1",
            "Content-Length : 1",
            "Transfer-Encoding: gzip, chunked",
            "X: a\r\n Content-Length: 1",
            "Host: a\r\nHost: b",
        ] {
            assert!(
                matches!(request(&format!("POST / HTTP/1.1\r\n{fields}\r\n\r\n")), Err(HeadError::Malformed(_))),
                "{fields}"
            );
        }
    }

    #[test]
    fn hop_by_hop_fields_go_and_the_target_stays() {
        let wire =
            "GET /a%2fb?c=%2F+d HTTP/1.1\r\nHost: h:1\r\nConnection: close, X-Hop, Host\r\nX-Hop: 1\r\nTE: x\r\n\r\n";
        let head = request(wire).unwrap().unwrap();
        assert!(!head.keep_alive);
        let written = write_request(&head.message.into_parts().0, Announce::Nothing);
        assert_eq!(written, "GET /a%2fb?c=%2F+d HTTP/1.1\r\nhost: h:1\r\n\r\n");
    }

    #[test]
    fn a_query_may_hold_unescaped_json() {
        let head = request("GET /sync?filter={\"a\":1} HTTP/1.1\r\n\r\n").unwrap().unwrap();
        assert_eq!(head.message.uri(), "/sync?filter={%22a%22:1}");
    }

    #[test]
    fn a_head_may_arrive_byte_by_byte() {
        let (mut parser, mut buffer) = (HeadParser::default(), BytesMut::new());
        let wire = b"\r\nGET / HTTP/1.1\r\nA: b\r\n\r\n";
        let done = wire.iter().position(|byte| {
            buffer.extend_from_slice(&[*byte]);
            parser.request(&mut buffer).unwrap().is_some()
        });
        assert_eq!(done, Some(wire.len() - 1));
    }

    #[test]
    fn a_head_is_bounded() {
        for fields in ["a: b\r\n".repeat(MAX_HEADERS + 1), format!("a: {}", "b".repeat(MAX_HEAD))] {
            assert_eq!(request(&format!("GET / HTTP/1.1\r\n{fields}")).err(), Some(HeadError::TooLarge));
        }
    }
}
