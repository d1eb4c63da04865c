//! Proof by SMC-B at gematik's central IDP. Discovery is signed, and both the key verifier and the ID token are
//! encrypted, all on brainpool.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use moka::future::Cache;
use openssl::x509::X509;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use url::Url;

use crate::clock::{Clock, MINUTE, Timestamp};
use crate::http::client::{BaseUrl, Client, expect_success, parse};
use crate::pki::{random, secrets_match};
use crate::ti::federation::Federation;
use crate::ti::jose::{ClaimTime, Jws, PublicKey, base64url, jwe, jws, pkce, random_token};
use crate::ti::openid::HIGH_ASSURANCE;
use crate::ti::trust::{Role, Signer};

const CLOCK_SKEW: Duration = MINUTE;

pub struct CentralIdp {
    url: BaseUrl,
    client_id: String,
    redirect_uri: String,
    client: Client,
    /// Its verifier knows the TI's roots.
    federation: Arc<Federation>,
    clock: Clock,
    /// Strangers can begin a proof, and must not set the pace of our calls.
    recent: Cache<(), Discovery>,
}

/// Ours, for one proof.
#[derive(Deserialize, Serialize)]
pub struct Challenge {
    nonce: String,
    verifier: String,
}

#[derive(Clone, Deserialize)]
struct Discovery {
    issuer: String,
    authorization_endpoint: String,
    token_endpoint: String,
    uri_puk_idp_sig: String,
    uri_puk_idp_enc: String,
    exp: ClaimTime,
}

/// What the ID token says of the card.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Card {
    pub id_nummer: String,
    #[serde(rename = "professionOID")]
    pub profession_oid: String,
    pub organization_name: Option<String>,
}

impl CentralIdp {
    pub fn new(
        url: BaseUrl,
        client_id: String,
        redirect_uri: String,
        client: Client,
        federation: Arc<Federation>,
        clock: Clock,
    ) -> Self {
        let recent = Cache::builder().max_capacity(1).time_to_live(MINUTE).build();
        Self { url, client_id, redirect_uri, client, federation, clock, recent }
    }

    /// The link that opens the Authenticator.
    pub async fn begin(&self, state: &str) -> anyhow::Result<(String, Challenge)> {
        let discovery = self.recent.try_get_with((), self.discover()).await.map_err(|error| anyhow!("{error:#}"))?;
        let challenge = Challenge { nonce: random_token()?, verifier: random_token()? };
        let parameters = [
            ("client_id", self.client_id.as_str()),
            ("response_type", "code"),
            ("redirect_uri", &self.redirect_uri),
            ("state", state),
            ("nonce", &challenge.nonce),
            ("code_challenge", &pkce::challenge(&challenge.verifier)),
            ("code_challenge_method", "S256"),
            ("scope", "openid ti-messenger"),
        ];
        let url = Url::parse_with_params(&discovery.authorization_endpoint, parameters)?;
        // Without the type, it would ask for a person's card.
        Ok((format!("authenticator://?challenge_path={url}&cardType=SMC-B"), challenge))
    }

    /// The IDP's keys change without notice and a code works once, so they are fetched anew each time.
    pub async fn redeem(&self, code: &str, challenge: &Challenge) -> anyhow::Result<Card> {
        let discovery = self.discover().await?;
        let get = async |url: &str| parse::<Value>(&self.client.get(url).send().await?).context("the IDP's keys");
        let (signing, encrypting) = tokio::try_join!(get(&discovery.uri_puk_idp_sig), get(&discovery.uri_puk_idp_enc))?;
        let signer = self.trusted(jws::read_x5c(&signing["x5c"])?).await.context("the ID token's signer")?;
        let token_key = random::<32>()?;
        let secrets = json!({ "token_key": base64url(token_key), "code_verifier": challenge.verifier }).to_string();
        let key_verifier =
            jwe::encrypt_to(&PublicKey::from_jwk(&encrypting)?, json!({ "cty": "JSON" }), secrets.as_bytes())?;
        let form = [
            ("grant_type", "authorization_code"),
            ("client_id", &self.client_id),
            ("code", code),
            ("redirect_uri", &self.redirect_uri),
            ("key_verifier", &key_verifier),
        ];
        let tokens: Value = parse(&self.client.post(&discovery.token_endpoint).form(&form).send().await?)
            .context("redeeming the code")?;
        let claims =
            open(tokens["id_token"].as_str().unwrap_or_default(), &token_key, &signer).context("the ID token")?;
        card(claims, [&discovery.issuer, &self.client_id, &challenge.nonce], self.clock.now()).context("the ID token")
    }

