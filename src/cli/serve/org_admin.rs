//! The Org-Admin's powers. All of them need the homeserver's admin token.

use std::sync::Arc;

use super::Parts;
use crate::clock::Clock;
use crate::config::Setting;
use crate::config::serve::ServeFlags;
use crate::proxy::api::OrgAdminApi;
use crate::proxy::gate::Gate;
use crate::proxy::homeserver::Homeserver;
use crate::proxy::jobs::retention::{Figures, Retainer};
use crate::proxy::org_admin::Powers;
use crate::proxy::sessions::Sessions;
use crate::store::Store;
use crate::store::org_admin::{Retention, RetentionState};
use crate::ti::portal_token::PortalTokens;

/// Two domains in one database would take each other's jobs.
pub async fn check_owner(store: &Store, flags: &ServeFlags) -> anyhow::Result<()> {
    match store.server_name().await? {
        Some(owner) if !flags.server_name.is(&owner) => Err(Setting("server-name")
            .error(format!("the database belongs to {owner}; give each domain a --data-dir or --database of its own"))),
        _ => Ok(()),
    }
}

pub fn check_admins(flags: &ServeFlags) -> anyhow::Result<()> {
    match flags.org_admin.org_admin.iter().all(|admin| flags.server_name.is(admin.domain())) {
        true => Ok(()),
        false => Err(Setting("org-admin").error(format!("expected users of {}", flags.server_name))),
    }
}

pub async fn sessions(&Parts { gate, .. }: &Parts<'_>) -> Option<Arc<Sessions>> {
    gate.homeserver.has_admin_token().then_some(())?;
    Some(Sessions::follow(gate.store.clone(), gate.clock.clone()).await)
}

pub fn api(&Parts { flags, gate, .. }: &Parts<'_>) -> anyhow::Result<Option<OrgAdminApi>> {
    check_admins(flags)?;
    let Gate { homeserver, store, clock, federation, .. } = &**gate;
    let api = OrgAdminApi {
        admins: flags.org_admin.org_admin.clone(),
        portal: PortalTokens::new(&federation.source, flags.server_name.clone(), clock.clone()),
        powers: powers(homeserver.clone(), store.clone(), clock.clone()),
    };
    Ok((homeserver.has_admin_token() && (api.portal.is_some() || !api.admins.is_empty())).then_some(api))
}

pub fn powers(homeserver: Arc<Homeserver>, store: Store, clock: Clock) -> Powers {
    Powers { homeserver, store, clock, actor: "shell".into() }
}

pub fn retainer(flags: &ServeFlags, powers: &Powers, figures: Figures) -> Retainer {
    Retainer {
        homeserver: powers.homeserver.patient(),
        store: powers.store.clone(),
        clock: powers.clock.clone(),
        interval: flags.org_admin.retention_interval,
        dry_run: flags.org_admin.retention_dry_run,
        state_only_after: flags.org_admin.retention_state_only_after,
        figures,
    }
}

pub async fn start_retention(&Parts { flags, gate, metrics, .. }: &Parts<'_>) -> anyhow::Result<()> {
    if let Some(warning) = retention_warning(flags, Some(gate.store.retention().await?)) {
        tracing::warn!("{warning}");
    }
    if gate.homeserver.has_admin_token() {
        let powers = powers(gate.homeserver.clone(), gate.store.clone(), gate.clock.clone());
        tokio::task::spawn_local(retainer(flags, &powers, Figures::new(metrics)).run());
    }
    Ok(())
}

/// `chosen` is `None` for a database that is still at data format 1.
pub fn retention_warning(flags: &ServeFlags, chosen: Option<Retention>) -> Option<&'static str> {
    match chosen.map_or(RetentionState::Undecided, |chosen| chosen.state) {
        RetentionState::Undecided => Some(
            "retention of idle rooms (A_22811) is off until someone chooses, as the database is from before it; \
             see `tim-proxy retention set`",
        ),
        RetentionState::On if flags.homeserver_admin_token_file.is_none() => {
            Some("retention of idle rooms (A_22811) cannot run without --homeserver-admin-token-file")
        }
        _ => None,
    }
}
