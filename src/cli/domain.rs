//! `domain`: the provider's domains in the directory.

use std::collections::BTreeSet;

use serde_json::json;

use super::print;
use crate::cli::assemble;
use crate::clock::Clock;
use crate::config::list::VzdFlags;
use crate::config::network::NetworkFlags;
use crate::config::trust::EnvironmentFlag;
use crate::config::values;
use crate::matrix::names::ServerName;
use crate::ti::directory::Vzd;
use crate::ti::directory::domains::{Domain, parse_ik};

#[derive(clap::Subcommand)]
pub enum Action {
    /// Add a domain to the federation
    Add {
        domain: ServerName,
        /// The organisation's Telematik-ID
        #[arg(long, value_name = "ID", value_parser = values::word)]
        telematik_id: String,
        /// The domain is an insurer's, for insured persons
        #[arg(long)]
        insurance: bool,
        /// An IK number that the insurer serves there. Repeats
        #[arg(long, value_name = "NUMBER", requires = "insurance", value_parser = parse_ik)]
        ik: Vec<String>,
        /// A domain to which this one's /.well-known/matrix/server redirects, so that the directory follows. Repeats
        #[arg(long, value_name = "DOMAIN")]
        redirect_domain: Vec<ServerName>,
        #[command(flatten)]
        common: Common,
    },
    /// List the provider's domains
    List(Common),
    /// Take a domain out of the federation
    Remove {
        domain: ServerName,
        #[command(flatten)]
        common: Common,
    },
    /// List the domains whose organisation is inactive, and exit 1 if there are any
    Check(Common),
}

#[derive(clap::Args)]
pub struct Common {
    /// Print JSON, with the directory's field names
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    vzd: VzdFlags,
    #[command(flatten)]
    environment: EnvironmentFlag,
    #[command(flatten)]
    network: NetworkFlags,
}

impl Common {
    fn vzd(&self) -> anyhow::Result<Vzd> {
        assemble::vzd(&self.vzd, self.environment.ti_environment, &assemble::client(&self.network)?, &Clock::system())
    }

    fn print(&self, json: serde_json::Value, text: String) -> anyhow::Result<()> {
        if self.json { print(json) } else { print(text) }
    }
}

pub async fn run(action: Action) -> anyhow::Result<()> {
    match action {
        Action::Add { domain, telematik_id, insurance, ik, redirect_domain, common } => {
            let entry = Domain {
                domain: domain.to_string(),
                telematik_id,
                is_insurance: insurance,
                ik: each_once(&ik),
                tim_anbieter: None,
                redirect_domains: each_once(&redirect_domain),
            };
            common.print(json!(common.vzd()?.add_domain(&entry).await?), format!("added {domain}"))
        }
        Action::Remove { domain, common } => {
            common.vzd()?.remove_domain(domain.as_str()).await?;
            common.print(json!({ "removed": domain.as_str() }), format!("removed {domain}"))
        }
        Action::List(common) => {
            let domains = common.vzd()?.domains().await?;
            common.print(json!(domains), table(&domains).unwrap_or("the provider has no domains".into()))
        }
        Action::Check(common) => {
            let inactive = common.vzd()?.inactive_domains().await?;
            common
                .print(json!(inactive), table(&inactive).unwrap_or("every domain's organisation is active".into()))?;
            anyhow::ensure!(inactive.is_empty(), "the organisations of these domains are inactive");
            Ok(())
        }
    }
}

fn each_once(values: &[impl ToString]) -> Vec<String> {
    values.iter().map(ToString::to_string).collect::<BTreeSet<_>>().into_iter().collect()
}

fn table(domains: &[Domain]) -> Option<String> {
    let width = domains.iter().map(|entry| entry.domain.len()).max()?;
    let line = |entry: &Domain| {
        let insurance = entry.is_insurance.then(|| format!("insurance {}", entry.ik.join(" ")).trim_end().to_owned());
        let redirects = &entry.redirect_domains;
        let redirects = (!redirects.is_empty()).then(|| format!("redirects to {}", redirects.join(" ")));
        let notes = insurance.into_iter().chain(redirects).collect::<Vec<_>>().join("  ");
        format!("{:width$}  {}  {notes}", entry.domain, entry.telematik_id).trim_end().replace(char::is_control, "?")
    };
    Some(domains.iter().map(line).collect::<Vec<_>>().join("\n"))
}
