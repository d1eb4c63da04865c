//! The homeserver's admin API, and the sweep that depends on it.

use anyhow::ensure;

use super::{Check, Doctor, Good, Outcome};
use crate::matrix::names::UserId;
use crate::proxy::homeserver::Homeserver;
use crate::proxy::policy::Profile;

pub async fn check(doctor: &Doctor<'_>) -> Vec<Check> {
    let remedy = "Put the access token of a Synapse server admin into --homeserver-admin-token-file. With Dendrite, use --profile classic.";
    let homeserver = match doctor.own_homeserver() {
        Ok(homeserver) if homeserver.has_admin_token() => homeserver,
        other => return vec![Check::new("admin API", other.map(|_| Good("no rule needs it".into())), remedy)],
    };
    match homeserver.check_admin_api().await {
        Err(error) if doctor.flags.rules.needs_admin_api() || !doctor.flags.org_admin.org_admin.is_empty() => {
            return vec![Check::new("admin API", Err(error), remedy)];
        }
        Err(error) => return vec![Check::warning("admin API", format!("retention cannot run: {error:#}"))],
        Ok(()) => {}
    }
    let mut checks = vec![Check::new("admin API", Ok(Good("it accepts the token".into())), "")];
    if doctor.flags.rules.profile() == Profile::Epa {
        let remedy = "Route /_synapse/admin to Synapse's main process, leave stats.enabled on, and let Synapse itself do the logins.";
        checks.push(Check::new("sweep", sweep(&homeserver).await, remedy));
    } else if let Ok(false) = homeserver.can_act_for_users().await {
        let text = "Synapse leaves logins to Matrix Authentication Service, so an Org-Admin must create and log out users there";
        checks.push(Check::warning("admin API", text.into()));
    }
    checks
}

async fn sweep(homeserver: &Homeserver) -> Outcome {
    ensure!(
        homeserver.can_act_for_users().await?,
        "it cannot make users leave: Synapse has no admin login under matrix_authentication_service, nor on a worker"
    );
    // Without its statistics Synapse lists no room, though users are in some.
    if homeserver.rooms(0).await?.rooms.is_empty() {
        let recent = homeserver.accounts(0, 20, "&order_by=last_seen_ts&dir=b").await.map(|page| page.users);
        for user in recent.unwrap_or_default().iter().filter_map(|account| UserId::parse(&account.name)) {
            ensure!(homeserver.joined_rooms(&user).await?.is_empty(), "it finds no room, as with stats.enabled: false");
        }
    }
    Ok(Good("it can list rooms and make users leave".into()))
}
