//! The TI's roots, and what checks a signer against them.

use std::path::Path;

use anyhow::Context;
use openssl::x509::X509;
use prometheus_client::metrics::counter::Counter;

use crate::config::Setting;
use crate::config::trust::TrustFlags;
use crate::files;
use crate::http::client::Client;
use crate::pki::common_name;
use crate::store::Store;
use crate::ti::trust::roots::{RootsFile, is_signed_by};
use crate::ti::trust::{Anchors, Online, Verifier};

pub fn anchors(flags: &TrustFlags) -> anyhow::Result<Anchors> {
    let roots: Result<Vec<_>, _> = flags.ti_root.iter().map(|file| read_roots(file)).collect();
    let authorities: Result<Vec<_>, _> =
        flags.ti_intermediate.iter().map(|file| files::read_certificates(file)).collect();
    let mut authorities = authorities.context(Setting("ti-intermediate"))?.concat();
    // A bundle may carry its component CAs along.
    let (roots, bundled): (Vec<_>, Vec<_>) =
        roots.context(Setting("ti-root"))?.concat().into_iter().partition(|root| is_signed_by(root, root));
    if let ([], [first, ..]) = (roots.as_slice(), bundled.as_slice()) {
        let name = common_name(first.subject_name());
        return Err(Setting("ti-root").error(format!("\"{name}\" is not a root; pass it as --ti-intermediate")));
    }
    authorities.extend(bundled);
    Ok(Anchors { roots, authorities })
}

pub fn verifier(
    flags: &TrustFlags,
    client: &Client,
    ocsp_failures: Counter,
    store: Option<Store>,
) -> anyhow::Result<Verifier> {
    let (roots_url, ocsp_url) = flags.urls();
    if flags.ocsp_required {
        Setting("ocsp-url").require(&ocsp_url, "--ocsp-required")?;
    }
    let online =
        Online { client: client.clone(), roots_url, ocsp_url, ocsp_required: flags.ocsp_required, ocsp_failures };
    Ok(Verifier::new(anchors(flags)?, online, store))
}

fn read_roots(file: &Path) -> anyhow::Result<Vec<X509>> {
    let Some(json) = files::read_text(file).ok().filter(|text| text.trim_start().starts_with(['[', '{'])) else {
        return files::read_certificates(file)
            .map_err(|error| anyhow::anyhow!("{error:#}; expected PEM, DER, or roots.json as plain UTF-8 JSON"));
    };
    let roots = RootsFile::parse(json.as_bytes()).with_context(|| file.display().to_string())?.roots;
    anyhow::ensure!(!roots.is_empty(), "{} lists no root", file.display());
    Ok(roots)
}
