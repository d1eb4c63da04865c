//! `sandbox`: runs the stand-in, and prints the settings that lead to it.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;

use crate::clock::Clock;
use crate::config::telemetry::LogFlags;
use crate::config::{Setting, values};
use crate::http::server::routes::Routes;
use crate::http::server::{Listeners, Signals, Workers};
use crate::matrix::names::ServerName;
use crate::sandbox::directory::{CLIENT_ID, ROOTS_PATH, Sandbox, TOKEN_PATH};
use crate::telemetry::metrics::Metrics;
use crate::ti::directory::domains::{Domain, parse_ik};

const MAX_CONNECTIONS: usize = 512;

#[derive(clap::Args)]
pub struct Flags {
    /// Plain HTTP. Anyone who reaches it can stage listings and outages
    #[arg(long, value_name = "ADDR:PORT", default_value = "127.0.0.1:8470", value_parser = values::address)]
    listen: SocketAddr,

    /// The folder for its records, its PKI, the client secret and a TLS certificate for each domain
    #[arg(long, value_name = "FOLDER", default_value = "tim-proxy-sandbox")]
    data_dir: PathBuf,

    /// A domain to put on the list. Repeats
    #[arg(long, value_name = "DOMAIN")]
    domain: Vec<ServerName>,

    /// An insurer's domain to put on the list, with an optional IK number. Repeats
    #[arg(long, value_name = "DOMAIN[=IK]", value_parser = insurer)]
    insurance_domain: Vec<Domain>,

    #[command(flatten)]
    logs: LogFlags,
}

fn entry(domain: &ServerName) -> Domain {
    let (telematik_id, tim_anbieter) = (format!("sandbox-{domain}"), Some(CLIENT_ID.into()));
    Domain { domain: domain.to_string(), telematik_id, is_insurance: false, ik: Vec::new(), tim_anbieter }
}

fn insurer(text: &str) -> Result<Domain, &'static str> {
    let mut parts = text.split('=');
    let domain = entry(&parts.next().unwrap_or_default().parse()?);
    Ok(Domain { is_insurance: true, ik: parts.map(parse_ik).collect::<Result<_, _>>()?, ..domain })
}

pub async fn run(flags: Flags) -> anyhow::Result<()> {
    super::start_logs(&flags.logs);
    let mut signals = Signals::catch()?;
    let domains = flags.domain.iter().map(entry).chain(flags.insurance_domain).collect();
    let sandbox = Sandbox::open(&flags.data_dir, domains, Clock::system()).context(Setting("data-dir"))?;
    let listeners = Listeners::new(&Workers::start(1)?, MAX_CONNECTIONS, &Metrics::new());
    let address =
        listeners.listen("listen", &[flags.listen], Arc::new(Routes { router: sandbox.routes(), tls: None }))?[0];

    let folder = std::path::absolute(&flags.data_dir)?;
    let file = |name: &str| folder.join(name).display().to_string();
    super::print(format_args!("# Settings for this sandbox. Each domain's TLS certificate is in {}.", file("sites")))?;
    for (key, value) in [
        ("vzd-url", format!("http://{address}")),
        ("vzd-token-url", format!("http://{address}{TOKEN_PATH}")),
        ("vzd-client-id", CLIENT_ID.into()),
        ("vzd-client-secret-file", file("client-secret")),
        ("ti-root", file("ti-root.crt")),
        ("ti-roots-url", format!("http://{address}{ROOTS_PATH}")),
        ("outbound-ca", file("web-ca.crt")),
    ] {
        super::print(format_args!("{key} = {}", toml::Value::from(value)))?;
    }
    signals.stop().await;
    Ok(())
}
