//! `serve`: puts the proxy together.

pub mod gate;
pub mod homeserver;
mod jobs;
pub mod login;
mod ops_data;
pub mod org_admin;
pub mod way_out;

use std::sync::Arc;

use serde_json::json;
use tokio::task::spawn_local;

use super::service::Service;
use crate::config::serve::ServeFlags;
use crate::http::client::Client;
use crate::http::client::dial::{ChosenBy, Dialer};
use crate::http::server::Balancers;
use crate::http::server::per_address::PerAddress;
use crate::proxy::api::{Backends, OwnApis};
use crate::proxy::gate::Gate;
use crate::proxy::notifications::Notifications;
use crate::proxy::{Inbound, Mint, Outbound};
use crate::telemetry::metrics::Metrics;

/// What the proxy's optional parts are made from. The gate has the homeserver, the list, the store and the clock.
pub struct Parts<'a> {
    pub flags: &'a ServeFlags,
    pub gate: &'a Arc<Gate>,
    pub dialer: &'a Arc<Dialer>,
    /// For hosts that the operator has named.
    pub client: &'a Client,
    pub metrics: &'a Arc<Metrics>,
}

pub async fn run(flags: &ServeFlags) -> anyhow::Result<()> {
    super::start_logs(&flags.logs);
    let service = Service::start(&flags.listening)?;
    let (clock, metrics, dialer) = (&service.clock, &service.metrics, Arc::new(way_out::dialer(flags)?));
    let client = Client::new(dialer.clone(), ChosenBy::Operator);
    let pushed_login = login::pushed_login(&flags.login, &client)?;
    let gate = Arc::new(gate::gate(flags, &service, &dialer, &client).await?);
    let authority = way_out::forward_ca(flags, clock.now())?;
    metrics.certificate_in_use("forward-ca", crate::pki::expiry(&authority.certificate));
    flags.rules.warnings().for_each(|warning| tracing::warn!("{warning}"));

    let parts = &Parts { flags, gate: &gate, dialer: &dialer, client: &client, metrics };
    let Gate { homeserver, federation, store, .. } = &*gate;
    let sessions = org_admin::sessions(parts).await;
    let notifications =
        Arc::new(Notifications::new(gate.clone(), sessions.clone(), flags.rules.push_max_delay, metrics));
    let insured_login = login::insured_login(parts).await?;
    let (ops_data, recording) = ops_data::start(parts).await?.unzip();
    let backends = Backends {
        sessions: sessions.clone(),
        homeserver: homeserver.clone(),
        federation: federation.clone(),
        store: store.clone(),
        clock: clock.clone(),
    };
    let inbound = Inbound {
        gate: gate.clone(),
        tls: service.tls.clone(),
        dialer: dialer.clone(),
        homeserver: Arc::new(flags.homeserver.target()),
        apis: OwnApis::new(backends),
        discovery: gate::discovery(flags),
        org_admin: org_admin::api(parts)?,
        sessions,
        notifications: notifications.clone(),
        pushed_login,
        insured_login: insured_login.clone(),
        recording: recording.clone(),
        balancers: Balancers {
            proxy_protocol_from: flags.balancers.proxy_protocol_from.clone(),
            forwarded_for_from: flags.balancers.forwarded_for_from.clone(),
        },
        per_address: flags.balancers.max_connections_per_address.map(|limit| PerAddress::new(limit.get())),
        has_access_log: flags.access_log,
        metrics: metrics.clone(),
    };
    let outbound = Outbound {
        gate: gate.clone(),
        mint: Mint::new(authority, clock.clone())?,
        dialer: dialer.clone(),
        notifications,
        insured_login,
        recording,
        has_access_log: flags.access_log,
        metrics: metrics.clone(),
    };
    // The way out closes last: the homeserver needs it to finish the requests that are draining.
    let [public, forward] = [service.listeners(), service.listeners()];
    let facts = json!({
        "server_name": flags.server_name.as_str(),
        "profile": flags.rules.profile().name(),
        "listen": public.listen("listen", &flags.listening.listen, Arc::new(inbound))?,
        "forward_listen": forward.listen("forward-listen", &[flags.forward.forward_listen], Arc::new(outbound))?[0],
    });

    jobs::start(parts);
    org_admin::start_retention(parts).await?;
    spawn_local(federation.clone().maintain());
    let outcome = service.run(&flags.admin, federation.clone(), facts, &[public, forward]).await;
    super::assemble::OpsData::stop(ops_data).await;
    outcome
}
