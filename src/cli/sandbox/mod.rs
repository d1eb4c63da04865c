//! `sandbox`: runs the stand-ins, with a file for each part, and prints the settings that lead to them.

mod login;
mod onboarding;
mod ops_data;
mod push;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;

use super::print;
use crate::clock::Clock;
use crate::config::telemetry::LogFlags;
use crate::config::{Setting, values};
use crate::http::server::routes::Routes;
use crate::http::server::{Bound, Listeners, Signals, Workers};
use crate::matrix::names::ServerName;
use crate::sandbox::authority::Authority;
use crate::sandbox::directory::{CLIENT_ID, ROOTS_PATH, Sandbox, TOKEN_PATH};
use crate::telemetry::metrics::Metrics;
use crate::ti::directory::domains::{Domain, parse_ik};

const MAX_CONNECTIONS: usize = 512;
const MAX_BODY: u64 = 16 << 20;

#[derive(clap::Args)]
pub struct Flags {
    /// Plain HTTP. Anyone who reaches it can stage listings and outages
    #[arg(long, value_name = "ADDR:PORT", default_value = "127.0.0.1:8470", value_parser = values::address)]
    listen: SocketAddr,

    /// The address under which others reach it [default: that of --listen]
    #[arg(long, value_name = "URL")]
    sandbox_url: Option<values::BaseUrl>,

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
    login: login::Flags,
    #[command(flatten)]
    onboarding: onboarding::Flags,
    #[command(flatten)]
    push: push::Flags,
    #[command(flatten)]
    logs: LogFlags,
}

/// What the stand-ins share.
struct Stage {
    folder: PathBuf,
    /// Of `--listen`.
    url: String,
    authority: Arc<Authority>,
    listeners: Listeners,
    clock: Clock,
}

impl Stage {
    fn file(&self, name: &str) -> String {
        self.folder.join(name).display().to_string()
    }
}

/// The stand-ins for one optional part.
#[derive(Default)]
struct Party {
    /// Served at `--listen`.
    routes: axum::Router,
    purpose: String,
    /// Printed as comments, so that the output stays a file for a plain `serve`.
    settings: Vec<(&'static str, String)>,
}

fn entry(domain: &ServerName) -> Domain {
    let (telematik_id, tim_anbieter) = (format!("sandbox-{domain}"), Some(CLIENT_ID.into()));
    Domain { domain: domain.to_string(), telematik_id, tim_anbieter, ..Domain::default() }
}

fn insurer(text: &str) -> Result<Domain, &'static str> {
    let mut parts = text.split('=');
    let domain = entry(&parts.next().unwrap_or_default().parse()?);
    Ok(Domain { is_insurance: true, ik: parts.map(parse_ik).collect::<Result<_, _>>()?, ..domain })
}

pub async fn run(flags: Flags) -> anyhow::Result<()> {
    super::start_logs(&flags.logs);
    let mut signals = Signals::catch()?;
    let domains = flags.domain.iter().map(entry).chain(flags.insurance_domain.clone()).collect();
    let directory = Sandbox::open(&flags.data_dir, domains, Clock::system()).context(Setting("data-dir"))?;
    let bound = Bound::new("listen", flags.listen)?;
    let stage = &Stage {
        folder: std::path::absolute(&flags.data_dir)?,
        url: flags.sandbox_url.as_ref().map_or_else(|| format!("http://{}", bound.address), ToString::to_string),
        authority: directory.authority.clone(),
        listeners: Listeners::new(&Workers::start(1)?, MAX_CONNECTIONS, &Metrics::new()),
        clock: Clock::system(),
    };
    let parties = [
        login::start(&flags.login, flags.insurance_domain.iter().flat_map(|insurer| &insurer.ik).next(), stage)?,
        onboarding::start(&flags.onboarding, stage)?,
        ops_data::start(stage),
        push::start(&flags.push, stage)?,
    ];
    let routes = parties.iter().fold(directory.routes(), |all, party| all.merge(party.routes.clone()));
    stage.listeners.serve(bound, Arc::new(Routes::plain(routes).max_body(MAX_BODY)));

    let (url, file) = (&stage.url, |name| stage.file(name));
    print(format_args!("# Settings for this sandbox. Each domain's TLS certificate is in {}.", file("sites")))?;
    for (key, value) in [
        ("vzd-url", url.clone()),
        ("vzd-token-url", format!("{url}{TOKEN_PATH}")),
        ("vzd-client-id", CLIENT_ID.into()),
        ("vzd-client-secret-file", file("client-secret")),
        ("ti-root", file("ti-root.crt")),
        ("ti-roots-url", format!("{url}{ROOTS_PATH}")),
        ("outbound-ca", file("web-ca.crt")),
    ] {
        print(format_args!("{key} = {}", toml::Value::from(value)))?;
    }
    for Party { purpose, settings, .. } in parties.into_iter().filter(|party| !party.settings.is_empty()) {
        print(format_args!("\n# {purpose}"))?;
        for (key, value) in settings {
            print(format_args!("#{key} = {}", toml::Value::from(value)))?;
        }
    }
    signals.stop().await;
    Ok(())
}
