//! Which rules run, and their parameters.

use std::time::Duration;

use super::values::{self, BaseUrl};
use crate::matrix::names::ServerName;
use crate::proxy::policy::permission::DefaultSetting;
use crate::proxy::policy::{Mode, Profile, Rule};

#[derive(clap::Args)]
#[command(next_help_heading = "Rules")]
pub struct ModeFlags {
    /// The set of rules
    #[arg(long, default_value = "classic", ignore_case = true)]
    pub profile: Profile,

    /// Switch a rule off. Repeats
    #[arg(long, value_name = "ID", value_parser = rule_id)]
    pub disable_rule: Vec<&'static str>,

    /// Only count what a rule would refuse. Repeats
    #[arg(long, value_name = "ID", value_parser = rule_id)]
    pub report_only: Vec<&'static str>,
}

fn rule_id(text: &str) -> Result<&'static str, String> {
    let ids = || Rule::ALL.iter().map(|rule| rule.id());
    ids()
        .find(|id| id.eq_ignore_ascii_case(text.trim()))
        .ok_or_else(|| format!("there is no such rule; the nearest is {}", super::nearest(text, ids())))
}

impl ModeFlags {
    pub fn mode(&self, rule: Rule) -> Mode {
        if self.disable_rule.contains(&rule.id()) {
            Mode::Off
        } else if self.report_only.contains(&rule.id()) {
            Mode::Report
        } else {
            Mode::Enforce
        }
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Rules")]
pub struct RuleFlags {
    #[command(flatten)]
    pub modes: ModeFlags,

    /// A client id that may use the service. Repeats. With none, client-approved is off
    #[arg(long, value_name = "ID", value_parser = values::word)]
    pub allowed_client_id: Vec<String>,

    /// Forward this path and all below it, such as /_synapse/admin. / is the root alone. Repeats
    #[arg(long, value_name = "PREFIX", value_parser = values::path_prefix)]
    pub allow_path: Vec<String>,

    /// Let the homeserver reach this host outside the federation, at any port unless one is given. Repeats
    #[arg(long, value_name = "HOST")]
    pub allow_outbound: Vec<ServerName>,

    /// A push gateway that the homeserver may notify. Repeats
    #[arg(long, value_name = "URL")]
    pub push_gateway: Vec<BaseUrl>,

    /// A notification waits for a random time up to this
    #[arg(long, value_name = "DURATION", default_value = "10s", value_parser = values::delay)]
    pub push_max_delay: Duration,

    /// The largest upload
    #[arg(long, value_name = "SIZE", default_value = "100MiB", value_parser = values::size)]
    pub max_upload_size: u64,

    /// pro and epa: what holds for a user without a permission configuration
    #[arg(long, value_name = "SETTING", default_value = "allow-all", ignore_case = true)]
    pub default_permission: DefaultSetting,

    /// pro and epa: a version that rooms may have. Repeats
    #[arg(long, value_name = "VERSION", default_values = ["9", "10"], value_parser = values::word)]
    pub room_version: Vec<String>,

    /// epa: how often to take local users out of rooms with only insured persons
    #[arg(long, value_name = "DURATION", default_value = "24h", value_parser = values::interval)]
    pub orphan_sweep_interval: Duration,

    /// epa: only count those rooms
    #[arg(long)]
    pub orphan_sweep_dry_run: bool,
}

impl RuleFlags {
    pub fn profile(&self) -> Profile {
        self.modes.profile
    }

    pub fn mode(&self, rule: Rule) -> Mode {
        if rule == Rule::ClientApproved && self.allowed_client_id.is_empty() {
            Mode::Off
        } else {
            self.modes.mode(rule)
        }
    }

    pub fn needs_admin_api(&self) -> bool {
        self.profile() == Profile::Epa
            || self.profile().rules().any(|rule| rule.needs_admin_api() && self.mode(rule) != Mode::Off)
    }

    /// One line for each rule that is not enforced.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.profile().rules().filter_map(|rule| match (self.mode(rule), self.modes.mode(rule)) {
            (Mode::Enforce, _) => None,
            (Mode::Report, _) => Some(format!("the rule {} only reports (--report-only)", rule.id())),
            (Mode::Off, Mode::Off) => Some(format!("the rule {} is off (--disable-rule)", rule.id())),
            (Mode::Off, _) => Some(format!("the rule {} is off, as there is no --allowed-client-id", rule.id())),
        })
    }
}