    async fn discover(&self) -> anyhow::Result<Discovery> {
        let reading = async {
            let reply = self.client.get(&self.url.join("/.well-known/openid-configuration")).send().await?;
            let document = Jws::parse(expect_success(&reply)?)?;
            let discovery: Discovery = document.claims(&self.trusted(document.certificates()?).await?)?;
            ensure!(self.clock.now() < discovery.exp.0, "it has expired");
            Ok(discovery)
        };
        reading.await.with_context(|| format!("the discovery document of {}", self.url))
    }

    async fn trusted(&self, (certificate, further): (X509, Vec<X509>)) -> anyhow::Result<PublicKey> {
        let signer = Signer::new(certificate, further, Role::CentralIdp);
        self.federation.verifier.check(&signer, self.clock.now()).await?;
        Ok(PublicKey::from_certificate(&signer.certificate)?)
    }
}

fn open(token: &str, token_key: &[u8; 32], signer: &PublicKey) -> anyhow::Result<Value> {
    let wrapper: Value = serde_json::from_slice(&jwe::decrypt_direct(token_key, token)?).unwrap_or_default();
    Ok(Jws::parse(wrapper["njwt"].as_str().context("it has no njwt")?.as_bytes())?.claims(signer)?)
}

fn card(claims: Value, [issuer, client, nonce]: [&str; 3], now: Timestamp) -> anyhow::Result<Card> {
    let time = |name| ClaimTime::read(&claims[name]).map(|time| time.0);
    ensure!(claims["iss"] == issuer, "its iss is not that of the discovery document");
    ensure!(claims["aud"] == client || claims["aud"] == json!([client]), "its aud is not --central-idp-client-id");
    ensure!(claims.get("azp").is_none_or(|party| party == client), "its azp is not --central-idp-client-id");
    ensure!(
        secrets_match(claims["nonce"].as_str().unwrap_or_default().as_bytes(), nonce.as_bytes()),
        "its nonce is not ours"
    );
    ensure!(time("exp").is_some_and(|end| now < end), "it has expired");
    ensure!(time("iat").is_some_and(|start| start <= now.plus(CLOCK_SKEW)), "it is not valid yet; check the clocks");
    ensure!(claims["acr"] == HIGH_ASSURANCE, "its acr is not {HIGH_ASSURANCE}");
    serde_json::from_value(claims).ok().context("it lacks idNummer or professionOID")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_claim_is_checked() {
        let good = json!({ "iss": "i", "aud": "c", "azp": "c", "nonce": "n", "iat": 100, "exp": "400", "acr": HIGH_ASSURANCE,
            "idNummer": "1-1", "professionOID": "1.2", "organizationName": null });
        let counts = |claims| card(claims, ["i", "c", "n"], Timestamp(200_000)).is_ok();
        assert!(counts(good.clone()));
        let wrong = json!({ "iss": "x", "aud": ["c", "x"], "azp": "x", "nonce": "x", "iat": 300, "exp": 200, "acr": "x", "idNummer": 1, "professionOID": [] });
        for (name, value) in wrong.as_object().unwrap() {
            for value in [value, &Value::Null] {
                let mut claims = good.clone();
                claims[name] = value.clone();
                assert!(!counts(claims), "{name}");
            }
        }
    }
}
