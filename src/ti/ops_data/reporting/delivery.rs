//! Sends the files that are due, one at a time (`I_OpsData_Update`).

use std::io;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail};
use futures_util::TryStreamExt;
use http::HeaderName;
use http::header::ACCEPT_ENCODING;
use tokio::sync::Notify;
use tokio_util::io::StreamReader;

use super::Reporter;
use super::content::Content;
use crate::clock::{DAY, MINUTE};
use crate::http::client::expect_success;
use crate::store::ops_data::File;

const RETRY_AFTER: Duration = Duration::from_secs(20);
/// A receiver that is still checking a file says so every ten seconds.
const MAX_SILENCE: Duration = Duration::from_secs(35);
/// Spaces a backlog out.
const FILES_PER_TICK: usize = 5;
/// A file this young goes ahead of a backlog.
const REGULAR: Duration = MINUTE.saturating_mul(10);
const MAX_REASON: usize = 300;

impl Reporter {
    pub(in crate::ti::ops_data) async fn deliver(&self) -> anyhow::Result<()> {
        let _turn = self.sending.lock().await;
        for _ in (0..FILES_PER_TICK).take_while(|_| self.lease.is_held()) {
            let (now, with_inventories) = (self.clock.now(), self.settings.inventory_url.is_some());
            let Some(file) = self.store.next_due(now, now.minus(REGULAR), with_inventories).await? else { break };
            let outcome = self.send(&file).await;
            self.figures.deliveries(file.kind, outcome.is_ok()).inc();
            let Err(error) = outcome else {
                self.note_sent(&file).await;
                continue;
            };
            let reason: String = format!("{error:#}").chars().take(MAX_REASON).collect();
            if reason != file.failure {
                tracing::warn!(file = file.name, "a file of operating data was not taken, and is kept: {reason}");
            }
            return self.store.note_failed(&file, &reason, self.clock.now().plus(RETRY_AFTER)).await;
        }
        Ok(())
    }

    /// Insists, because the file would otherwise go out twice.
    async fn note_sent(&self, file: &File) {
        while self.store.note_sent(file, self.clock.now()).await.is_err() {
            tokio::time::sleep(super::TICK).await;
        }
    }

    async fn send(&self, file: &File) -> anyhow::Result<()> {
        let url = self.url(file.kind).context("there is no --inventory-url")?;
        let Content { length, chunks } = Content::of(file, &self.store).await?;
        let progress = Arc::new(Notify::new());
        let (taken, heard) = (progress.clone(), progress.clone());
        let body = StreamReader::new(chunks.inspect_ok(move |_| taken.notify_one()).map_err(io::Error::other));
        let call = self.client.post(url.as_str()).header(ACCEPT_ENCODING, "gzip, deflate");
        let call = if file.kind.is_inventory() {
            call.stream("application/json", length, body)
        } else {
            call.header(HeaderName::from_static("filename"), &file.name).stream(
                "application/octet-stream",
                length,
                body,
            )
        };
        tokio::select! {
            reply = call.on_interim(move || heard.notify_one()).timeout(DAY).send() => expect_success(&reply?).map(drop),
            () = async { while tokio::time::timeout(MAX_SILENCE, progress.notified()).await.is_ok() {} } => {
                bail!("the receiver was silent for {}", humantime::format_duration(MAX_SILENCE))
            }
        }
    }
}
