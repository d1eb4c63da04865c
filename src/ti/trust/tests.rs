use std::collections::HashMap;
use std::process::Command;
use std::sync::{Arc, Mutex};

use axum::Router;
use axum::routing::post;
use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use bytes::Bytes;
use http::{StatusCode, Uri};
use openssl::hash::MessageDigest;
use proptest::prelude::*;
use serde_json::json;
use x509_parser::asn1_rs::Oid;

use super::*;
use crate::clock::{Clock, DAY};
use crate::pki::{Identity, P256, Purpose, common_name, new_key};
use crate::sandbox::authority::admission;
use crate::store::Store;
use crate::testing::{Ti, YEAR, client, request, serve, signed_list, signer, store_in};
use crate::ti::federation::List;

fn verifier(anchors: Anchors, store: Option<Store>, set: impl FnOnce(&mut Online)) -> Verifier {
    let mut online = Online {
        client: client(),
        roots_url: None,
        ocsp_url: None,
        ocsp_required: false,
        ocsp_failures: Default::default(),
    };
    set(&mut online);
    Verifier::new(anchors, online, store)
}

async fn verdict(verifier: &Verifier, signer: &Identity) -> Result<(), String> {
    let verifying = List::verify(signed_list(signer, 1, &[]).into(), verifier, Clock::system().now());
    verifying.await.map(drop).map_err(|rejection| rejection.to_string())
}

#[tokio::test]
async fn a_list_is_believed_on_either_curve() {
    let ti = Ti::new("A");
    let verifier = verifier(ti.anchors(), None, |_| {});
    assert_eq!(verdict(&verifier, &ti.signer).await, Ok(()));
    assert_eq!(verdict(&verifier, &signer(&ti.component, |s| s.key = new_key(P256).unwrap())).await, Ok(()));
}

#[tokio::test]
async fn each_failed_check_is_named() {
    let ti = Ti::new("A");
    let mut expired_ca = request("Old CA", Purpose::Authority);
    expired_ca.now = expired_ca.now.minus(2 * YEAR);
    let expired_ca = expired_ca.issue(Some(&ti.root)).unwrap();
    let too_deep = request("Deep CA", Purpose::Authority).issue(Some(&ti.component)).unwrap();
    let no_ca = request("No CA", Purpose::Server { hosts: &["x.test"] }).issue(Some(&ti.root)).unwrap();
    let other_role = admission(&[0x2a, 0x82, 0x14, 0x00, 0x4c, 0x04, 0x81, 0x2c]);
    let mut anchors = ti.anchors();
    anchors.authorities.extend([&expired_ca, &too_deep, &no_ca].map(|issuer| issuer.certificate.clone()));
    let verifier = verifier(anchors, None, |_| {});
    for (signer, check) in [
        (Ti::new("A").signer, "chain:"),
        (Ti::new("B").signer, "--ti-intermediate"),
        (signer(&ti.component, |s| s.now = s.now.minus(2 * YEAR)), "has expired"),
        (signer(&ti.component, |s| s.now = s.now.plus(2 * DAY)), "not yet valid"),
        (signer(&expired_ca, |_| {}), "\"Old CA\": certificate has expired"),
        (signer(&too_deep, |_| {}), "path length"),
        (signer(&no_ca, |_| {}), "chain:"),
        (signer(&ti.component, |s| s.purpose = Purpose::Server { hosts: &["x.test"] }), "role:"),
        (
            request("S", Purpose::Signer { extension: (ADMISSION, &other_role) }).issue(Some(&ti.component)).unwrap(),
            "role:",
        ),
        (Identity { key: Ti::new("B").signer.key, ..ti.signer.clone() }, "signature:"),
    ] {
        let refusal = verdict(&verifier, &signer).await.unwrap_err();
        assert!(refusal.contains(check), "{refusal} lacks {check}");
    }
}

#[test]
fn only_the_two_algorithms_count_and_each_with_its_curve() {
    let signer = Ti::new("A").signer;
    let list = signed_list(&signer, 1, &[]);
    for algorithm in ["none", "HS256", "ES256"] {
        let header = json!({ "alg": algorithm, "x5c": [STANDARD.encode(signer.certificate.to_der().unwrap())] });
        let changed = format!("{}.{}", URL_SAFE_NO_PAD.encode(header.to_string()), list.split_once('.').unwrap().1);
        assert!(matches!(jws::open(changed.as_bytes()), Err(Rejection::Format(_))), "{algorithm}");
    }
}

#[test]
fn no_changed_byte_leaves_a_signature_valid() {
    let list = signed_list(&Ti::new("A").signer, 1, &["a.test"]).into_bytes();
    proptest!(crate::fuzzing::properties::seeded(), |(place in 0..list.len(), byte: u8)| {
        let mut changed = list.clone();
        changed[place] = byte;
        crate::fuzzing::jws(&changed);
        prop_assert_eq!(jws::open(&changed).is_ok(), changed == list);
    });
}

