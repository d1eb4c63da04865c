//! The way to gematik's receiver, and what waits for it. Nothing is sent.

use anyhow::Context;

use super::{Check, Doctor, Good, Outcome, Warning};
use crate::clock::MINUTE;
use crate::config::ops_data::NO_VENDOR;

pub async fn check(doctor: &Doctor<'_>) -> Vec<Check> {
    let flags = doctor.flags;
    if flags.ops_data.ops_data_url.is_none() {
        return Vec::new();
    }
    let remedy = "Correct --ops-data-url and --inventory-url, and name the receiver's CA in --outbound-ca.";
    let mut checks = vec![Check::new("operating data", doctor.receiver().await, remedy)];
    let lacks = [
        (
            flags.organisation.telematik_id.is_none(),
            "its lines name no organisation; set --telematik-id and --profession-oid",
        ),
        (
            flags.ops_data.product_vendor_id == NO_VENDOR,
            "the self-disclosure names no vendor; set the --product-* flags",
        ),
        (flags.ops_data.inventory_url.is_none(), "no inventory is sent; set --inventory-url"),
        (flags.homeserver_admin_token_file.is_none(), "the inventory needs --homeserver-admin-token-file"),
    ];
    checks.extend(
        lacks.iter().filter(|(lacks, _)| *lacks).map(|(_, text)| Check::warning("operating data", (*text).into())),
    );
    checks
}

impl Doctor<'_> {
    async fn receiver(&self) -> Outcome {
        for url in [&self.flags.ops_data.ops_data_url, &self.flags.ops_data.inventory_url].into_iter().flatten() {
            self.connect(url.as_str()).await.with_context(|| url.to_string())?;
        }
        let backlog = if let Some(store) = self.store().await { Some(store.backlog().await?) } else { None };
        let is_late = |end| self.clock.now().since(end) > MINUTE * 10;
        Ok(match backlog.filter(|backlog| backlog.oldest_end.is_some_and(is_late)) {
            Some(backlog) => {
                Warning(format!("{} files are overdue; `tim-proxy ops-data list` says why", backlog.files))
            }
            None => Good("the receiver takes connections, and no file is overdue".into()),
        })
    }
}
