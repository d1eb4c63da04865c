//! A login under way. It travels sealed in `state`, so any replica can end it and starting one stores nothing.

use std::time::Duration;

use anyhow::{Context, ensure};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::clock::{MINUTE, Timestamp};
use crate::ti::jose::{jwe, random_token};

/// Time enough to install the insurer's app and to find the card.
const LIFETIME: Duration = MINUTE.saturating_mul(30);
/// Keeps the sealed form within 512 characters.
const MAX_VALUE: usize = 56;

/// What the homeserver's authorization request said.
#[derive(Clone, Serialize, Deserialize)]
pub struct Asked {
    pub state: String,
    pub nonce: String,
    pub challenge: String,
}

pub struct Attempt {
    pub asked: Asked,
    /// Ours, towards the provider.
    pub nonce: String,
    pub verifier: String,
    pub expires: Timestamp,
}

impl Attempt {
    pub fn begin(asked: Asked, now: Timestamp) -> anyhow::Result<Self> {
        let is_plain = |value: &&String| {
            (1..=MAX_VALUE).contains(&value.len())
                && value.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._~".contains(&byte))
        };
        ensure!(
            [&asked.state, &asked.nonce, &asked.challenge].iter().all(is_plain),
            "state, nonce or code_challenge is not 1 to {MAX_VALUE} unreserved characters"
        );
        Ok(Self { asked, nonce: random_token()?, verifier: random_token()?, expires: now.plus(LIFETIME) })
    }

    pub fn seal(&self, key: &[u8; 32]) -> anyhow::Result<String> {
        let Self { asked: Asked { state, nonce: theirs, challenge }, nonce, verifier, expires } = self;
        let fields = json!([state, theirs, challenge, nonce, verifier, expires.0]);
        Ok(jwe::encrypt_direct(key, json!({}), fields.to_string().as_bytes())?)
    }

    pub fn open(sealed: &str, key: &[u8; 32], now: Timestamp) -> anyhow::Result<Self> {
        let fields = jwe::decrypt_direct(key, sealed).ok().and_then(|json| serde_json::from_slice(&json).ok());
        let (state, theirs, challenge, nonce, verifier, expires) = fields.context("its state is not one of ours")?;
        ensure!(now < Timestamp(expires), "it began more than {} ago", humantime::format_duration(LIFETIME));
        Ok(Self { asked: Asked { state, nonce: theirs, challenge }, nonce, verifier, expires: Timestamp(expires) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Timestamp = Timestamp(1_800_000_000_000);

    fn begin(value: &str) -> anyhow::Result<Attempt> {
        Attempt::begin(Asked { state: value.into(), nonce: value.into(), challenge: value.into() }, NOW)
    }

    #[test]
    fn the_longest_state_fits_and_opens_only_in_time_and_with_its_key() {
        let attempt = begin(&"x".repeat(MAX_VALUE)).unwrap();
        let sealed = attempt.seal(&[1; 32]).unwrap();
        assert!(sealed.len() <= 512, "{}", sealed.len());
        assert_eq!(Attempt::open(&sealed, &[1; 32], NOW.plus(LIFETIME - MINUTE)).unwrap().verifier, attempt.verifier);
        assert!(Attempt::open(&sealed, &[1; 32], NOW.plus(LIFETIME)).is_err());
        assert!(Attempt::open(&sealed, &[2; 32], NOW).is_err());
    }

    #[test]
    fn values_that_synapse_never_sends_are_refused() {
        for value in ["", "a b", "ä", "\"", &"x".repeat(MAX_VALUE + 1)] {
            assert!(begin(value).is_err(), "{value}");
        }
    }
}
