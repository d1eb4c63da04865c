//! Login at an identity provider.

use super::{Check, Doctor};
use crate::cli::serve::login;

pub async fn check(doctor: &Doctor<'_>) -> Vec<Check> {
    let Err(error) = login::pushed_login(&doctor.flags.login, &doctor.client) else { return Vec::new() };
    vec![Check::new("pushed login", Err(error), "Put the identity provider's client secret into that file.")]
}
