//! What the commands share that work beside a running service, on its settings and its database.

use std::sync::Arc;

use anyhow::Context;
use serde_json::Value;

use super::serve::{homeserver, org_admin, way_out};
use super::{assemble, print};
use crate::clock::Clock;
use crate::config::network::NetworkFlags;
use crate::config::serve::ServeFlags;
use crate::config::storage::StorageFlags;
use crate::http::client::Client;
use crate::http::client::dial::ChosenBy;
use crate::proxy::org_admin::{Answer, Powers};
use crate::store::Store;
use crate::telemetry::metrics::Metrics;

#[derive(clap::Args)]
pub struct Beside {
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub serve: ServeFlags,
}

impl Beside {
    pub async fn store(&self) -> anyhow::Result<Store> {
        crate::telemetry::logs::start_for_command();
        let store = assemble::existing_store(&self.serve.storage, &self.serve.network).await?;
        org_admin::check_owner(&store, &self.serve).await.map(|()| store)
    }

    pub async fn powers(&self) -> anyhow::Result<Powers> {
        let (client, clock) =
            (Client::new(Arc::new(way_out::dialer(&self.serve)?), ChosenBy::Operator), Clock::system());
        let homeserver = homeserver::homeserver(&self.serve, &client, &clock, &Metrics::new())?;
        Ok(org_admin::powers(Arc::new(homeserver), self.store().await?, clock))
    }

    pub fn print(&self, json: &Value, text: impl std::fmt::Display) -> anyhow::Result<()> {
        if self.json { print(json) } else { print(text) }
    }
}

/// For a command that needs only the database.
#[derive(clap::Args)]
pub struct Place {
    #[command(flatten)]
    storage: StorageFlags,
    #[command(flatten)]
    network: NetworkFlags,
}

impl Place {
    pub async fn store(&self) -> anyhow::Result<Store> {
        assemble::existing_store(&self.storage, &self.network).await
    }
}

/// A refusal in words.
pub fn granted(answer: Answer) -> anyhow::Result<Value> {
    answer.or_else(|refusal| {
        let body: Value = serde_json::from_slice(&refusal.body).context("the homeserver refused")?;
        anyhow::bail!("{}", printable(&body["error"]))
    })
}

/// Names come from users, and must not steer a terminal.
pub fn printable(text: &Value) -> String {
    text.as_str().unwrap_or_default().replace(char::is_control, "?")
}

/// On standard error, and only if that is a terminal.
pub fn progress(what: &str) -> indicatif::ProgressBar {
    let style = indicatif::ProgressStyle::with_template(&format!("{{spinner}} {{human_pos}} {what} {{msg}}"));
    indicatif::ProgressBar::new_spinner().with_style(style.unwrap_or(indicatif::ProgressStyle::default_spinner()))
}
