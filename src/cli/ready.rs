//! `ready`: a health check for images that have no HTTP client.

use std::net::Ipv4Addr;
use std::sync::Arc;

use anyhow::Context;

use crate::config::telemetry::AdminFlags;
use crate::http::client::Client;
use crate::http::client::dial::{ChosenBy, Dialer};

pub async fn run(flags: &AdminFlags) -> anyhow::Result<()> {
    let mut address = flags.admin_listen;
    if address.ip().is_unspecified() {
        address.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    let client = Client::new(Arc::new(Dialer::new(crate::http::client::tls::client(&[])?)), ChosenBy::Operator);
    let reply = client
        .get(&format!("http://{address}/readyz"))
        .send()
        .await
        .with_context(|| format!("no answer at {address}"))?;
    anyhow::ensure!(reply.status().is_success(), "not ready: {}", String::from_utf8_lossy(reply.body()).trim());
    super::print("ready")
}
