//! Whose signature on a list we believe.

use super::values;
use std::path::PathBuf;
use url::Url;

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
    pub federation_master: &'static str,
    roots: &'static str,
    ocsp: Option<&'static str>,
}

impl Environment {
    pub fn addresses(self) -> Addresses {
        match self {
            Self::Tu => Addresses {
                directory: "https://fhir-directory-tu.vzd.ti-dienste.de",
                token: "https://auth-test.vzd.ti-dienste.de:9443/auth/realms/TI-Provider/protocol/openid-connect/token",
                federation_master: "https://app-test.federationmaster.de",
                roots: "https://download-test.tsl.ti-dienste.de/ECC/ROOT-CA/roots.json",
                ocsp: None,
            },
            Self::Ru => Addresses {
                directory: "https://fhir-directory-ref.vzd.ti-dienste.de",
                token: "https://auth-ref.vzd.ti-dienste.de:9443/auth/realms/TI-Provider/protocol/openid-connect/token",
                federation_master: "https://app-ref.federationmaster.de",
                roots: "https://download-ref.tsl.ti-dienste.de/ECC/ROOT-CA/roots.json",
                ocsp: None,
            },
            Self::Pu => Addresses {
                directory: "https://fhir-directory.vzd.ti-dienste.de",
                token: "https://auth.vzd.ti-dienste.de:9443/auth/realms/TI-Provider/protocol/openid-connect/token",
                federation_master: "https://app.federationmaster.de",
                roots: "https://download.tsl.ti-dienste.de/ECC/ROOT-CA/roots.json",
                ocsp: Some("http://download.crl.ti-dienste.de/ocsp/ec"),
            },
        }
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Trust")]
pub struct EnvironmentFlag {
    /// Fills in gematik's addresses for the directory, its login, the roots, OCSP and the federation master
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
    pub ti_root: Vec<PathBuf>,

    /// A component CA as PEM or DER. Repeats
    #[arg(long, value_name = "FILE")]
    pub ti_intermediate: Vec<PathBuf>,

    /// roots.json, checked weekly for cross-certified roots. Missing component CAs come from the same host
    #[arg(long, value_name = "URL", value_parser = values::url)]
    pub ti_roots_url: Option<Url>,

    /// The responder to ask whether a list's signer is revoked
    #[arg(long, value_name = "URL", value_parser = values::url)]
    pub ocsp_url: Option<Url>,

    /// Refuse a list when the responder gives no valid answer
    #[arg(long)]
    pub ocsp_required: bool,
}

impl TrustFlags {
    /// Of the roots and of OCSP.
    pub fn urls(&self) -> (Option<Url>, Option<Url>) {
        let known = self.environment.ti_environment.map(Environment::addresses);
        (
            self.ti_roots_url.clone().or_else(|| known.as_ref()?.roots.parse().ok()),
            self.ocsp_url.clone().or_else(|| known.as_ref()?.ocsp?.parse().ok()),
        )
    }
}

#[cfg(test)]
mod tests {
    use clap::{Args, Command, FromArgMatches};

    use super::*;

    /// Of the roots and of OCSP.
    pub fn urls(flags: &str) -> [Option<String>; 2] {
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
