//! Our forwarding client, held against hyper's.

use bytes::Bytes;
use http::{HeaderMap, Request, StatusCode};
use http_body_util::{BodyExt, Empty};
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncReadExt, AsyncWriteExt, duplex};

use crate::http::client::http1::{Outgoing, into_response};
use crate::http::{Body, Buffered};

/// A response with its body, or `None` if any of it was refused.
type Reading = Option<(StatusCode, HeaderMap, Bytes)>;

/// A response reads the same however it is split. What we take, hyper takes too and reads alike.
pub fn http1(wire: &[u8]) {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    for method in ["GET", "HEAD"] {
        let whole = runtime.block_on(ours(method, wire, wire.len().max(1)));
        assert_eq!(runtime.block_on(ours(method, wire, 1)), whole);
        let Some((status, fields, body)) = whole else { continue };
        let (their_status, their_fields, their_body) =
            runtime.block_on(hypers(method, wire)).unwrap_or_else(|| panic!("hyper refuses it"));
        assert_eq!((status, body), (their_status, their_body));
        // We have dropped the hop-by-hop fields.
        for name in fields.keys() {
            assert_eq!(fields.get_all(name), their_fields.get_all(name));
        }
    }
}

pub async fn ours(method: &str, wire: &[u8], piece: usize) -> Reading {
    let (near, mut far) = duplex(piece);
    let reading = async {
        let mut stream = Buffered::new(tokio::io::join(near, tokio::io::sink()));
        let request = Request::builder().method(method).body(Body::default()).unwrap();
        let head = Outgoing::new(request, None).exchange(&mut stream).await.ok()?;
        let (head, body) = into_response(head, stream, drop).into_parts();
        Some((head.status, head.headers, body.collect(u64::MAX).await.ok()?))
    };
    tokio::join!(reading, async move { far.write_all(wire).await }).0
}

async fn hypers(method: &str, wire: &[u8]) -> Reading {
    let (near, mut far) = duplex(1 << 20);
    let mut builder = hyper::client::conn::http1::Builder::new();
    let (mut sender, connection) = builder.max_headers(128).handshake(TokioIo::new(near)).await.unwrap();
    let reading = async move {
        let request = Request::builder().method(method).body(Empty::<Bytes>::new()).unwrap();
        let (head, body) = sender.send_request(request).await.ok()?.into_parts();
        Some((head.status, head.headers, body.collect().await.ok()?.to_bytes()))
    };
    let answering = async move {
        far.read_u8().await?;
        far.write_all(wire).await
    };
    tokio::join!(reading, connection, answering).0
}
