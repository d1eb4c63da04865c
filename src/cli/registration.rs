//! `registration`: puts the registration service together.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;

use super::service::Service;
use crate::config::Setting;
use crate::config::list::{ListFlags, VzdFlags};
use crate::config::listening::ListenFlags;
use crate::config::network::NetworkFlags;
use crate::config::storage::StorageFlags;
use crate::config::telemetry::{AdminFlags, LogFlags};
use crate::files;
use crate::http::client::Client;
use crate::http::client::dial::ChosenBy;
use crate::http::server::routes::Routes;
use crate::registration::routes;
use crate::store::Store;
use crate::ti::directory::Source;
use crate::ti::directory::inactive::InactiveDomains;

#[derive(clap::Args)]
#[command(next_help_heading = "Registration service")]
pub struct Flags {
    /// The bearer token that proxies must show
    #[arg(long, value_name = "FILE")]
    registration_token_file: PathBuf,

    /// Only report the domains whose organisation has been inactive for more than 30 days
    #[arg(long)]
    removal_dry_run: bool,

    #[command(flatten)]
    listening: ListenFlags,
    #[command(flatten)]
    vzd: VzdFlags,
    #[command(flatten)]
    list: ListFlags,
    #[command(flatten)]
    network: NetworkFlags,
    #[command(flatten)]
    storage: StorageFlags,
    #[command(flatten)]
    admin: AdminFlags,
    #[command(flatten)]
    logs: LogFlags,
}

pub async fn run(flags: &Flags) -> anyhow::Result<()> {
    flags.logs.start();
    let service = Service::start(&flags.listening)?;
    let (clock, metrics, dialer) = (&service.clock, &service.metrics, Arc::new(flags.network.dialer()?));
    let token = files::read_secret(&flags.registration_token_file).context(Setting("registration-token-file"))?;
    let client = Client::new(dialer.clone(), ChosenBy::Operator);
    let vzd = Arc::new(flags.vzd.vzd(flags.list.trust.environment.ti_environment, &client, clock)?);
    flags.storage.create_folder()?;
    let store = Store::open(&flags.storage.location(&dialer.tls)?, metrics.database_errors.clone()).await?;
    let events = flags.list.events("registration", &client);
    let federation =
        flags.list.federation(Source::Vzd(vzd.clone()), events.clone(), &client, &store, clock, metrics).await?;

    let listeners = service.listeners();
    let routes = Routes { router: routes(federation.clone(), &token), tls: Some(service.tls.clone()) };
    let facts = serde_json::json!({ "listen": listeners.listen("listen", &flags.listening.listen, Arc::new(routes))? });
    let count = metrics.inactive_domains.clone();
    tokio::task::spawn_local(
        InactiveDomains { vzd, store, clock: clock.clone(), events, dry_run: flags.removal_dry_run, count }.run(),
    );
    service.run(&flags.admin, federation, facts, &[listeners]).await
}
