use serde_json::{Value, json};

use super::*;
use crate::clock::{Clock, DAY, HOUR, Timestamp};
use crate::pki::P256;
use crate::ti::jose::{PrivateKey, base64url, from_base64url, jws};

const MASTER: &str = "https://master.test";
const PROVIDER: &str = "https://idp.test";

fn key() -> PrivateKey {
    PrivateKey::generate(P256).unwrap()
}

fn jwks(key: &PrivateKey) -> Value {
    json!({ "keys": [published(key.public(), "sig")] })
}

struct Chain {
    master: PrivateKey,
    provider: PrivateKey,
    tokens: PrivateKey,
    documents: Documents,
}

impl Chain {
    fn new(now: Timestamp) -> Self {
        let (master, provider, tokens) = (key(), key(), key());
        let sign = |key, claims| Statement::sign(key, claims, now, DAY).unwrap();
        let fetch = json!({ "federation_entity": { "federation_fetch_endpoint": format!("{MASTER}/fetch") } });
        let names =
            ["pushed_authorization_request_endpoint", "authorization_endpoint", "token_endpoint", "signed_jwks_uri"];
        let endpoints: Value = names.into_iter().map(|name| (name, format!("{PROVIDER}/{name}"))).collect();
        let own = json!({ "iss": PROVIDER, "sub": PROVIDER, "metadata": { "openid_provider": endpoints } });
        let documents = Documents::from([
            (Step::Master, sign(&master, json!({ "iss": MASTER, "sub": MASTER, "metadata": fetch }))),
            (Step::Membership, sign(&master, json!({ "iss": MASTER, "sub": PROVIDER, "jwks": jwks(&provider) }))),
            (Step::Provider, sign(&provider, own)),
            (Step::ProviderKeys, jws::sign(&provider, json!({}), jwks(&tokens).to_string().as_bytes()).unwrap()),
        ]);
        Self { master, provider, tokens, documents }
    }

    /// With neither party in reach. An error is the step at which it ended.
    async fn walk(&self, mut documents: Documents, clock: &Clock) -> Result<Provider, Step> {
        let anchor = Anchor { id: MASTER.into(), keys: KeySet::read(&jwks(&self.master)) };
        let mut walk = Walk { anchor: &anchor, links: None, documents: &mut documents, clock, setbacks: Vec::new() };
        walk.provider(PROVIDER).await.map_err(|error| *error.downcast_ref().unwrap())
    }
}

#[tokio::test]
async fn kept_statements_carry_logins_until_they_expire() {
    let (clock, pass) = Clock::manual();
    let chain = Chain::new(clock.now());
    pass(DAY - HOUR);
    assert!(chain.walk(chain.documents.clone(), &clock).await.unwrap().keys.contains(chain.tokens.public()));
    pass(HOUR);
    assert_eq!(chain.walk(chain.documents.clone(), &clock).await.err(), Some(Step::Master));
}

#[tokio::test]
async fn each_link_needs_the_signature_of_the_one_above() {
    let clock = Clock::system();
    let (chain, forged) = (Chain::new(clock.now()), Chain::new(clock.now()));
    for (step, document) in forged.documents {
        let mut documents = chain.documents.clone();
        documents.insert(step, document);
        assert_eq!(chain.walk(documents, &clock).await.err(), Some(step));
    }
}

#[tokio::test]
async fn a_statement_about_another_member_does_not_count() {
    let clock = Clock::system();
    let mut chain = Chain::new(clock.now());
    let claims = json!({ "iss": MASTER, "sub": "https://other.test", "jwks": jwks(&chain.provider) });
    chain.documents.insert(Step::Membership, Statement::sign(&chain.master, claims, clock.now(), DAY).unwrap());
    assert_eq!(chain.walk(chain.documents.clone(), &clock).await.err(), Some(Step::Membership));
}

#[test]
fn a_padded_coordinate_and_fractional_times_are_read() {
    let key = key();
    let mut jwk = published(key.public(), "sig");
    jwk["x"] = base64url([&[0][..], &from_base64url(jwk["x"].as_str().unwrap()).unwrap()].concat()).into();
    jwk["exp"] = 1.7e9.into();
    let keys = KeySet::read(&json!({ "keys": [{ "kty": "unknown" }, jwk] }));
    let valid_at = |seconds: i64| keys.valid_at(Timestamp(seconds * 1000)).collect::<Vec<_>>() == [key.public()];
    assert!(valid_at(1_699_999_999) && !valid_at(1_700_000_000));
}

#[test]
fn every_claim_of_an_id_token_is_checked() {
    let (id, profession) = (format!("{CLAIM}id"), format!("{CLAIM}profession"));
    let good = json!({ "iss": "i", "aud": "c", "nonce": "n", "iat": 100, "exp": 400, "acr": HIGH_ASSURANCE,
        &id: "X110000001", &profession: INSURED });
    let wrong = json!({ "iss": "x", "aud": ["c", "x"], "nonce": "x", "iat": 300, "exp": 200,
        "acr": "gematik-ehealth-loa-substantial", &id: "X11000000:", &profession: "1.2.276.0.76.4.30" });
    let expected = Expected { issuer: "i", audience: "c", nonce: "n" };
    let counts = |claims: &Value| Person::of(claims, &expected, Timestamp(200_000)).is_ok();
    assert!(counts(&good));
    for (name, value) in wrong.as_object().unwrap() {
        for value in [value, &Value::Null] {
            let mut claims = good.clone();
            claims[name] = value.clone();
            assert!(!counts(&claims), "{name}");
        }
    }
}
