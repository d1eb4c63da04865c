//! Who may invite whom.

use super::{Verdict, require};
use crate::matrix::error::MatrixError;
use crate::matrix::invite::Invitees;

pub fn invitee_listed(domain: &str, is_listed: bool) -> Verdict {
    require(is_listed, || MatrixError::forbidden(&format!("{domain} could not be invited")))
}

pub fn one_invitee(invitees: &Invitees) -> Verdict {
    require(invitees.users.len() <= 1, || {
        let text = "An error occurred when starting communication. Please contact your administrator.";
        MatrixError::bad_request("M_FORBIDDEN", text)
    })
}

pub fn no_third_party(third_party: bool) -> Verdict {
    require(!third_party, || MatrixError::forbidden("Invites by e-mail address or phone number are not allowed"))
}

/// One answer for every flaw, so that a forged request learns nothing.
pub fn signed(is_authentic: bool) -> Verdict {
    require(is_authentic, || MatrixError::unauthorized("The invite is not signed by the inviter's server"))
}

pub fn insured_apart(inviter_is_insured: bool, invitee_is_insured: bool) -> Verdict {
    require(!(inviter_is_insured && invitee_is_insured), || {
        MatrixError::forbidden("Insured persons cannot invite each other")
    })
}

pub fn permitted(is_permitted: bool) -> Verdict {
    require(is_permitted, || MatrixError::forbidden("The invitee does not accept this invite"))
}
