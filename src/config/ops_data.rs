//! The operating data for gematik.

use url::Url;

use super::values;
use crate::ti::ops_data::{Minutes, ProductType};

pub const NO_VENDOR: &str = "NONE";

#[derive(clap::Args)]
#[command(next_help_heading = "Operating data")]
pub struct OpsDataFlags {
    /// Where raw data and the self-disclosure go. Turns reporting on
    #[arg(long, value_name = "URL", value_parser = values::url, requires = "ci_id")]
    pub ops_data_url: Option<Url>,

    /// The product instance, such as CI-0001234
    #[arg(long, value_name = "ID", value_parser = ci_id, requires = "ops_data_url")]
    pub ci_id: Option<String>,

    /// The time that one file of raw data covers, in whole minutes
    #[arg(long, value_name = "DURATION", default_value = "5m")]
    pub ops_data_interval: Minutes,

    /// How often to send the self-disclosure, in whole minutes
    #[arg(long, value_name = "DURATION", default_value = "60m")]
    pub self_disclosure_interval: Minutes,

    /// Where the inventory goes
    #[arg(long, value_name = "URL", value_parser = values::url, requires = "ops_data_url")]
    pub inventory_url: Option<Url>,

    /// How much may wait on disk, in the spool and again in the database. An operation takes about 30 bytes
    #[arg(long, value_name = "SIZE", default_value = "1GiB", value_parser = values::size)]
    pub ops_data_max_waiting: u64,

    /// For the self-disclosure [default: that of the profile]
    #[arg(long, value_name = "TYPE", ignore_case = true)]
    pub product_type: Option<ProductType>,

    /// The version of that product type which gematik has approved
    #[arg(long, value_name = "N.N.N", default_value = "1.1.1", value_parser = type_version)]
    pub product_type_version: String,

    /// The vendor's id from gematik
    #[arg(long, value_name = "ID", default_value = NO_VENDOR, value_parser = code::<5>)]
    pub product_vendor_id: String,

    /// The vendor's name
    #[arg(long, value_name = "NAME", default_value = "unknown", value_parser = values::line)]
    pub product_vendor_name: String,

    /// The product's code from gematik
    #[arg(long, value_name = "CODE", default_value = "TIMPROXY", value_parser = code::<8>)]
    pub product_code: String,

    /// The product's name
    #[arg(long, value_name = "NAME", default_value = "tim-proxy", value_parser = values::line)]
    pub product_name: String,

    /// The product's version [default: that of tim-proxy]
    #[arg(long, value_name = "N.N.N", value_parser = product_version)]
    pub product_version: Option<String>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Operating data")]
pub struct OrganisationFlags {
    /// The organisation's Telematik-ID, where the registration service does not know it
    #[arg(long, value_name = "ID", value_parser = telematik_id)]
    pub telematik_id: Option<String>,

    /// Its kind, such as 1.2.276.0.76.4.50
    #[arg(long, value_name = "OID", value_parser = values::oid)]
    pub profession_oid: Option<String>,
}

fn checked(text: &str, holds: impl Fn(&str) -> bool, expected: &str) -> Result<String, String> {
    holds(text.trim()).then(|| text.trim().to_owned()).ok_or_else(|| format!("expected {expected}"))
}

fn is_word(text: &str, longest: usize, also: u8) -> bool {
    (1..=longest).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == also)
}

/// It begins each file's name, whose parts are separated by `_`.
fn ci_id(text: &str) -> Result<String, String> {
    checked(text, |id| is_word(id, 40, b'-'), "letters, digits and -, such as CI-0001234")
}

fn code<const LONGEST: usize>(text: &str) -> Result<String, String> {
    checked(text, |code| is_word(code, LONGEST, b'_'), &format!("up to {LONGEST} letters, digits or _"))
}

fn telematik_id(text: &str) -> Result<String, String> {
    checked(text, |id| (1..=128).contains(&id.len()) && !id.contains(char::is_control), "up to 128 characters")
}

fn is_version(text: &str, digits: usize) -> bool {
    let is_part = |part: &str| (1..=digits).contains(&part.len()) && part.bytes().all(|byte| byte.is_ascii_digit());
    text.split('.').count() == 3 && text.split('.').all(is_part)
}

fn type_version(text: &str) -> Result<String, String> {
    checked(text, |version| is_version(version, 3), "three numbers, such as 1.1.1")
}

fn product_version(text: &str) -> Result<String, String> {
    let fits = |text: &str| {
        let (version, patch) = text.split_once('-').unwrap_or((text, "0"));
        is_version(version, 2) && patch.parse::<u8>().is_ok_and(|number| number.to_string() == patch)
    };
    checked(text, fits, "three numbers below 100, and optionally -0 to -255")
}
