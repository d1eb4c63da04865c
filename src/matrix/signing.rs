//! Canonical JSON, and the signatures on federation requests.

use std::collections::BTreeMap;
use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::STANDARD_NO_PAD;
use bytes::Bytes;
use openssl::pkey::{Id, PKey, Public};
use openssl::sign::Verifier;
use serde::Serialize;
use serde::de::{DeserializeSeed, Deserializer, Error, MapAccess, SeqAccess, Visitor};
use serde_json::json;

#[derive(Clone)]
pub struct VerifyKey(PKey<Public>);

impl VerifyKey {
    pub fn from_base64(key: &str) -> Option<Self> {
        PKey::public_key_from_raw_bytes(&decode_base64(key)?, Id::ED25519).ok().map(Self)
    }

    fn verifies(&self, message: &[u8], signature: &[u8]) -> bool {
        Verifier::new_without_digest(&self.0).and_then(|mut v| v.verify_oneshot(signature, message)).unwrap_or(false)
    }
}

/// What a federation request's signature covers.
#[derive(Clone)]
pub struct SignedRequest {
    pub method: String,
    pub uri: String,
    pub origin: String,
    pub destination: String,
    /// Valid JSON, or empty.
    pub content: Bytes,
}

impl SignedRequest {
    pub fn is_signed_by(&self, key: &VerifyKey, signature: &str) -> bool {
        let Some(signature) = decode_base64(signature) else { return false };
        // Homeservers send canonical JSON. Taking it as it is also spares us their floats and deep nesting.
        key.verifies(&self.message(&self.content), &signature)
            || canonical(&self.content).is_some_and(|content| key.verifies(&self.message(&content), &signature))
    }

    fn message(&self, content: &[u8]) -> Vec<u8> {
        let [destination, method, origin, uri] =
            [&self.destination, &self.method, &self.origin, &self.uri].map(|s| json!(s));
        let rest = format!(r#""destination":{destination},"method":{method},"origin":{origin},"uri":{uri}}}"#);
        if content.is_empty() {
            [b"{", rest.as_bytes()].concat()
        } else {
            [br#"{"content":"#, content, b",", rest.as_bytes()].concat()
        }
    }
}

fn decode_base64(text: &str) -> Option<Vec<u8>> {
    STANDARD_NO_PAD.decode(text.trim_end_matches('=').replace('-', "+").replace('_', "/")).ok()
}

/// `json` with sorted keys and without spaces. It builds no tree, so memory stays near the size of the input.
pub fn canonical(json: &[u8]) -> Option<Vec<u8>> {
    let mut out = Vec::with_capacity(json.len());
    let mut input = serde_json::Deserializer::from_slice(json);
    Canonical(&mut out).deserialize(&mut input).and_then(|()| input.end()).ok()?;
    Some(out)
}

struct Canonical<'a>(&'a mut Vec<u8>);

impl Canonical<'_> {
    fn scalar<E: Error>(self, value: impl Serialize) -> Result<(), E> {
        serde_json::to_writer(self.0, &value).map_err(E::custom)
    }

    fn close(self, bracket: u8) {
        self.0.pop_if(|last| *last == b',');
        self.0.push(bracket);
    }
}

impl<'de> DeserializeSeed<'de> for Canonical<'_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Canonical<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_unit<E: Error>(self) -> Result<(), E> {
        self.scalar(())
    }

    fn visit_bool<E: Error>(self, value: bool) -> Result<(), E> {
        self.scalar(value)
    }

    fn visit_i64<E: Error>(self, value: i64) -> Result<(), E> {
        self.scalar(value)
    }

    fn visit_u64<E: Error>(self, value: u64) -> Result<(), E> {
        self.scalar(value)
    }

    fn visit_f64<E: Error>(self, value: f64) -> Result<(), E> {
        self.scalar(value)
    }

    fn visit_str<E: Error>(self, value: &str) -> Result<(), E> {
        self.scalar(value)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        self.0.push(b'[');
        while items.next_element_seed(Canonical(self.0))?.is_some() {
            self.0.push(b',');
        }
        self.close(b']');
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        let (mut values, mut members) = (Vec::new(), BTreeMap::new());
        while let Some(key) = map.next_key::<String>()? {
            let start = values.len();
            map.next_value_seed(Canonical(&mut values))?;
            members.insert(key, start..values.len());
        }
        self.0.push(b'{');
        for (key, value) in members {
            Canonical(self.0).scalar::<A::Error>(key)?;
            self.0.push(b':');
            self.0.extend_from_slice(&values[value]);
            self.0.push(b',');
        }
        self.close(b'}');
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use openssl::sign::Signer;

    use super::*;

    #[test]
    fn canonical_json_is_sorted_compact_and_unescaped() {
        let json = br#"{ "b": [1, {}, [], null], "a": {"\u00e4": "\u001f\n/", "z": -0.5} }"#;
        assert_eq!(canonical(json).unwrap(), r#"{"a":{"z":-0.5,"ä":"\u001f\n/"},"b":[1,{},[],null]}"#.as_bytes());
    }

    #[test]
    fn a_signature_covers_the_uri_and_the_content_in_any_layout() {
        let secret = PKey::generate_ed25519().unwrap();
        let key = VerifyKey::from_base64(&STANDARD_NO_PAD.encode(secret.raw_public_key().unwrap())).unwrap();
        let signed = br#"{"content":{"a":1,"b":2},"destination":"d","method":"PUT","origin":"o","uri":"/x?y"}"#;
        let signature = Signer::new_without_digest(&secret).unwrap().sign_oneshot_to_vec(signed).unwrap();
        let verifies = |uri: &str, content: &'static str| {
            let [method, uri, origin, destination] = ["PUT", uri, "o", "d"].map(String::from);
            let request = SignedRequest { method, uri, origin, destination, content: content.into() };
            request.is_signed_by(&key, &STANDARD_NO_PAD.encode(&signature))
        };
        assert!(verifies("/x?y", r#"{"a":1,"b":2}"#) && verifies("/x?y", r#"{"b": 2, "a": 1}"#));
        assert!(!verifies("/x", r#"{"a":1,"b":2}"#) && !verifies("/x?y", r#"{"a":1}"#));
    }
}
