//! The answer of `whereIs`.

use serde::{Deserialize, Serialize};

/// Where the directory lists a user.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Listing {
    Org,
    Pract,
    OrgPract,
    None,
}

impl Listing {
    /// Stage 3, where the invitee's listing decides alone. Then the directory need not learn who invites.
    pub fn admits_anyone(self) -> Option<bool> {
        match self {
            Self::Org | Self::OrgPract => Some(true),
            Self::None => Some(false),
            Self::Pract => None,
        }
    }

    pub fn is_practitioner(self) -> bool {
        matches!(self, Self::Pract | Self::OrgPract)
    }
}
