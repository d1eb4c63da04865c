//! Where the federation list comes from, and how long it counts.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use url::Url;

use super::Setting;
use super::trust::{Environment, TrustFlags};
use super::values::{self, BaseUrl};
use crate::clock::Clock;
use crate::files;
use crate::http::client::Client;
use crate::store::Store;
use crate::telemetry::events::Events;
use crate::telemetry::metrics::Metrics;
use crate::ti::directory::{Credentials, Registration, Source, Vzd};
use crate::ti::federation::{Federation, Timing};

#[derive(clap::Args)]
#[command(next_help_heading = "Directory")]
pub struct VzdFlags {
    /// The directory's base, above /tim-provider-services
    #[arg(long, value_name = "URL")]
    vzd_url: Option<BaseUrl>,

    /// The token endpoint for the first step of the login
    #[arg(long, value_name = "URL", value_parser = values::url)]
    vzd_token_url: Option<Url>,

    /// The provider's client id
    #[arg(long, value_name = "ID", value_parser = values::word)]
    vzd_client_id: Option<String>,

    /// The provider's client secret
    #[arg(long, value_name = "FILE")]
    vzd_client_secret_file: Option<PathBuf>,
}

impl VzdFlags {
    fn is_given(&self) -> bool {
        self.vzd_url.is_some() || self.vzd_client_id.is_some()
    }

    pub fn vzd(&self, environment: Option<Environment>, client: &Client, clock: &Clock) -> anyhow::Result<Vzd> {
        let known = environment.map(Environment::addresses);
        let url = self.vzd_url.clone().or_else(|| known.as_ref()?.directory.parse().ok());
        let url =
            url.ok_or_else(|| Setting("vzd-url").error("name the directory with it, or with --ti-environment"))?;
        if url.to_string().ends_with("/tim-provider-services") {
            return Err(Setting("vzd-url").error("leave out /tim-provider-services"));
        }
        let token_url = self.vzd_token_url.clone().or_else(|| known.as_ref()?.token.parse().ok());
        let secret_file = Setting("vzd-client-secret-file").require(&self.vzd_client_secret_file, "the directory");
        let credentials = Credentials {
            token_url: Setting("vzd-token-url").require(&token_url, "--vzd-url")?.clone(),
            client_id: Setting("vzd-client-id").require(&self.vzd_client_id, "the directory")?.clone(),
            client_secret: files::read_secret(secret_file?).context(Setting("vzd-client-secret-file"))?,
        };
        Ok(Vzd::new(url, credentials, client.clone(), clock.clone()))
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Federation list")]
pub struct SourceFlags {
    /// Get the list and stage 3 from this registration service
    #[arg(long, value_name = "URL")]
    registration_url: Option<BaseUrl>,

    /// The token for the registration service
    #[arg(long, value_name = "FILE")]
    registration_token_file: Option<PathBuf>,

    /// Read the list from this file at each refresh. Stage 3 then refuses
    #[arg(long, value_name = "FILE")]
    federation_list: Option<PathBuf>,

    #[command(flatten)]
    vzd: VzdFlags,
}

impl SourceFlags {
    pub fn source(&self, environment: Option<Environment>, client: &Client, clock: &Clock) -> anyhow::Result<Source> {
        match (self.vzd.is_given(), &self.registration_url, &self.federation_list) {
            (true, None, None) => Ok(Source::Vzd(Arc::new(self.vzd.vzd(environment, client, clock)?))),
            (false, Some(url), None) => {
                let file =
                    Setting("registration-token-file").require(&self.registration_token_file, "--registration-url")?;
                let token = files::read_secret(file).context(Setting("registration-token-file"))?;
                Ok(Source::Registration(Box::new(Registration { url: url.clone(), token, client: client.clone() })))
            }
            (false, None, Some(file)) => Ok(Source::File(file.clone())),
            _ => Err(Setting("vzd-url, --registration-url, --federation-list")
                .error("set exactly one source for the federation list; --vzd-client-id counts as the first")),
        }
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Federation list")]
pub struct ListFlags {
    /// How often to ask for a newer list
    #[arg(long, value_name = "DURATION", default_value = "1h", value_parser = values::interval)]
    list_refresh: Duration,

    /// Federation stops when the source has not confirmed the list for this long
    #[arg(long, value_name = "DURATION", default_value = "72h", value_parser = values::interval)]
    pub list_max_age: Duration,

    /// Gets a JSON POST when an incident begins and when it ends
    #[arg(long, value_name = "URL", value_parser = values::url)]
    incident_webhook: Option<Url>,

    #[command(flatten)]
    pub trust: TrustFlags,
}

impl ListFlags {
    pub fn events(&self, service: &str, client: &Client) -> Events {
        Events { webhook: self.incident_webhook.clone().map(|url| (client.clone(), url)), service: service.into() }
    }

    /// Holds the stored list, if there is one. It fetches nothing yet.
    pub async fn federation(
        &self,
        source: Source,
        events: Events,
        client: &Client,
        store: &Store,
        clock: &Clock,
        metrics: &Arc<Metrics>,
    ) -> anyhow::Result<Arc<Federation>> {
        let verifier = self.trust.verifier(client, metrics.ocsp_failures.clone(), Some(store.clone()))?;
        if self.list_refresh >= self.list_max_age {
            tracing::warn!("--list-refresh is not below --list-max-age, so the list will run out between refreshes");
        }
        let timing =
            Timing { refresh: self.list_refresh, max_age: self.list_max_age, back_off: Duration::from_secs(2) };
        let federation =
            Federation::new(source, verifier, timing, store.clone(), clock.clone(), metrics.clone(), events);
        federation.adopt_stored().await?;
        Ok(federation)
    }
}
