//! Whether peers find us.

use super::{Check, Doctor, Good, Outcome, Warning};

use crate::http::client::well_known::{WELL_KNOWN, delegate_in, fetch_document};
use anyhow::bail;

pub async fn check(doctor: &Doctor<'_>) -> Vec<Check> {
    let remedy = format!(
        "Let https://{}{WELL_KNOWN} reach this proxy, or serve the same document there.",
        doctor.flags.server_name
    );
    vec![Check::new("discovery", doctor.discovery().await, &remedy)]
}

impl Doctor<'_> {
    /// Asks as a peer would. That the name cannot be reached from here proves nothing, as we may not be running yet.
    async fn discovery(&self) -> Outcome {
        let name = &self.flags.server_name;
        if name.port().is_some() {
            return Ok(Good(format!("peers connect to {name} directly")));
        }
        let reply = match fetch_document(&self.client, name).await {
            Ok(reply) => reply,
            Err(error) => {
                return Ok(Warning(format!(
                    "https://{name}{WELL_KNOWN} cannot be read from here ({error:#}); try it from outside"
                )));
            }
        };
        let found = delegate_in(&reply);
        match (found, self.flags.public_url.as_ref().map(|url| url.target())) {
            (Some(found), Some(own)) if !found.covers(&own.host, own.port) => {
                bail!("{name} delegates to {found}, not to --public-url")
            }
            (Some(found), _) => Ok(Good(format!("{name} delegates to {found}"))),
            (None, Some(_)) => bail!("{name} answers {} and names no server", reply.status()),
            (None, None) => {
                Ok(Warning(format!("{name} does not delegate, so peers try its SRV record and then port 8448")))
            }
        }
    }
}
