//! `registration`: puts the registration service together.

pub mod onboarding;

use std::sync::Arc;

use anyhow::Context;

use super::service::Service;
use crate::cli::assemble::{self, OpsData, OpsDataSetup};
use crate::config::Setting;
use crate::config::registration::RegistrationFlags;
use crate::files;
use crate::http::client::Client;
use crate::http::client::dial::ChosenBy;
use crate::http::server::routes::Routes;
use crate::registration::orders::Orders;
use crate::registration::{Tokens, ops_data, routes};
use crate::ti::directory::Source;
use crate::ti::directory::inactive::{InactiveDomains, Remit};

pub async fn run(flags: &RegistrationFlags) -> anyhow::Result<()> {
    super::start_logs(&flags.logs);
    let service = Service::start(&flags.listening)?;
    let (clock, metrics, dialer) = (&service.clock, &service.metrics, Arc::new(assemble::dialer(&flags.network)?));
    let token = files::Secret::read(&flags.registration_token_file).context(Setting("registration-token-file"))?;
    let client = Client::new(dialer.clone(), ChosenBy::Operator);
    let vzd = Arc::new(assemble::vzd(&flags.vzd, flags.list.trust.environment.ti_environment, &client, clock)?);

    let store = assemble::store(&flags.storage, &dialer.tls, metrics).await?;
    let events = assemble::events(&flags.list, "registration", &client, &store, clock);
    let federation =
        assemble::federation(&flags.list, Source::Vzd(vzd.clone()), events.clone(), &client, &store, clock, metrics)
            .await?;

    let listeners = service.listeners();
    let setup = OpsDataSetup {
        flags: &flags.ops_data,
        storage: &flags.storage,
        service: None,
        registration: None,
        store: &store,
        client: &client,
        clock,
        metrics,
    };
    let ops_data = setup.start().await?;
    let mut internal = routes(federation.clone());
    if let Some((intake, _)) = ops_data.as_ref().and_then(|ops_data| ops_data.reporting.as_ref()) {
        internal = internal.merge(ops_data::routes(intake.clone()));
    }
    let recorder = ops_data.as_ref().map(|ops_data| ops_data.courier.recorder.clone());
    let orders = onboarding::orders(flags, store.clone(), vzd.clone(), clock.clone())?;
    let orders = Arc::new(Orders { recorder, federation: Some(federation.clone()), ..orders });
    let portal = onboarding::portal(&flags.onboarding, &service, &dialer, &orders, &federation, &events).await?;
    // Listeners of its own, so that the public cannot use up the proxies' connections.
    let public = service.listeners();
    if let Some((portal, address)) = portal.map(Arc::new).zip(flags.onboarding.portal_listen) {
        internal = internal.merge(portal.proxies.key_route());
        let pages = Routes::secure(portal.clone().routes(), &service.tls);
        public.listen("portal-listen", &[address], Arc::new(pages.behind(onboarding::balancers(&flags.onboarding))))?;
        tokio::spawn(portal.tidy());
    }
    if flags.onboarding.portal_listen.is_some() || orders.command.is_some() {
        tokio::spawn(orders.run(metrics.clone()));
    }
    let routes = Routes::secure(Tokens { shared: token, store: store.clone() }.guard(internal), &service.tls);
    let facts = serde_json::json!({ "listen": listeners.listen("listen", &flags.listening.listen, Arc::new(routes))? });
    let remit = if flags.removal_dry_run { Remit::DryRun } else { Remit::Remove };
    tokio::task::spawn_local(events.clone().retry());
    let count = metrics.inactive_domains.clone();
    tokio::task::spawn_local(InactiveDomains { vzd, store, clock: clock.clone(), events, remit, count }.run());
    tokio::task::spawn_local(federation.clone().maintain());
    let outcome = service.run(&flags.admin, federation, facts, &[public, listeners]).await;
    OpsData::stop(ops_data).await;
    outcome
}
