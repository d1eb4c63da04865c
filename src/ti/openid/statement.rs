//! Entity statements: what a member says of itself, or the master of a member.

use std::time::Duration;

use anyhow::{Context, ensure};
use serde_json::{Value, json};

use super::{CLOCK_SKEW, KeySet};
use crate::clock::Timestamp;
use crate::ti::jose::{self, ClaimTime, Jws, PrivateKey, jws};

/// Below an entity id.
pub const STATEMENT_PATH: &str = "/.well-known/openid-federation";
pub const STATEMENT_MEDIA_TYPE: &str = "application/entity-statement+jwt";
const TYPE: &str = "entity-statement+jwt";

/// Verified, and valid when it was.
#[derive(Clone, Debug)]
pub struct Statement {
    /// The keys with which its subject signs statements.
    pub keys: KeySet,
    pub metadata: Value,
    pub expires: Timestamp,
}

impl Statement {
    pub fn verify(
        compact: &str,
        signers: &KeySet,
        issuer: &str,
        subject: &str,
        now: Timestamp,
    ) -> anyhow::Result<Self> {
        let token = Jws::parse(compact.as_bytes())?;
        let kind = token.header("typ").map(|kind| kind.trim_start_matches("application/"));
        ensure!(kind == Some(TYPE), "its typ is not {TYPE}");
        let mut claims = signers.claims(&token, now)?;
        ensure!(claims["iss"] == issuer, "its issuer is not {issuer}");
        ensure!(claims["sub"] == subject, "it is not about {subject}");
        let expires = lifetime(&claims, now)?.context("it has no exp")?;
        Ok(Self { keys: KeySet::read(&claims["jwks"]), metadata: claims["metadata"].take(), expires })
    }

    /// Adds the times to `claims`.
    pub fn sign(key: &PrivateKey, mut claims: Value, now: Timestamp, lasts: Duration) -> Result<String, jose::Error> {
        claims["iat"] = now.seconds().into();
        claims["exp"] = now.plus(lasts).seconds().into();
        jws::sign(key, json!({ "typ": TYPE, "kid": key.public().thumbprint() }), claims.to_string().as_bytes())
    }
}

/// The keys behind a `signed_jwks_uri`, and when they expire. Members differ in its `typ`, and some give no times.
pub(super) fn signed_keys(
    compact: &str,
    signers: &KeySet,
    issuer: &str,
    now: Timestamp,
) -> anyhow::Result<(KeySet, Option<Timestamp>)> {
    let claims = signers.claims(&Jws::parse(compact.as_bytes())?, now)?;
    ensure!(claims.get("iss").is_none_or(|named| named == issuer), "its issuer is not {issuer}");
    let keys = KeySet::read(&claims);
    ensure!(keys.valid_at(now).next().is_some(), "it has no signing key that is valid now");
    Ok((keys, lifetime(&claims, now)?))
}

/// Checks the times that `claims` has, and returns its `exp`.
pub(super) fn lifetime(claims: &Value, now: Timestamp) -> anyhow::Result<Option<Timestamp>> {
    let time = |name: &str| match &claims[name] {
        Value::Null => Ok(None),
        claim => ClaimTime::read(claim).map(|time| Some(time.0)).with_context(|| format!("its {name} is not a time")),
    };
    let start = time("iat")?.max(time("nbf")?);
    ensure!(start.is_none_or(|start| start <= now.plus(CLOCK_SKEW)), "it is not valid yet; check the clocks");
    let end = time("exp")?;
    ensure!(end.is_none_or(|end| now < end), "it has expired");
    Ok(end)
}
