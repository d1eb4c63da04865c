use josekit::jwe::{ECDH_ES, JweHeader};
use josekit::jwk::Jwk;
use josekit::jws::{ES256, RS256};
use openssl::pkey::PKey;
use serde_json::json;

use super::*;
use crate::clock::Timestamp;
use crate::pki::{BRAINPOOL, P256, new_key};

fn with_part(compact: &str, place: usize, part: &str) -> String {
    let mut parts: Vec<_> = compact.split('.').collect();
    parts[place] = part;
    parts.join(".")
}

#[test]
fn a_signature_holds_for_its_key_alone() {
    for (curve, other_curve) in [(P256, BRAINPOOL), (BRAINPOOL, P256)] {
        let key = PrivateKey::generate(curve).unwrap();
        let token = jws::sign(&key, json!({ "kid": "one" }), b"payload").unwrap();
        let token = Jws::parse(token.as_bytes()).unwrap();
        assert_eq!((token.header("kid"), token.header("alg")), (Some("one"), Some(key.public().algorithm())));
        assert_eq!(token.verify(&PublicKey::from_jwk(&key.public().to_jwk()).unwrap()).unwrap(), b"payload");
        assert!(matches!(token.verify(PrivateKey::generate(curve).unwrap().public()), Err(Error::Signature)));
        assert!(matches!(token.verify(PrivateKey::generate(other_curve).unwrap().public()), Err(Error::Format(_))));
    }
}

#[test]
fn josekits_own_algorithms_agree_with_ours() {
    let pem = new_key(P256).unwrap().private_key_to_pem_pkcs8().unwrap();
    let key = PrivateKey::from_pem(&pem).unwrap();
    let jwk = Jwk::from_bytes(key.public().to_jwk().to_string()).unwrap();
    let signed = jws::sign(&key, json!({}), b"text").unwrap();
    assert_eq!(josekit::jws::deserialize_compact(signed, &ES256.verifier_from_jwk(&jwk).unwrap()).unwrap().0, b"text");

    let ours = jwe::encrypt_to(key.public(), json!({}), b"text").unwrap();
    let opened = josekit::jwe::deserialize_compact(&ours, &ECDH_ES.decrypter_from_pem(&pem).unwrap());
    assert_eq!(opened.unwrap().0, b"text");
    let mut header = JweHeader::new();
    header.set_content_encryption("A256GCM");
    header.set_agreement_partyuinfo("sender");
    header.set_agreement_partyvinfo("recipient");
    let theirs = josekit::jwe::serialize_compact(b"text", &header, &ECDH_ES.encrypter_from_jwk(&jwk).unwrap());
    assert_eq!(jwe::decrypt(&key, &theirs.unwrap()).unwrap(), b"text");
}

#[test]
fn an_rsa_key_signs_with_rs256() {
    let key = PKey::from_rsa(openssl::rsa::Rsa::generate(2048).unwrap()).unwrap();
    let signer = jws::rsa_key_from_pem(&key.private_key_to_pem_pkcs8().unwrap()).unwrap();
    let token = jws::sign(&signer, json!({}), b"text").unwrap();
    let verifier = RS256.verifier_from_der(key.public_key_to_der().unwrap()).unwrap();
    assert_eq!(josekit::jws::deserialize_compact(token, &verifier).unwrap().0, b"text");
    assert!(jws::rsa_key_from_pem(&new_key(P256).unwrap().private_key_to_pem_pkcs8().unwrap()).is_err());
}

#[test]
fn a_coordinate_may_have_a_leading_zero_but_must_be_on_the_curve() {
    let key = PrivateKey::generate(BRAINPOOL).unwrap();
    let prefixed = |byte: u8| {
        let mut jwk = key.public().to_jwk();
        jwk["x"] = json!(base64url([vec![byte], from_base64url(jwk["x"].as_str().unwrap()).unwrap()].concat()));
        PublicKey::from_jwk(&jwk)
    };
    assert_eq!(&prefixed(0).unwrap(), key.public());
    assert!(prefixed(1).is_err());
    let mut moved = key.public().to_jwk();
    moved["y"] = moved["x"].clone();
    assert!(PublicKey::from_jwk(&moved).is_err());
    assert!(PublicKey::from_jwk(&json!("no key")).is_err());
}

#[test]
fn only_the_recipient_decrypts() {
    for curve in [P256, BRAINPOOL] {
        let key = PrivateKey::generate(curve).unwrap();
        let sealed = jwe::encrypt_to(key.public(), json!({ "cty": "JWT" }), b"text").unwrap();
        assert_eq!(jwe::decrypt(&key, &sealed).unwrap(), b"text");
        for other in [P256, BRAINPOOL] {
            assert!(matches!(jwe::decrypt(&PrivateKey::generate(other).unwrap(), &sealed), Err(Error::Decryption)));
        }
        assert!(jwe::decrypt_direct(&[1; 32], &sealed).is_err());
    }
}

#[test]
fn a_shortened_tag_or_compression_is_refused() {
    let sealed = jwe::encrypt_direct(&[1; 32], json!({}), b"text").unwrap();
    assert_eq!(jwe::decrypt_direct(&[1; 32], &sealed).unwrap(), b"text");
    assert!(matches!(jwe::decrypt_direct(&[2; 32], &sealed), Err(Error::Decryption)));
    let tag = from_base64url(sealed.rsplit('.').next().unwrap()).unwrap();
    assert!(jwe::decrypt_direct(&[1; 32], &with_part(&sealed, 4, &base64url(&tag[..4]))).is_err());
    let zipped = jwe::encrypt_direct(&[1; 32], json!({ "zip": "DEF" }), b"text").unwrap();
    assert!(jwe::decrypt_direct(&[1; 32], &zipped).is_err());
}

#[test]
fn a_time_is_an_integer_a_float_or_a_string() {
    for claim in [json!(1_700_000_000), json!(1.7e9), json!("1700000000")] {
        assert_eq!(serde_json::from_value::<ClaimTime>(claim).unwrap(), ClaimTime(Timestamp(1_700_000_000_000)));
    }
    for claim in [json!(null), json!("soon"), json!("inf"), json!("NaN"), json!([1])] {
        assert_eq!(ClaimTime::read(&claim), None);
    }
}

#[test]
fn pkce_matches_the_example_of_rfc_7636() {
    let challenge = "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM";
    assert!(pkce::matches("dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk", challenge));
    assert!(!pkce::matches(challenge, challenge));
}
