//! The short-lived token with which the registration service's portal acts as Org-Admin at one proxy.

use std::time::Duration;

use anyhow::Context;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::sync::Mutex;

use crate::clock::{Clock, MINUTE, Timestamp};
use crate::http::client::{parse, send_with_token};
use crate::matrix::names::ServerName;
use crate::ti::directory::{Registration, Source};
use crate::ti::jose::{Jws, PrivateKey, PublicKey, jws};

/// At the registration service. It answers with the public key as a JWK.
pub const KEY_PATH: &str = "/internal/v1/portal-key";
const TYPE: &str = "tim-admin+jwt";
const LIFETIME: Duration = MINUTE;
/// By how much the two machines' clocks may differ.
const SKEW: Duration = MINUTE;
const KEY_MAX_AGE: Duration = MINUTE.saturating_mul(5);
/// Forged tokens cause one fetch in this time, however many there are.
const FETCH_PAUSE: Duration = Duration::from_secs(5);

#[derive(Deserialize, Serialize)]
struct Claims {
    aud: String,
    iat: i64,
    exp: i64,
}

pub fn sign(key: &PrivateKey, domain: &str, now: Timestamp) -> anyhow::Result<String> {
    let claims = Claims { aud: domain.into(), iat: now.seconds(), exp: now.plus(LIFETIME).seconds() };
    Ok(jws::sign(key, json!({ "typ": TYPE }), &serde_json::to_vec(&claims)?)?)
}

/// Tells it from a Matrix access token by its form alone.
pub fn is_portal_token(token: &str) -> bool {
    Jws::parse(token.as_bytes()).is_ok_and(|token| token.header("typ") == Some(TYPE))
}

/// A proxy's check of such tokens.
pub struct PortalTokens {
    registration: Registration,
    domain: ServerName,
    clock: Clock,
    /// The last attempt to get the key, and what it brought.
    fetched: Mutex<Option<(Timestamp, Result<PublicKey, String>)>>,
}

impl PortalTokens {
    /// `None` for a proxy without a registration service.
    pub fn new(source: &Source, domain: ServerName, clock: Clock) -> Option<Self> {
        let Source::Registration(registration) = source else { return None };
        Some(Self { registration: (**registration).clone(), domain, clock, fetched: Mutex::default() })
    }

    /// Whether our registration service signed it, for our domain and for now. An error if its key cannot be had.
    pub async fn accepts(&self, token: &str) -> anyhow::Result<bool> {
        let Some(token) = Jws::parse(token.as_bytes()).ok().filter(|token| token.header("typ") == Some(TYPE)) else {
            return Ok(false);
        };
        let mut claims = token.claims::<Claims>(&self.key(KEY_MAX_AGE).await?);
        if claims.is_err() {
            claims = token.claims(&self.key(FETCH_PAUSE).await?);
        }
        let now = self.clock.now();
        let valid_expiries = now.minus(SKEW).seconds()..=now.plus(LIFETIME + SKEW).seconds();
        Ok(claims.is_ok_and(|claims| self.domain.is(&claims.aud) && valid_expiries.contains(&claims.exp)))
    }

    async fn key(&self, max_age: Duration) -> anyhow::Result<PublicKey> {
        let mut fetched = self.fetched.lock().await;
        let is_fresh = |(time, key): &(Timestamp, Result<_, _>)| {
            self.clock.now().since(*time) < if key.is_ok() { max_age } else { FETCH_PAUSE }
        };
        let attempt = match fetched.clone().filter(is_fresh) {
            Some(attempt) => attempt,
            None => {
                let key = self.fetch().await.map_err(|error| format!("{error:#}"));
                fetched.insert((self.clock.now(), key)).clone()
            }
        };
        attempt.1.map_err(anyhow::Error::msg).context("cannot get the portal's key from the registration service")
    }

    async fn fetch(&self) -> anyhow::Result<PublicKey> {
        let Registration { url, token, client } = &self.registration;
        let reply = send_with_token(token, || client.get(&url.join(KEY_PATH))).await?;
        Ok(PublicKey::from_jwk(&parse(&reply)?)?)
    }
}

#[cfg(test)]
mod tests {
    use axum::routing::get;
    use axum::{Json, Router};

    use super::*;
    use crate::pki::P256;
    use crate::testing::{client, serve};

    fn checker(routes: Router, clock: &Clock) -> PortalTokens {
        let registration = Registration { url: serve(routes).parse().unwrap(), token: "t".into(), client: client() };
        let source = Source::Registration(Box::new(registration));
        PortalTokens::new(&source, "praxis.test".parse().unwrap(), clock.clone()).unwrap()
    }

    #[tokio::test(flavor = "local")]
    async fn a_token_counts_for_one_domain_one_key_and_a_short_time() {
        let [key, other_key] = [(); 2].map(|()| PrivateKey::generate(P256).unwrap());
        let ((clock, pass), jwk) = (Clock::manual(), key.public().to_jwk());
        let tokens = checker(Router::new().route(KEY_PATH, get(async move || Json(jwk))), &clock);
        let token = sign(&key, "praxis.test", clock.now()).unwrap();
        assert!(is_portal_token(&token) && tokens.accepts(&token).await.unwrap());
        for refused in [
            sign(&key, "klinik.test", clock.now()).unwrap(),
            sign(&other_key, "praxis.test", clock.now()).unwrap(),
            sign(&key, "praxis.test", clock.now().plus(MINUTE * 10)).unwrap(),
            "syt_a_matrix_token".into(),
        ] {
            assert!(!tokens.accepts(&refused).await.unwrap());
        }
        pass(MINUTE * 3);
        assert!(!tokens.accepts(&token).await.unwrap());
    }

    #[tokio::test(flavor = "local")]
    async fn without_the_key_there_is_no_verdict() {
        let clock = Clock::system();
        let token = sign(&PrivateKey::generate(P256).unwrap(), "praxis.test", clock.now()).unwrap();
        assert!(checker(Router::new(), &clock).accepts(&token).await.is_err());
    }
}
