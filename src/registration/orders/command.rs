//! The provider's command that creates or removes a messenger service.

use std::fs::OpenOptions;
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, ensure};
use serde_json::json;
use tokio::io::AsyncWriteExt;

use crate::clock::MINUTE;
use crate::files;
use crate::store::onboarding::Order;

const TIMEOUT: Duration = MINUTE.saturating_mul(30);

pub struct ProvisionCommand {
    pub file: PathBuf,
    /// Has a file for each domain with the output of its last run, which may show the token.
    pub log_folder: PathBuf,
}

impl ProvisionCommand {
    pub async fn run(&self, action: &str, order: &Order, token: &str) -> anyhow::Result<()> {
        let job = json!({
            "action": action, "domain": order.domain, "profile": order.profile, "telematik_id": order.telematik_id,
            "profession_oid": order.profession_oid, "registration_token": token,
        });
        files::create_folder(&self.log_folder)?;
        let path = self.log_folder.join(&order.domain);
        let log = OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(&path);
        let log = log.with_context(|| format!("cannot write {}", path.display()))?;
        let mut command = tokio::process::Command::new(&self.file);
        command.stdin(Stdio::piped()).stdout(log.try_clone()?).stderr(log).kill_on_drop(true);
        let mut child = command.spawn().with_context(|| format!("cannot run {}", self.file.display()))?;
        if let Some(mut input) = child.stdin.take() {
            // Its exit code decides, whether it reads this or not.
            _ = input.write_all(format!("{job}\n").as_bytes()).await;
        }
        let status = tokio::time::timeout(TIMEOUT, child.wait())
            .await
            .context("the provision command took over 30 minutes")??;
        ensure!(status.success(), "the provision command ended with {status}; see {}", path.display());
        Ok(())
    }
}
