//! A connection must behave the same whether or not hyper is set aside on the way. Time is paused, and so exact.

use std::cell::RefCell;

use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};
use tokio::time::sleep;

use super::*;

const LONG: Duration = Duration::from_secs(30);
const SLOW: &str = "GET /slow HTTP/1.1\r\nHost: a\r\n\r\n";
const QUICK: &str = "GET /quick HTTP/1.1\r\nHost: a\r\n\r\n";

/// Answers with the target and the body. `/slow` waits first, and `/deaf` also drops its body unread.
#[derive(Default)]
struct Echo(RefCell<Vec<String>>);

impl Handler for Echo {
    async fn handle(&self, request: Request<Body>) -> Response<Body> {
        let (target, body) = (request.uri().to_string(), request.into_body());
        self.0.borrow_mut().push(target.clone());
        let body =
            if target == "/deaf" { (drop(body), Default::default()).1 } else { body.collect(1 << 20).await.unwrap() };
        if matches!(target.as_str(), "/slow" | "/deaf") {
            sleep(LONG).await;
        }
        let padding = " ".repeat(if target == "/large" { 100_000 } else { 0 });
        Response::new(Body::Full(format!("{padding}<{target}{}>", String::from_utf8_lossy(&body)).into()))
    }
}

/// What the client reads until the end, and the targets that the handler saw.
async fn converse(client: impl AsyncFnOnce(&mut DuplexStream, &CancellationToken)) -> (String, Vec<String>) {
    let ((mut near, far), echo, drain) = (duplex(1024), Echo::default(), CancellationToken::new());
    let talk = async {
        client(&mut near, &drain).await;
        let mut all = String::new();
        near.read_to_string(&mut all).await.unwrap();
        all
    };
    let serving = async { drop(serve(Box::new(Buffered::new(far)), &echo, Instant::now() + LONG, &drain).await) };
    (tokio::join!(talk, serving).0, echo.0.take())
}

async fn send(stream: &mut DuplexStream, text: &str) {
    stream.write_all(text.as_bytes()).await.unwrap();
}

fn echoes(read: &str) -> Vec<&str> {
    read.split('<').skip(1).filter_map(|rest| rest.split('>').next()).collect()
}

#[tokio::test(start_paused = true)]
async fn pipelined_requests_are_answered_in_order_wherever_the_client_pauses() {
    let chunked = "PUT /slow HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nch\r\n0\r\n\r\n";
    let sized = "PUT /slow HTTP/1.1\r\nHost: a\r\nContent-Length: 7\r\n\r\n?\"\r\n\r\nx";
    let wire = [SLOW, sized, QUICK, "\r\n", chunked, SLOW, QUICK].concat();
    for (at, pause) in (0..wire.len()).flat_map(|at| [(at, REST_AFTER * 5), (at, LONG / 2)]) {
        let (read, seen) = converse(async |stream, _| {
            send(stream, &wire[..at]).await;
            sleep(pause).await;
            send(stream, &wire[at..]).await;
        })
        .await;
        assert_eq!(echoes(&read), ["/slow", "/slow?\"\r\n\r\nx", "/quick", "/slowch", "/slow", "/quick"], "at {at}");
        assert_eq!(seen.len(), 6);
    }
}

#[tokio::test(start_paused = true)]
async fn output_that_the_client_has_not_taken_is_kept() {
    let (read, _) = converse(async |stream, _| {
        send(stream, &["GET /large HTTP/1.1\r\nHost: a\r\n\r\n", SLOW].concat()).await;
        sleep(LONG * 2).await;
    })
    .await;
    assert!(read.contains(&format!("{}</large>", " ".repeat(100_000))));
    assert_eq!(echoes(&read), ["/large", "/slow"]);
}

