//! The claims of an insured person's ID token. No error quotes one.

use anyhow::{Context, ensure};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::statement::lifetime;
use super::{CLAIM, HIGH_ASSURANCE, INSURED};
use crate::clock::Timestamp;
use crate::pki::secrets_match;

/// Synapse refuses a longer display name.
const MAX_NAME: usize = 256;

pub struct Expected<'a> {
    pub issuer: &'a str,
    pub audience: &'a str,
    pub nonce: &'a str,
}

#[derive(Serialize, Deserialize)]
pub struct Person {
    /// The insurance number: a capital and nine digits.
    pub number: String,
    pub name: Option<String>,
    /// The insurer's IK number.
    pub insurer: Option<String>,
}

impl Person {
    /// `claims` must come from a token whose signature is verified.
    pub fn of(claims: &Value, expected: &Expected<'_>, now: Timestamp) -> anyhow::Result<Self> {
        ensure!(claims["iss"] == expected.issuer, "its iss is not the provider");
        // Another audience could replay the token here.
        let audiences = claims["aud"].as_array().map_or(std::slice::from_ref(&claims["aud"]), Vec::as_slice);
        ensure!(audiences == [expected.audience], "its aud is not this service alone");
        ensure!(claims.get("azp").is_none_or(|party| party == expected.audience), "its azp is not this service");
        let nonce = claims["nonce"].as_str().unwrap_or_default();
        ensure!(secrets_match(nonce.as_bytes(), expected.nonce.as_bytes()), "its nonce is not that of this login");
        ensure!(lifetime(claims, now)?.is_some() && !claims["iat"].is_null(), "it lacks iat or exp");
        ensure!(claims["acr"] == HIGH_ASSURANCE, "its acr is not {HIGH_ASSURANCE}");

        let text = |name: &str| claims[format!("{CLAIM}{name}")].as_str();
        ensure!(text("profession") == Some(INSURED), "its profession is not that of an insured person");
        let number = text("id").filter(|id| is_insurance_number(id)).context("its id is not an insurance number")?;
        let name = one_line([text("display_name")]).or_else(|| one_line([text("given_name"), text("family_name")]));
        Ok(Self { number: number.into(), name, insurer: text("organization").map(Into::into) })
    }
}

fn is_insurance_number(text: &str) -> bool {
    matches!(text.as_bytes(), [b'A'..=b'Z', digits @ ..] if digits.len() == 9 && digits.iter().all(u8::is_ascii_digit))
}

fn one_line<const N: usize>(parts: [Option<&str>; N]) -> Option<String> {
    let words = parts.into_iter().flatten().flat_map(|part| part.split(|c: char| c == ' ' || c.is_control()));
    let line = words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ");
    (!line.is_empty()).then(|| line.chars().take(MAX_NAME).collect())
}