/// gematik's download host, with the component CAs of all `pkis` and each root with a cross certificate.
fn downloads(pkis: &[(&Ti, &Identity)]) -> url::Url {
    let der = |identity: &Identity| identity.certificate.to_der().unwrap();
    let entry = |(ti, cross): &(&Ti, &Identity)| json!({ "cert": STANDARD.encode(der(&ti.root)), "prev": STANDARD.encode(der(cross)), "next": "" });
    let mut files = HashMap::from([(
        "/roots.json".to_owned(),
        json!(pkis.iter().map(entry).collect::<Vec<_>>()).to_string().into_bytes(),
    )]);
    for (ti, _) in pkis {
        let name = common_name(ti.component.certificate.subject_name()).replace(' ', "_");
        files.insert(format!("/ECC/SUB-CA/{name}.der"), der(&ti.component));
    }
    let host = serve(
        Router::new().fallback(async move |uri: Uri| files.get(uri.path()).cloned().ok_or(StatusCode::NOT_FOUND)),
    );
    format!("{host}/roots.json").parse().unwrap()
}

fn cross(root: &Identity, purpose: Purpose<'static>, by: &Identity) -> Identity {
    let name = common_name(root.certificate.subject_name());
    crate::pki::Request { key: root.key.clone(), ..request(&name, purpose) }.issue(Some(by)).unwrap()
}

#[tokio::test(flavor = "local")]
async fn a_new_root_counts_only_through_cross_certificates() {
    let [old, next, after_next, planted, by_component, as_component] = ["1", "2", "3", "P", "Q", "R"].map(Ti::new);
    let url = downloads(&[
        (&after_next, &cross(&after_next.root, Purpose::Root, &next.root)),
        (&next, &cross(&next.root, Purpose::Root, &old.root)),
        (&planted, &cross(&planted.root, Purpose::Root, &Ti::new("1").root)),
        (&by_component, &cross(&by_component.root, Purpose::Root, &old.component)),
        (&as_component, &cross(&as_component.root, Purpose::Authority, &old.root)),
    ]);
    let folder = tempfile::tempdir().unwrap();
    let store = store_in(&folder).await;
    let online = verifier(old.anchors(), Some(store.clone()), |online| online.roots_url = Some(url));
    online.update_roots(Clock::system().now()).await.unwrap();
    assert_eq!(verdict(&online, &after_next.signer).await, Ok(()));
    for stranger in [&planted, &by_component, &as_component] {
        assert!(verdict(&online, &stranger.signer).await.unwrap_err().contains("not a trusted root"));
    }

    for (configured, is_believed) in [(old.anchors(), true), (Ti::new("other").anchors(), false)] {
        let restarted = verifier(configured, Some(store.clone()), |_| {});
        restarted.load().await.unwrap();
        assert_eq!(verdict(&restarted, &after_next.signer).await.is_ok(), is_believed);
    }
}

/// `openssl ocsp` behind a loopback port, answering for `ti`'s signer from an index with the status in the mutex.
pub fn responder(ti: &Ti, signs: &Identity) -> (url::Url, Arc<Mutex<&'static str>>) {
    let (folder, status) = (Arc::new(tempfile::tempdir().unwrap()), Arc::new(Mutex::new("V")));
    let write = |name, content: Vec<u8>| std::fs::write(folder.path().join(name), content).unwrap();
    write("ca", ti.component.certificate.to_pem().unwrap());
    write("signer", [signs.certificate.to_pem().unwrap(), signs.key.private_key_to_pem_pkcs8().unwrap()].concat());
    let serial = ti.signer.certificate.serial_number().to_bn().unwrap().to_hex_str().unwrap().to_string();
    let current = status.clone();
    let answer = async move |request: Bytes| {
        let index = match *current.lock().unwrap() {
            "V" => format!("V\t491231000000Z\t\t{serial}\tunknown\t/CN=Signer\n"),
            "R" => format!("R\t491231000000Z\t200101000000Z\t{serial}\tunknown\t/CN=Signer\n"),
            "unknown" => String::new(),
            _ => return Err(StatusCode::SERVICE_UNAVAILABLE),
        };
        std::fs::write(folder.path().join("index"), index)
            .and(std::fs::write(folder.path().join("request"), request))
            .unwrap();
        let words = "ocsp -index index -CA ca -rsigner signer -reqin request -respout response".split(' ');
        Command::new("openssl").args(words).current_dir(folder.path()).output().unwrap();
        Ok(std::fs::read(folder.path().join("response")).unwrap())
    };
    (serve(Router::new().route("/", post(answer))).parse().unwrap(), status)
}

