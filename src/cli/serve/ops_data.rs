//! The proxy's operating data.

use std::sync::Arc;

use super::Parts;
use crate::cli::assemble::{OpsData, OpsDataSetup};
use crate::proxy::gate::Gate;
use crate::proxy::jobs::census::Counter;
use crate::proxy::policy::Profile;
use crate::proxy::recording::Recording;
use crate::ti::directory::Source;
use crate::ti::ops_data::{Organisation, ProductType, Service};

pub async fn start(
    &Parts { flags, gate, client, metrics, .. }: &Parts<'_>,
) -> anyhow::Result<Option<(OpsData, Arc<Recording>)>> {
    let Gate { homeserver, federation, store, clock, .. } = &**gate;
    let product = match flags.rules.profile() {
        Profile::Classic => ProductType::Pdt64,
        Profile::Pro => ProductType::Pdt83,
        Profile::Epa => ProductType::Pdt80,
    };
    let domain = flags.server_name.to_string();
    let setup = OpsDataSetup {
        flags: &flags.ops_data,
        storage: &flags.storage,
        service: Some(Service { domain: domain.clone(), product, can_count: homeserver.has_admin_token() }),
        registration: if let Source::Registration(registration) = &federation.source {
            Some(registration)
        } else {
            None
        },
        store,
        client,
        clock,
        metrics,
    };
    let Some(ops_data) = setup.start().await? else { return Ok(None) };
    if flags.ops_data.inventory_url.is_some() && !homeserver.has_admin_token() {
        tracing::warn!("the inventory cannot be counted without --homeserver-admin-token-file");
    }
    let counter = Counter { homeserver: homeserver.patient(), store: store.clone(), clock: clock.clone(), product };
    tokio::task::spawn_local(counter.run(ops_data.courier.clone()));
    let (telematik_id, profession_oid) =
        (flags.organisation.telematik_id.clone(), flags.organisation.profession_oid.clone());
    let organisation = Organisation { domain: Some(domain), telematik_id, profession_oid };
    let recording = Recording { recorder: ops_data.courier.recorder.clone(), organisation, product };
    Ok(Some((ops_data, Arc::new(recording))))
}
