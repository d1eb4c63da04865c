//! Our two calls to the insurer's provider, both over mutual TLS, and the ID token that comes of them.

use std::sync::Arc;

use anyhow::{Context, bail};
use http::{Method, StatusCode};
use serde_json::Value;
use url::Url;

use super::InsuredLogin;
use super::attempt::Attempt;
use super::failure::{AtStep, Failure, Step};
use super::keys::Kind;
use crate::http::client::{Reply, parse};
use crate::ti::jose::{self, Jws, jwe, pkce};
use crate::ti::openid::{Expected, HIGH_ASSURANCE, Person, Provider, SCOPE, error_in};

impl InsuredLogin {
    /// Returns the `request_uri`.
    pub(super) async fn push(&self, provider: &Provider, attempt: &Attempt) -> anyhow::Result<String> {
        let (state, challenge) = (attempt.seal(&self.seal)?, pkce::challenge(&attempt.verifier));
        let form = [
            ("response_type", "code"),
            ("scope", SCOPE),
            ("acr_values", HIGH_ASSURANCE),
            ("state", &state),
            ("nonce", &attempt.nonce),
            ("code_challenge", &challenge),
            ("code_challenge_method", "S256"),
        ];
        let mut reply = self.post(&provider.push_endpoint, &form).await?;
        // A provider may refuse the first request while it reads our statement.
        if reply.status() == StatusCode::UNAUTHORIZED {
            reply = self.post(&provider.push_endpoint, &form).await?;
        }
        field(&reply, "request_uri")
    }

    /// The person whom the provider's `code` stands for.
    pub(super) async fn identify(&self, code: &str, attempt: &Attempt) -> Result<Person, Failure> {
        let provider = self.trust.provider().await.at(Step::Trust)?;
        let form = [("grant_type", "authorization_code"), ("code", code), ("code_verifier", &attempt.verifier)];
        let reply = self.post(&provider.token_endpoint, &form).await;
        let encrypted = reply.and_then(|reply| field(&reply, "id_token")).at(Step::Redeem)?;

        let (ring, now) = (self.keys.fresh().await.at(Step::Service)?, self.clock.now());
        let tries = ring.live(Kind::Decryption, now).map(|key| jwe::decrypt(&key.private, &encrypted));
        let signed = tries.reduce(Result::or).unwrap_or(Err(jose::Error::Decryption));
        let signed = signed.context("cannot decrypt the ID token").at(Step::IdToken)?;
        let person = self.verify(&signed, provider).await.and_then(|claims| {
            let (issuer, audience) = (&*self.trust.parties.provider, &*self.party.id);
            Person::of(&claims, &Expected { issuer, audience, nonce: &attempt.nonce }, self.clock.now())
        });
        person.context("the ID token is refused").at(Step::IdToken)
    }

    async fn verify(&self, signed: &[u8], provider: Arc<Provider>) -> anyhow::Result<Value> {
        let token = Jws::parse(signed)?;
        match provider.keys.claims(&token, self.clock.now()) {
            // The provider may have a new key.
            Err(error) if error.is::<jose::Error>() => {
                self.trust.refreshed().await?.keys.claims(&token, self.clock.now())
            }
            outcome => outcome,
        }
    }

    async fn post(&self, url: &Url, form: &[(&str, &str)]) -> anyhow::Result<Reply> {
        let certificate = self.keys.recent().await.in_use(Kind::Tls, self.clock.now())?.certified.clone();
        let client = [("client_id", &*self.party.id), ("redirect_uri", &self.party.redirect_uri)];
        self.trust
            .parties
            .links
            .to_provider(Method::POST, url, certificate)
            .form(&[&client, form].concat())
            .send()
            .await
    }
}

fn field(reply: &Reply, name: &str) -> anyhow::Result<String> {
    let status = reply.status();
    if !status.is_success() {
        let hint = if status == StatusCode::UNAUTHORIZED { "; `doctor` tests our registration" } else { "" };
        bail!("the provider answered {status} with {}{hint}", error_in(reply).unwrap_or("no error code"));
    }
    let value = parse::<Value>(reply)?[name].as_str().filter(|value| !value.is_empty()).map(Into::into);
    value.with_context(|| format!("the provider's answer has no {name}"))
}