#[tokio::test(flavor = "local")]
async fn ocsp_refuses_a_revoked_signer_for_good() {
    let ti = Ti::new("A");
    let (url, status) = responder(&ti, &ti.component);
    let verifier = verifier(ti.anchors(), None, |online| (online.ocsp_url, online.ocsp_required) = (Some(url), true));
    assert_eq!(verdict(&verifier, &ti.signer).await, Ok(()));
    for (now, refusal) in
        [("unknown", "does not know"), ("down", "no valid answer"), ("R", "is revoked"), ("V", "is revoked")]
    {
        *status.lock().unwrap() = now;
        assert!(verdict(&verifier, &ti.signer).await.unwrap_err().contains(refusal), "{now}");
    }
}

#[tokio::test(flavor = "local")]
async fn by_default_a_missing_or_forged_ocsp_answer_is_only_counted() {
    let ti = Ti::new("A");
    // Any TI service has a certificate like this one. It does not make it a responder.
    let (url, status) = responder(&ti, &signer(&ti.component, |_| {}));
    let failures = prometheus_client::metrics::counter::Counter::default();
    let verifier =
        verifier(ti.anchors(), None, |online| (online.ocsp_url, online.ocsp_failures) = (Some(url), failures.clone()));
    for now in ["down", "R"] {
        *status.lock().unwrap() = now;
        assert_eq!(verdict(&verifier, &ti.signer).await, Ok(()));
    }
    assert_eq!(failures.get(), 2);
}

#[tokio::test(flavor = "local")]
async fn a_revocation_counts_from_any_responder_that_the_roots_vouch_for() {
    let ti = Ti::new("A");
    let other_authority = request("Other CA", Purpose::Authority).issue(Some(&ti.root)).unwrap();
    for (signs, counts) in [(&other_authority, true), (&Ti::new("Stranger").component, false)] {
        let (url, status) = responder(&ti, signs);
        *status.lock().unwrap() = "R";
        let verifier = verifier(ti.anchors(), None, |online| online.ocsp_url = Some(url));
        assert_eq!(verdict(&verifier, &ti.signer).await.is_err(), counts);
    }
}

/// A signed "good" with a `certHash`, which `openssl ocsp` cannot write.
fn good_with_hash(request: &[u8], authority: &Identity, hash: &[u8]) -> Vec<u8> {
    let der = |tag: u8, parts: &[&[u8]]| {
        let content = parts.concat();
        let length = (content.len() as u16).to_be_bytes();
        let length: &[u8] = match content.len() {
            ..128 => &[length[1]],
            128..256 => &[0x81, length[1]],
            _ => &[0x82, length[0], length[1]],
        };
        [&[tag], length, &content].concat()
    };
    let oid = |text: &str| der(0x06, &[text.parse::<Oid<'_>>().unwrap().as_bytes()]);
    let [sha256, cert_hash, ecdsa, basic_response] =
        ["2.16.840.1.101.3.4.2.1", "1.3.36.8.3.13", "1.2.840.10045.4.3.2", "1.3.6.1.5.5.7.48.1.1"].map(oid);
    let now = jiff::Timestamp::now().strftime("%Y%m%d%H%M%SZ").to_string();
    let now = der(0x18, &[now.as_bytes()]);
    let value = der(0x30, &[&der(0x30, &[&sha256]), &der(0x04, &[hash])]);
    let extensions = der(0xa1, &[&der(0x30, &[&der(0x30, &[&cert_hash, &der(0x04, &[&value])])])]);
    // The request is four short sequences around the certificate's id.
    let answers = der(0x30, &[&der(0x30, &[&request[8..], &der(0x80, &[]), &now, &extensions])]);
    let data = der(0x30, &[&der(0xa1, &[&authority.certificate.subject_name().to_der().unwrap()]), &now, &answers]);
    let mut signing = openssl::sign::Signer::new(MessageDigest::sha256(), &authority.key).unwrap();
    let signature = der(0x03, &[&[0], &signing.sign_oneshot_to_vec(&data).unwrap()]);
    let basic = der(0x30, &[&data, &der(0x30, &[&ecdsa]), &signature]);
    der(0x30, &[&der(0x0a, &[&[0]]), &der(0xa0, &[&der(0x30, &[&basic_response, &der(0x04, &[&basic])])])])
}

#[tokio::test(flavor = "local")]
async fn a_good_answer_with_another_certificates_hash_is_refused() {
    let ti = Arc::new(Ti::new("A"));
    for (hashed, passes) in [(&ti.signer, true), (&ti.root, false)] {
        let (signs, hash) = (ti.clone(), hashed.certificate.digest(MessageDigest::sha256()).unwrap());
        let answer = async move |request: Bytes| good_with_hash(&request, &signs.component, &hash);
        let url = serve(Router::new().route("/", post(answer))).parse().unwrap();
        let verifier = verifier(ti.anchors(), None, |it| (it.ocsp_url, it.ocsp_required) = (Some(url), true));
        assert_eq!(
            verdict(&verifier, &ti.signer).await.map_err(|why| why.contains("certHash")),
            passes.then_some(()).ok_or(true)
        );
    }
}
