//! The directory, and the federation list with its source.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;

use super::verifier;
use crate::clock::Clock;
use crate::config::Setting;
use crate::config::list::{ListFlags, SourceFlags, VzdFlags};
use crate::config::trust::Environment;
use crate::files::Secret;
use crate::http::client::Client;
use crate::store::Store;
use crate::telemetry::events::{Events, Webhook};
use crate::telemetry::metrics::Metrics;
use crate::ti::directory::{Credentials, Registration, Source, Vzd};
use crate::ti::federation::{Federation, Timing};

pub fn vzd(flags: &VzdFlags, environment: Option<Environment>, client: &Client, clock: &Clock) -> anyhow::Result<Vzd> {
    let known = environment.map(Environment::addresses);
    let url = flags.vzd_url.clone().or_else(|| known.as_ref()?.directory.parse().ok());
    let url = url.ok_or_else(|| Setting("vzd-url").error("name the directory with it, or with --ti-environment"))?;
    if url.to_string().ends_with("/tim-provider-services") {
        return Err(Setting("vzd-url").error("leave out /tim-provider-services"));
    }
    let token_url = flags.vzd_token_url.clone().or_else(|| known.as_ref()?.token.parse().ok());
    let secret_file = Setting("vzd-client-secret-file").require(&flags.vzd_client_secret_file, "the directory");
    let credentials = Credentials {
        token_url: Setting("vzd-token-url").require(&token_url, "--vzd-url")?.clone(),
        client_id: Setting("vzd-client-id").require(&flags.vzd_client_id, "the directory")?.clone(),
        client_secret: Secret::read(secret_file?).context(Setting("vzd-client-secret-file"))?,
    };
    Ok(Vzd::new(url, credentials, client.clone(), clock.clone()))
}

pub fn source(
    flags: &SourceFlags,
    environment: Option<Environment>,
    client: &Client,
    clock: &Clock,
) -> anyhow::Result<Source> {
    match (flags.vzd.is_given(), &flags.registration_url, &flags.federation_list) {
        (true, None, None) => Ok(Source::Vzd(Arc::new(vzd(&flags.vzd, environment, client, clock)?))),
        (false, Some(url), None) => {
            let file =
                Setting("registration-token-file").require(&flags.registration_token_file, "--registration-url")?;
            let token = Secret::read(file).context(Setting("registration-token-file"))?;
            Ok(Source::Registration(Box::new(Registration { url: url.clone(), token, client: client.clone() })))
        }
        (false, None, Some(file)) => Ok(Source::File(file.clone())),
        _ => Err(Setting("vzd-url, --registration-url, --federation-list")
            .error("set exactly one source for the federation list; --vzd-client-id counts as the first")),
    }
}

pub fn events(flags: &ListFlags, service: &str, client: &Client, store: &Store, clock: &Clock) -> Events {
    let webhook = |url| Webhook { url, client: client.clone(), store: store.clone(), clock: clock.clone() };
    Events { webhook: flags.incident_webhook.clone().map(webhook), service: service.into() }
}

/// Holds the stored list, if there is one. It fetches nothing yet.
pub async fn federation(
    flags: &ListFlags,
    source: Source,
    events: Events,
    client: &Client,
    store: &Store,
    clock: &Clock,
    metrics: &Arc<Metrics>,
) -> anyhow::Result<Arc<Federation>> {
    let verifier = verifier(&flags.trust, client, metrics.ocsp_failures.clone(), Some(store.clone()))?;
    if flags.list_refresh >= flags.list_max_age {
        tracing::warn!("--list-refresh is not below --list-max-age, so the list will run out between refreshes");
    }
    let timing = Timing { refresh: flags.list_refresh, max_age: flags.list_max_age, back_off: Duration::from_secs(2) };
    let federation = Federation::new(source, verifier, timing, store.clone(), clock.clone(), metrics.clone(), events);
    federation.adopt_stored().await?;
    Ok(federation)
}
