//! The command line: one file for each subcommand.

mod account;
mod assemble;
mod beside;
mod database;
mod doctor;
mod domain;
mod login_keys;
mod ops_data;
mod order;
mod push_gateway;
mod ready;
mod registration;
mod retention;
mod rules;
mod sandbox;
mod serve;
mod service;
mod synapse_config;
mod user;
mod verify_list;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::config::push::GatewayFlags;
use crate::config::registration::RegistrationFlags;
use crate::config::serve::ServeFlags;
use crate::config::telemetry::{AdminFlags, LogFlags};
use crate::config::{Setting, layers};

const LAYERS: &str = "Every flag is also a variable, as --data-dir is TIM_PROXY_DATA_DIR, and a key in the file of --config. \
    Flag beats variable beats file. In a variable, separate repeated values with commas.";
const BAD_SETTING: u8 = 2;

/// The messenger proxy of the TI-Messenger, for an unmodified Synapse or Dendrite
#[derive(Parser)]
#[command(name = "tim-proxy", version, max_term_width = 120, after_help = LAYERS)]
struct Cli {
    /// A TOML file whose keys are the flags' names. Paths in it count from its folder
    #[arg(long, value_name = "FILE", global = true)]
    config: Option<PathBuf>,

    #[command(subcommand)]
    job: Job,
}

#[derive(Subcommand)]
enum Job {
    /// Run the proxy
    #[command(after_help = LAYERS)]
    Serve(Box<ServeFlags>),
    /// Test each connection and file that serve would use, and say how to mend what fails
    #[command(after_help = LAYERS)]
    Doctor(Box<ServeFlags>),
    /// Print the rules of a profile
    Rules(rules::Flags),
    /// Verify a signed federation list
    VerifyList(Box<verify_list::Flags>),
    /// Run the registration service, between a provider's proxies and the directory
    #[command(after_help = LAYERS)]
    Registration(Box<RegistrationFlags>),
    /// Print what Synapse needs behind the proxy that these flags describe
    #[command(after_help = LAYERS)]
    SynapseConfig(Box<synapse_config::Flags>),
    /// Manage the organisation's users
    #[command(subcommand)]
    User(Box<user::Action>),
    /// Show, preview or set the deletion of inactive rooms
    #[command(subcommand)]
    Retention(Box<retention::Action>),
    /// List and decide on organisations' orders
    #[command(subcommand)]
    Order(Box<order::Action>),
    /// List the Org-Admins' accounts, or reset one
    #[command(subcommand)]
    Account(Box<account::Action>),
    /// Show or resend the operating data for gematik
    #[command(subcommand)]
    OpsData(Box<ops_data::Action>),
    /// Show or renew the keys for the insured persons' login
    #[command(subcommand)]
    LoginKeys(Box<login_keys::Action>),
    /// Run the push gateway
    #[command(after_help = LAYERS)]
    PushGateway(Box<GatewayFlags>),
    /// Manage the provider's domains in the directory
    #[command(subcommand)]
    Domain(Box<domain::Action>),
    /// Run a local stand-in for the directory and its PKI, for trials
    Sandbox(sandbox::Flags),
    /// Back up, restore or move the database
    #[command(subcommand)]
    Database(database::Action),
    /// Exit 0 if the service at --admin-listen is ready, for a container's health check
    Ready(AdminFlags),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

pub fn main() -> ExitCode {
    let matches = layers::parse(
        layers::borrowing(Cli::command(), &["account", "ops-data"]),
        std::env::args_os().collect(),
        |name| std::env::var_os(name),
    );
    let cli = match matches.and_then(|matches| Ok(Cli::from_arg_matches(&matches)?)) {
        Ok(cli) => cli,
        Err(error) => return usage_error(&error),
    };
    let outcome = crate::http::server::runtime().map_err(anyhow::Error::from).and_then(|runtime| {
        let outcome = runtime.block_on(run(cli.job));
        // A DNS look-up that hangs must not keep the process.
        runtime.shutdown_background();
        outcome
    });
    let Err(error) = outcome else { return ExitCode::SUCCESS };
    if tracing::enabled!(tracing::Level::ERROR) {
        tracing::error!("{error:#}");
    } else {
        _ = writeln!(std::io::stderr(), "error: {error:#}");
    }
    if error.is::<Setting>() { BAD_SETTING.into() } else { ExitCode::FAILURE }
}

async fn run(job: Job) -> anyhow::Result<()> {
    match job {
        Job::Serve(flags) => serve::run(&flags).await,
        Job::Doctor(flags) => doctor::run(&flags).await,
        Job::Rules(flags) => rules::run(&flags),
        Job::VerifyList(flags) => verify_list::run(&flags).await,
        Job::Registration(flags) => registration::run(&flags).await,
        Job::SynapseConfig(flags) => synapse_config::run(&flags),
        Job::User(action) => user::run(*action).await,
        Job::Retention(action) => retention::run(*action).await,
        Job::Account(action) => account::run(*action).await,
        Job::Order(action) => order::run(*action).await,
        Job::OpsData(action) => ops_data::run(*action).await,
        Job::LoginKeys(action) => login_keys::run(*action).await,
        Job::PushGateway(flags) => push_gateway::run(*flags).await,
        Job::Domain(action) => domain::run(*action).await,
        Job::Sandbox(flags) => sandbox::run(flags).await,
        Job::Database(action) => database::run(action).await,
        Job::Ready(flags) => ready::run(&flags).await,
        Job::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "tim-proxy", &mut script);
            // clap_complete spells a name with a hyphen in two ways in its bash script, which then never match.
            print(String::from_utf8_lossy(&script).replace("tim__subcmd__proxy", "tim__proxy").trim_end())
        }
    }
}

fn usage_error(error: &anyhow::Error) -> ExitCode {
    let Some(usage) = error.downcast_ref::<clap::Error>() else {
        _ = writeln!(std::io::stderr(), "error: {error:#}");
        return BAD_SETTING.into();
    };
    _ = usage.print();
    if let Some(origin) = error.downcast_ref::<layers::Origin>() {
        _ = writeln!(std::io::stderr(), "{origin}");
    }
    if usage.use_stderr() { BAD_SETTING.into() } else { ExitCode::SUCCESS }
}

/// A line on standard output. A reader that has seen enough, such as `head`, is no error.
fn print(line: impl std::fmt::Display) -> anyhow::Result<()> {
    match writeln!(std::io::stdout(), "{line}") {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

/// One below the other, or `otherwise` if there are none.
fn lines(lines: impl Iterator<Item = String>, otherwise: &str) -> String {
    lines.reduce(|all, line| all + "\n" + &line).unwrap_or_else(|| otherwise.into())
}

fn start_logs(flags: &LogFlags) {
    crate::telemetry::logs::start(flags.log_format, flags.log_level);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_flags_are_consistent() {
        Cli::command().debug_assert();
    }
}
