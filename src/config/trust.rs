//! Whose signature on a list we believe.

use std::path::{Path, PathBuf};

use anyhow::Context;
use openssl::x509::X509;
use prometheus_client::metrics::counter::Counter;
use url::Url;

use super::{Setting, values};
use crate::files;
use crate::http::client::Client;
use crate::pki::common_name;
use crate::store::Store;
use crate::ti::trust::roots::{RootsFile, is_signed_by};
use crate::ti::trust::{Anchors, Online, Verifier};

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Environment {
    /// Test
    Tu,
    /// Reference
    Ru,
    /// Production
    Pu,
}

/// gematik's documented addresses.
pub struct Addresses {
    pub directory: &'static str,
    pub token: &'static str,
    roots: &'static str,
    ocsp: Option<&'static str>,
}

impl Environment {
    pub fn addresses(self) -> Addresses {
        match self {
            Self::Tu => Addresses {
                directory: "https://fhir-directory-tu.vzd.ti-dienste.de",
                token: "https://auth-test.vzd.ti-dienste.de:9443/auth/realms/TI-Provider/protocol/openid-connect/token",
                roots: "https://download-test.tsl.ti-dienste.de/ECC/ROOT-CA/roots.json",
                ocsp: None,
            },
            Self::Ru => Addresses {
                directory: "https://fhir-directory-ref.vzd.ti-dienste.de",
                token: "https://auth-ref.vzd.ti-dienste.de:9443/auth/realms/TI-Provider/protocol/openid-connect/token",
                roots: "https://download-ref.tsl.ti-dienste.de/ECC/ROOT-CA/roots.json",
                ocsp: None,
            },
            Self::Pu => Addresses {
                directory: "https://fhir-directory.vzd.ti-dienste.de",
                token: "https://auth.vzd.ti-dienste.de:9443/auth/realms/TI-Provider/protocol/openid-connect/token",
                roots: "https://download.tsl.ti-dienste.de/ECC/ROOT-CA/roots.json",
                ocsp: Some("http://download.crl.ti-dienste.de/ocsp/ec"),
            },
        }
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Trust")]
pub struct EnvironmentFlag {
    /// Fills in gematik's addresses for the directory, its login, the roots and OCSP
    #[arg(long, value_name = "NAME", ignore_case = true)]
    pub ti_environment: Option<Environment>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Trust")]
pub struct TrustFlags {
    #[command(flatten)]
    pub environment: EnvironmentFlag,

    /// A TI root as PEM or DER, or gematik's roots.json. Repeats
    #[arg(long, value_name = "FILE", required = true)]
    ti_root: Vec<PathBuf>,

    /// A component CA as PEM or DER. Repeats
    #[arg(long, value_name = "FILE")]
    ti_intermediate: Vec<PathBuf>,

    /// roots.json, checked weekly for cross-certified roots. Missing component CAs come from the same host
    #[arg(long, value_name = "URL", value_parser = values::url)]
    ti_roots_url: Option<Url>,

    /// The responder to ask whether a list's signer is revoked
    #[arg(long, value_name = "URL", value_parser = values::url)]
    ocsp_url: Option<Url>,

    /// Refuse a list when the responder gives no valid answer
    #[arg(long)]
    ocsp_required: bool,
}

impl TrustFlags {
    pub fn anchors(&self) -> anyhow::Result<Anchors> {
        let roots: Result<Vec<_>, _> = self.ti_root.iter().map(|file| read_roots(file)).collect();
        let authorities: Result<Vec<_>, _> =
            self.ti_intermediate.iter().map(|file| files::read_certificates(file)).collect();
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

    pub fn verifier(&self, client: &Client, ocsp_failures: Counter, store: Option<Store>) -> anyhow::Result<Verifier> {
        let (roots_url, ocsp_url) = self.urls();
        if self.ocsp_required {
            Setting("ocsp-url").require(&ocsp_url, "--ocsp-required")?;
        }
        let online =
            Online { client: client.clone(), roots_url, ocsp_url, ocsp_required: self.ocsp_required, ocsp_failures };
        Ok(Verifier::new(self.anchors()?, online, store))
    }

    fn urls(&self) -> (Option<Url>, Option<Url>) {
        let known = self.environment.ti_environment.map(Environment::addresses);
        (
            self.ti_roots_url.clone().or_else(|| known.as_ref()?.roots.parse().ok()),
            self.ocsp_url.clone().or_else(|| known.as_ref()?.ocsp?.parse().ok()),
        )
    }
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

#[cfg(test)]
mod tests {
    use clap::{Args, Command, FromArgMatches};

    use super::*;

    fn urls(flags: &str) -> [Option<String>; 2] {
        let words = ["x", "--ti-root=r"].into_iter().chain(flags.split_whitespace());
        let matches = TrustFlags::augment_args(Command::new("x")).get_matches_from(words);
        <[_; 2]>::from(TrustFlags::from_arg_matches(&matches).unwrap().urls()).map(|url| url.map(String::from))
    }

    #[test]
    fn only_an_environment_brings_addresses_and_a_flag_beats_them() {
        assert_eq!(urls(""), [None, None]);
        let [roots, ocsp] = urls("--ti-environment pu --ocsp-url http://ocsp.test/");
        assert_eq!(roots.as_deref(), Some(Environment::Pu.addresses().roots));
        assert_eq!(ocsp.as_deref(), Some("http://ocsp.test/"));
    }
}
