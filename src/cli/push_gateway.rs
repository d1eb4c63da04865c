//! `push-gateway`: puts the push gateway together.

use std::collections::HashMap;
use std::sync::Arc;

use anyhow::Context;
use tokio::signal::unix::{SignalKind, signal};

use super::assemble;
use super::service::Service;
use crate::clock::Clock;
use crate::config::Setting;
use crate::config::push::GatewayFlags;
use crate::files;
use crate::http::client::dial::Dialer;
use crate::http::server::acceptor;
use crate::http::server::routes::Routes;
use crate::push::{Apns, App, Fcm, Gateway, MAX_BODY, Provider, WebPush};

pub async fn run(flags: GatewayFlags) -> anyhow::Result<()> {
    super::start_logs(&flags.logs);
    let (service, flags) = (Service::start(&flags.listening)?, Arc::new(flags));
    let (dialer, clock) = (assemble::dialer(&flags.network)?, service.clock.clone());
    let gateway = Gateway::new(apps(&flags, &dialer, &clock)?, &service.metrics);
    let clients: Result<Vec<_>, _> = flags.client_ca.iter().map(|file| files::read_certificates(file)).collect();
    let tls = clients
        .and_then(|roots| acceptor(service.certificate.clone(), &roots.concat()))
        .context(Setting("client-ca"))?;
    if flags.client_ca.is_empty() {
        tracing::warn!("anyone who reaches --listen and knows a push key can wake that device; see --client-ca");
    }
    let (listeners, routes) = (service.listeners(), Routes::secure(gateway.clone().routes(), &tls).max_body(MAX_BODY));
    let facts = serde_json::json!({ "listen": listeners.listen("listen", &flags.listening.listen, Arc::new(routes))? });

    let (mut hangups, settings, reloading) = (signal(SignalKind::hangup())?, flags.clone(), gateway.clone());
    tokio::task::spawn_local(async move {
        while hangups.recv().await.is_some() {
            match apps(&settings, &dialer, &clock) {
                Ok(apps) => reloading.replace(apps),
                Err(error) => tracing::error!("the apps' previous credentials stay in force: {error:#}"),
            }
        }
    });
    service.run(&flags.admin, gateway, facts, &[listeners]).await
}

fn apps(flags: &GatewayFlags, dialer: &Dialer, clock: &Clock) -> anyhow::Result<HashMap<String, App>> {
    let fcm =
        flags.fcm_app.iter().map(|(id, file)| ("fcm-app", id, Fcm::read(file, &flags.fcm_url).map(Provider::Fcm)));
    let apns = flags
        .apns_app
        .iter()
        .map(|(id, file)| ("apns-app", id, Apns::read(id, file, &flags.apns_url).map(Provider::Apns)));
    let web =
        flags.web_push_app.iter().map(|(id, file)| ("web-push-app", id, WebPush::read(file).map(Provider::WebPush)));
    let mut apps = HashMap::new();
    for (flag, id, provider) in fcm.chain(apns).chain(web) {
        let provider = provider.with_context(|| id.clone()).context(Setting(flag))?;
        if apps.insert(id.clone(), App::new(provider, dialer, clock.clone())).is_some() {
            return Err(Setting(flag).error(format!("the app {id} is named twice")));
        }
    }
    if apps.is_empty() {
        // It would reject every device, and homeservers would delete their pushers.
        return Err(Setting("fcm-app, --apns-app, --web-push-app").error("name at least one app"));
    }
    Ok(apps)
}
