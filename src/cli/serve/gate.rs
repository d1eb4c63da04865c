//! The rules in force, and where their facts come from.

use std::sync::Arc;

use super::homeserver::homeserver;
use crate::cli::assemble;
use crate::cli::service::Service;
use crate::clock::Clock;
use crate::config::discovery::DiscoveryFlags;
use crate::config::serve::ServeFlags;
use crate::http::client::dial::{ChosenBy, Dialer};
use crate::http::client::{BaseUrl, Client};
use crate::proxy::api::Discovery;
use crate::proxy::delegation::Delegations;
use crate::proxy::gate::{Budget, Gate, Settings};
use crate::proxy::policy::Judge;
use crate::ti::directory::Source;

pub async fn gate(
    flags: &ServeFlags,
    service: &Service,
    dialer: &Arc<Dialer>,
    client: &Client,
) -> anyhow::Result<Gate> {
    let Service { clock, metrics, .. } = service;
    let (homeserver, source) = (homeserver(flags, client, clock, metrics)?, source(flags, client, clock)?);
    let store = assemble::store(&flags.storage, &dialer.tls, metrics).await?;
    store.record_server_name(&flags.server_name).await?;
    super::org_admin::check_owner(&store, flags).await?;
    let events = assemble::events(&flags.list, flags.server_name.as_str(), client, &store, clock);
    tokio::task::spawn_local(events.clone().retry());
    Ok(Gate {
        judge: Judge::new(flags.rules.profile(), |rule| flags.rules.mode(rule), metrics.refusals.clone()),
        settings: settings(flags),
        federation: assemble::federation(&flags.list, source, events, client, &store, clock, metrics).await?,
        delegations: Delegations::new(Client::new(dialer.clone(), ChosenBy::Peer), store.clone(), clock.clone()),
        homeserver: Arc::new(homeserver),
        store,
        clock: clock.clone(),
        budget: Budget::default(),
    })
}

pub fn source(flags: &ServeFlags, client: &Client, clock: &Clock) -> anyhow::Result<Source> {
    assemble::source(&flags.source, flags.list.trust.environment.ti_environment, client, clock)
}

pub fn discovery(flags: &ServeFlags) -> Discovery {
    let DiscoveryFlags { support_contact, support_page, .. } = &flags.discovery;
    Discovery::new(flags.public_url.as_ref(), support_contact, support_page.as_ref())
}

fn settings(ServeFlags { rules: flags, discovery, .. }: &ServeFlags) -> Settings {
    Settings {
        profile: flags.profile(),
        allowed_clients: flags.allowed_client_id.clone(),
        allowed_paths: flags.allow_path.clone(),
        allowed_hosts: flags.allow_outbound.clone(),
        push_gateways: flags.push_gateway.iter().map(BaseUrl::target).collect(),
        max_upload: flags.max_upload_size,
        default_permission: flags.default_permission,
        room_versions: flags.room_version.clone(),
        max_matrix_version: discovery.max_matrix_version,
    }
}
