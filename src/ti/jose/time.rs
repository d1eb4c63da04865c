//! The times in a token's claims.

use serde::{Deserialize, Deserializer, de};
use serde_json::Value;

use crate::clock::Timestamp;

/// Seconds since the epoch, which the TI's services write as an integer, a float or a string.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClaimTime(pub Timestamp);

impl ClaimTime {
    pub fn read(claim: &Value) -> Option<Self> {
        let seconds = claim.as_f64().or_else(|| claim.as_str()?.parse().ok())?;
        // The cast saturates.
        seconds.is_finite().then_some(Self(Timestamp((seconds * 1000.0) as i64)))
    }
}

impl<'de> Deserialize<'de> for ClaimTime {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::read(&Value::deserialize(deserializer)?).ok_or_else(|| de::Error::custom("a time is not a number"))
    }
}
