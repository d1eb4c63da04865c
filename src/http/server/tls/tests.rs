//! Our stream against rustls's ordinary client.

use std::io::{ErrorKind, IoSlice};
use std::sync::Arc;

use proptest::prelude::*;
use rustls::sign::SingleCertAndKey;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex};
use tokio_rustls::{TlsConnector, client};

use super::stream::TlsStream;
use crate::http::Buffered;
use crate::http::client::tls;
use crate::pki::{P256, Purpose, Request, new_key};
use crate::testing::request;

fn server(socket: DuplexStream) -> (TlsStream<DuplexStream>, TlsConnector) {
    let identity = Request { key: new_key(P256).unwrap(), ..request("a.test", Purpose::Server { hosts: &["a.test"] }) }
        .issue(None)
        .unwrap();
    let config = tls::server(Arc::new(SingleCertAndKey::from(tls::certified(&identity).unwrap())), &[], &[]).unwrap();
    let stream = TlsStream::new(Arc::new(config), Buffered::new(socket)).unwrap();
    (stream, tls::trusting_only(&[identity.certificate]).unwrap().into())
}

/// The pipe between them holds `capacity` bytes.
async fn pair(capacity: usize) -> (TlsStream<DuplexStream>, client::TlsStream<DuplexStream>) {
    let (near, far) = duplex(capacity);
    let (mut ours, connector) = server(far);
    let (ended, theirs) = tokio::join!(ours.handshake(), connector.connect("a.test".try_into().unwrap(), near));
    ended.unwrap();
    (ours, theirs.unwrap())
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(48))]

    #[test]
    fn bytes_come_back_whole_however_they_are_cut(
        capacity in prop_oneof![600..3000_usize, 3000..300_000_usize],
        read_size in prop_oneof![50..9000_usize, 9000..200_000_usize],
        sizes in prop::collection::vec(prop_oneof![0..100_usize, 0..70_000_usize], 1..6),
    ) {
        let parts: Vec<Vec<u8>> = sizes.iter().map(|size| (0..*size).map(|place| (place % 251) as u8).collect()).collect();
        let echoed = crate::http::server::runtime().unwrap().block_on(async {
            let (mut ours, mut theirs) = pair(capacity).await;
            let echo = async {
                let (mut all, mut room) = (Vec::new(), vec![0; read_size]);
                while let count @ 1.. = ours.read(&mut room).await.unwrap() {
                    all.extend(&room[..count]);
                }
                let mut slices: Vec<_> = all.chunks(read_size).map(IoSlice::new).collect();
                let mut rest = slices.as_mut_slice();
                while !rest.is_empty() {
                    let count = ours.write_vectored(rest).await.unwrap();
                    IoSlice::advance_slices(&mut rest, count);
                }
                ours.shutdown().await.unwrap();
            };
            let talk = async {
                for part in &parts {
                    theirs.write_all(part).await.unwrap();
                    theirs.get_mut().1.refresh_traffic_keys().unwrap();
                }
                theirs.shutdown().await.unwrap();
                let mut echoed = Vec::new();
                theirs.read_to_end(&mut echoed).await.unwrap();
                echoed
            };
            tokio::join!(echo, talk).1
        });
        prop_assert!(echoed == parts.concat());
    }
}

#[tokio::test]
async fn a_forged_record_ends_the_connection_for_good_and_with_an_alert() {
    let (mut ours, mut theirs) = pair(1 << 16).await;
    theirs.get_mut().0.write_all(&[&[23, 3, 3, 0, 32][..], &[7; 32]].concat()).await.unwrap();
    theirs.write_all(b"after the forgery").await.unwrap();
    assert!(ours.read_u8().await.is_err() && ours.read_u8().await.is_err() && ours.write_u8(1).await.is_err());
    assert!(theirs.read_u8().await.unwrap_err().to_string().contains("BadRecordMac"));
}

#[tokio::test]
async fn an_end_without_a_goodbye_is_an_error() {
    let (mut ours, theirs) = pair(1 << 16).await;
    drop(theirs);
    assert_eq!(ours.read(&mut [0]).await.unwrap_err().kind(), ErrorKind::UnexpectedEof);
}

#[tokio::test]
async fn a_hello_in_endless_small_records_is_given_up() {
    let (mut near, far) = duplex(1 << 20);
    let message = [1, 0, 0xff, 0xf0].into_iter().chain(std::iter::repeat_n(0, 40_000));
    near.write_all(&message.flat_map(|byte| [22, 3, 1, 0, 1, byte]).collect::<Vec<_>>()).await.unwrap();
    assert!(server(far).0.handshake().await.is_err());
}