#[tokio::test(start_paused = true)]
async fn a_body_that_is_dropped_never_becomes_a_request() {
    for at in 0..=QUICK.len() {
        let (read, seen) = converse(async |stream, _| {
            let head = format!("PUT /deaf HTTP/1.1\r\nHost: a\r\nContent-Length: {}\r\n\r\n", QUICK.len());
            send(stream, &[&head, &QUICK[..at]].concat()).await;
            sleep(LONG / 2).await;
            send(stream, &QUICK[at..]).await;
        })
        .await;
        assert_eq!((echoes(&read), seen), (vec!["/deaf"], vec!["/deaf".to_owned()]), "at {at}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_hang_up_ends_the_wait() {
    let began = Instant::now();
    let (read, _) = converse(async |stream, _| {
        send(stream, SLOW).await;
        sleep(LONG / 2).await;
        stream.shutdown().await.unwrap();
    })
    .await;
    assert_eq!((read.as_str(), began.elapsed()), ("", LONG / 2));
}

#[tokio::test(start_paused = true)]
async fn a_drain_lets_the_waiting_request_finish_and_no_further_one_begin() {
    let (read, seen) = converse(async |stream, drain| {
        send(stream, &[SLOW, QUICK].concat()).await;
        sleep(LONG / 2).await;
        drain.cancel();
    })
    .await;
    assert!(read.contains("connection: close\r\n"));
    assert_eq!((echoes(&read), seen.len()), (vec!["/slow"], 1));
}

#[tokio::test(start_paused = true)]
async fn a_late_answer_fits_its_request() {
    for (head, begins, ends) in [
        ("GET /slow HTTP/1.0\r\n\r\n", "HTTP/1.0 200", "</slow>"),
        ("GET /slow HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n", "HTTP/1.1 200", "</slow>"),
        ("HEAD /slow HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n", "HTTP/1.1 200", "\r\n\r\n"),
    ] {
        let began = Instant::now();
        let (read, _) = converse(async |stream, _| send(stream, head).await).await;
        assert!(read.starts_with(begins) && read.ends_with(ends), "{read}");
        assert_eq!(began.elapsed(), LONG);
    }
}

#[tokio::test(start_paused = true)]
async fn a_head_with_two_readings_is_refused() {
    for fields in [
        "Host: a\r\nContent-Length: 5\r\nTransfer-Encoding: chunked",
        "Host: a\r\ntransfer-encoding: chunked\ncontent-length: 5",
        "Host: a\r\nTransfer-Encoding: gzip, chunked",
        "Host: a\r\nTransfer-Encoding: chunked\r\nTransfer-Encoding: chunked",
        "Host: a\r\nContent-Length : 5",
        "Host: a\r\nHost: b",
        "X: no host",
    ] {
        let wire = format!("{SLOW}PUT /x HTTP/1.1\r\n{fields}\r\n\r\n0\r\n\r\n{QUICK}");
        let (read, seen) = converse(async |stream, _| send(stream, &wire).await).await;
        assert!(read.contains("HTTP/1.1 400"), "{fields}");
        assert_eq!(seen, ["/slow"], "{fields}");
    }
}

#[tokio::test(start_paused = true)]
async fn a_query_may_hold_unescaped_json() {
    let (_, seen) = converse(async |stream, _| send(stream, "GET /s?f={\"a\":\"<>\"} HTTP/1.0\r\n\r\n").await).await;
    assert_eq!(seen, ["/s?f={%22a%22:%22%3C%3E%22}"]);
}

#[tokio::test(start_paused = true)]
async fn a_head_that_trickles_in_does_not_keep_the_connection() {
    let chunked = "PUT /x HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n";
    for first in [QUICK, chunked] {
        let began = Instant::now();
        converse(async |stream, _| {
            send(stream, &[first, "GET /"].concat()).await;
            while stream.write_all(b"a").await.is_ok() {
                sleep(REST_AFTER / 2).await;
            }
        })
        .await;
        assert!(began.elapsed() < KEEP_ALIVE + LINGER * 2);
    }
}
