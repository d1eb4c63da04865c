//! The homeserver's admin API.

use super::{Check, Doctor, Good, Outcome};
use crate::cli::serve::homeserver;

pub async fn check(doctor: &Doctor<'_>) -> Vec<Check> {
    let remedy = "Put the access token of a Synapse server admin into --homeserver-admin-token-file. With Dendrite, use --profile classic.";
    vec![Check::new("admin API", doctor.admin_api().await, remedy)]
}

impl Doctor<'_> {
    async fn admin_api(&self) -> Outcome {
        let homeserver = homeserver::homeserver(self.flags, &self.client, &self.clock)?;
        if !self.flags.rules.needs_admin_api() {
            return Ok(Good("no rule needs it".into()));
        }
        homeserver.check_admin_api().await.map(|()| Good("it accepts the token".into()))
    }
}
