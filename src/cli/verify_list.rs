//! `verify-list`: the checks that `serve` makes on a list, for one file.

use std::path::PathBuf;

use anyhow::Context;
use serde_json::json;

use super::print;
use crate::cli::assemble;
use crate::clock::Clock;
use crate::config::network::NetworkFlags;
use crate::config::trust::TrustFlags;
use crate::files;
use crate::pki::common_name;
use crate::ti::federation::List;

#[derive(clap::Args)]
pub struct Flags {
    /// The list, a compact JWS
    file: PathBuf,

    /// Print JSON
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    trust: TrustFlags,
    #[command(flatten)]
    network: NetworkFlags,
}

pub async fn run(flags: &Flags) -> anyhow::Result<()> {
    crate::telemetry::logs::start_for_command();
    let verifier = assemble::verifier(&flags.trust, &assemble::client(&flags.network)?, Default::default(), None)?;
    let verifying = async {
        let jws = files::read_text(&flags.file)?;
        List::verify(jws.into(), &verifier, Clock::system().now()).await.context("the list is refused")
    };
    let (list, signer) = match verifying.await {
        Err(error) if flags.json => {
            return print(json!({ "valid": false, "error": format!("{error:#}") })).and(Err(error));
        }
        outcome => outcome?,
    };
    let List { version, entries, insurance_entries, skipped, .. } = list;
    let signer = common_name(signer.certificate.subject_name());
    if flags.json {
        return print(json!({
            "valid": true, "version": version, "domains": entries, "insurance_domains": insurance_entries,
            "skipped": skipped, "signer": signer,
        }));
    }
    print(format_args!(
        "valid: version {version}, {entries} domains ({insurance_entries} of insurers, {skipped} unreadable), signed by {signer}"
    ))
}
