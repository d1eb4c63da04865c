//! What the proxy does on a schedule.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::spawn_local;

use super::Parts;
use crate::cli::assemble;
use crate::clock::{Clock, MINUTE};
use crate::proxy::gate::Gate;
use crate::proxy::homeserver::Homeserver;
use crate::proxy::jobs::sweep::Sweeper;
use crate::proxy::policy::Profile;
use crate::store::Store;
use crate::ti::directory::Source;
use crate::ti::directory::inactive::{InactiveDomains, Remit};

pub fn start(&Parts { flags, gate, metrics, client, .. }: &Parts<'_>) {
    let Gate { homeserver, federation, store, clock, .. } = &**gate;
    spawn_local(purge(store.clone(), clock.clone(), flags.org_admin.audit_max_age));
    if let Source::Vzd(vzd) = &federation.source {
        let check = InactiveDomains {
            vzd: vzd.clone(),
            store: store.clone(),
            clock: clock.clone(),
            events: assemble::events(&flags.list, flags.server_name.as_str(), client, store, clock),
            remit: Remit::Report(flags.server_name.clone()),
            count: metrics.inactive_domains.clone(),
        };
        spawn_local(check.run());
    }
    if flags.rules.needs_admin_api() {
        spawn_local(probe_admin_api(homeserver.clone()));
    }
    if flags.rules.profile() == Profile::Epa {
        let sweeper = Sweeper {
            homeserver: homeserver.patient(),
            federation: federation.clone(),
            clock: clock.clone(),
            interval: flags.rules.orphan_sweep_interval,
            dry_run: flags.rules.orphan_sweep_dry_run,
            swept: metrics.rooms_swept.clone(),
            failures: metrics.sweep_failures.clone(),
        };
        spawn_local(sweeper.run(store.clone()));
    }
}

async fn purge(store: Store, clock: Clock, audit_max_age: Duration) {
    loop {
        let _logged = store.purge(clock.now()).await;
        let _logged = store.purge_audit(clock.now().minus(audit_max_age)).await;
        tokio::time::sleep(MINUTE).await;
    }
}

/// Only warns: the homeserver may start after us.
async fn probe_admin_api(homeserver: Arc<Homeserver>) {
    if let Err(error) = homeserver.check_admin_api().await {
        tracing::warn!("requests whose rules need the homeserver's admin API get a 502 until it answers: {error:#}");
    }
}
