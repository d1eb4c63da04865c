//! How an organisation proves that it is one: by its card, or by a KIM mail.

mod central_idp;
mod kim;
mod mail;

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

pub use self::central_idp::{CentralIdp, Challenge};
pub use self::kim::KimDirectory;
pub use self::mail::{ClientModule, Endpoint};
use crate::store::onboarding::Organisation;

const ARC: &str = "1.2.276.0.76.4.";
pub const INSURER: &str = "1.2.276.0.76.4.59";
/// gemSpec_OID's table of institutions, as gematik's PKI library had it in October 2025.
const INSTITUTIONS: [RangeInclusive<u32>; 12] = [
    50..=59,
    187..=187,
    190..=190,
    210..=210,
    223..=231,
    242..=257,
    262..=271,
    273..=273,
    278..=282,
    284..=286,
    292..=292,
    295..=295,
];

/// The profession OIDs that may register. Without any, gematik's.
pub struct Institutions(pub Vec<String>);

/// Why a proof did not count.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
pub enum Setback {
    NoInstitution,
    UnknownAddress,
    Cancelled,
    /// The log has the cause.
    Failed,
}

impl Institutions {
    /// A person's card gives a valid token too, and only this keeps it out.
    pub fn admit(&self, telematik_id: &str, professions: &[String], name: &str) -> Result<Organisation, Setback> {
        let profession_oid = professions.iter().find(|oid| self.contains(oid)).ok_or(Setback::NoInstitution)?.clone();
        if !(1..=128).contains(&telematik_id.len()) || telematik_id.contains(char::is_control) {
            tracing::warn!("a proof has no usable Telematik-ID");
            return Err(Setback::Failed);
        }
        let name = name.replace(char::is_control, " ").trim().chars().take(256).collect();
        Ok(Organisation { telematik_id: telematik_id.into(), profession_oid, name })
    }

    fn contains(&self, oid: &str) -> bool {
        match self.0.as_slice() {
            [] => INSTITUTIONS.into_iter().flatten().any(|number| oid == format!("{ARC}{number}")),
            named => named.iter().any(|named| named == oid),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_institutions_are_admitted_and_a_setting_replaces_the_table() {
        let admits = |named: &[String], number: &str| {
            Institutions(named.into()).admit("1-1", &[format!("{ARC}{number}")], "").is_ok()
        };
        assert!(["50", "59", "295"].iter().all(|number| admits(&[], number)));
        assert!(
            !["30", "49", "5", "050", "50.1", "178", "232", "274", "294", ""].iter().any(|number| admits(&[], number))
        );
        let named = [format!("{ARC}300")];
        assert!(admits(&named, "300") && !admits(&named, "50"));
    }
}
