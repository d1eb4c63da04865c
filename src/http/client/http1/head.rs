//! A request's head to bytes, and a response's head from bytes. No I/O.

use std::mem::MaybeUninit;

use bytes::{Buf, Bytes, BytesMut};
use http::header::{CONNECTION, CONTENT_LENGTH, EXPECT, TRANSFER_ENCODING};
use http::{HeaderName, HeaderValue, Response, StatusCode};

use super::framing::Decoder;
use super::sender::COPIED;
use crate::http::fields::{self, MAX_HEAD, MAX_HEADERS, decimal, is_bodiless, is_hop_by_hop};

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
#[error("its answer is malformed: {0}")]
pub struct Malformed(&'static str);

const TOO_LARGE: Malformed = Malformed("the head is too large");

/// A parsed head. Its hop-by-hop fields are gone.
pub struct Head {
    pub response: Response<()>,
    pub body: Decoder,
    pub keep_alive: bool,
}

/// Remembers how far a head was searched, so that one that trickles in is not parsed again for every byte.
#[derive(Default)]
pub struct HeadParser {
    searched: usize,
}

impl HeadParser {
    pub fn parse(&mut self, buffer: &mut BytesMut, to_head: bool) -> Result<Option<Head>, Malformed> {
        let searched = std::mem::replace(&mut self.searched, buffer.len());
        let fresh = buffer.get(searched.saturating_sub(2)..).unwrap_or_default();
        let has_blank_line = || fresh.windows(2).any(|pair| matches!(pair, b"\n\n" | b"\n\r"));
        let incomplete = if buffer.len() > MAX_HEAD { Err(TOO_LARGE) } else { Ok(None) };
        if buffer.is_empty() || (searched > 0 && !has_blank_line()) {
            return incomplete;
        }
        let mut fields = [const { MaybeUninit::uninit() }; MAX_HEADERS];
        let mut parsed = httparse::Response::new(&mut []);
        let length = match httparse::ParserConfig::default().parse_response_with_uninit_headers(
            &mut parsed,
            buffer,
            &mut fields,
        ) {
            Ok(httparse::Status::Complete(length @ ..=MAX_HEAD)) => length,
            Ok(httparse::Status::Partial) => return incomplete,
            Ok(_) | Err(httparse::Error::TooManyHeaders) => return Err(TOO_LARGE),
            Err(_) => return Err(Malformed("the head")),
        };
        let head = read(&parsed, &buffer[..length], to_head)?;
        buffer.advance(length);
        self.searched = 0;
        Ok(Some(head))
    }
}

fn read(parsed: &httparse::Response<'_, '_>, original: &[u8], to_head: bool) -> Result<Head, Malformed> {
    // The fields share a copy, so that none of them pins the large read buffer.
    let copy = Bytes::copy_from_slice(original);
    let share = |part: &[u8]| match part.first().and_then(|first| original.element_offset(first)) {
        Some(start) => copy.slice(start..start + part.len()),
        None => Bytes::new(),
    };
    let status = StatusCode::from_u16(parsed.code.unwrap_or(0)).or(Err(Malformed("the status")))?;
    let (mut response, is_modern) = (Response::new(()), parsed.version == Some(1));
    *response.status_mut() = status;
    let headers = response.headers_mut();
    headers.reserve(parsed.headers.len());
    let (mut body, mut has_options) = (None, false);
    for field in &*parsed.headers {
        let name = HeaderName::from_bytes(field.name.as_bytes()).or(Err(Malformed("a field name")))?;
        let framing = match name {
            CONTENT_LENGTH => Some(Decoder::Length(decimal(field.value).ok_or(Malformed("Content-Length"))?)),
            TRANSFER_ENCODING if is_modern && field.value.eq_ignore_ascii_case(b"chunked") => Some(Decoder::ChunkSize),
            TRANSFER_ENCODING => return Err(Malformed("Transfer-Encoding")),
            _ => None,
        };
        if framing.is_some() && std::mem::replace(&mut body, framing).is_some() {
            return Err(Malformed("more than one of Content-Length and Transfer-Encoding"));
        }
        let is_option = name == CONNECTION && !field.value.eq_ignore_ascii_case(b"keep-alive");
        has_options |= is_option;
        if is_option || !is_hop_by_hop(&name) {
            headers
                .append(name, HeaderValue::from_maybe_shared(share(field.value)).or(Err(Malformed("a field value")))?);
        }
    }
    let closes = has_options && fields::remove_connection_options(headers);
    let body = if to_head || is_bodiless(status) { Decoder::DONE } else { body.unwrap_or(Decoder::UntilClose) };
    Ok(Head { response, body, keep_alive: is_modern && !closes && body != Decoder::UntilClose })
}

/// How a head announces its body.
#[derive(Clone, Copy, PartialEq)]
pub enum Announce {
    Length(u64),
    Chunked,
    Nothing,
}

/// What a web proxy needs in a request that it is to pass on in plain HTTP.
pub struct ForWebProxy {
    pub origin: String,
    pub login: Option<HeaderValue>,
}

pub fn write_request(request: &http::request::Parts, body: Announce, proxy: Option<&ForWebProxy>) -> BytesMut {
    let (origin, path, query) = (proxy.map_or("", |proxy| &proxy.origin), request.uri.path(), request.uri.query());
    let line =
        [request.method.as_str(), " ", origin, path, query.map_or("", |_| "?"), query.unwrap_or(""), " HTTP/1.1\r\n"];
    // With room for a small body, which goes out in the same write.
    let room = if let Announce::Length(length) = body { COPIED.min(length as usize) } else { 0 };
    let mut head = BytesMut::with_capacity(1024 + room);
    line.iter().for_each(|part| head.extend_from_slice(part.as_bytes()));
    let mut field = |name: &str, value: &[u8]| {
        head.extend_from_slice(name.as_bytes());
        head.extend_from_slice(b": ");
        head.extend_from_slice(value);
        head.extend_from_slice(b"\r\n");
    };
    for (name, value) in &request.headers {
        if !matches!(*name, CONTENT_LENGTH | EXPECT) && !is_hop_by_hop(name) {
            field(name.as_str(), value.as_bytes());
        }
    }
    if let Some(login) = proxy.and_then(|proxy| proxy.login.as_ref()) {
        field("proxy-authorization", login.as_bytes());
    }
    match body {
        Announce::Length(length) => field("content-length", HeaderValue::from(length).as_bytes()),
        Announce::Chunked => field("transfer-encoding", b"chunked"),
        Announce::Nothing => {}
    }
    head.extend_from_slice(b"\r\n");
    head
}
