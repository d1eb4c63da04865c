//! The flags of `push-gateway`, and those with which the proxy proves itself to one.

use std::path::PathBuf;

use super::listening::ListenFlags;
use super::network::NetworkFlags;
use super::telemetry::{AdminFlags, LogFlags};
use super::values::BaseUrl;

#[derive(clap::Args)]
#[command(next_help_heading = "Push")]
pub struct PushFlags {
    /// The TLS client certificate for each --push-gateway
    #[arg(long, value_name = "FILE", requires_all = ["push_client_key", "push_gateway"])]
    pub push_client_cert: Option<PathBuf>,

    /// That certificate's private key
    #[arg(long, value_name = "FILE", requires = "push_client_cert")]
    pub push_client_key: Option<PathBuf>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Push gateway")]
pub struct GatewayFlags {
    /// An Android app, with its Google service account's JSON file. Repeats
    #[arg(long, value_name = "APP_ID=FILE", value_parser = app)]
    pub fcm_app: Vec<(String, PathBuf)>,

    /// An Apple app, with a TOML file of team-id, key-id and key-file. Repeats
    #[arg(long, value_name = "APP_ID=FILE", value_parser = app)]
    pub apns_app: Vec<(String, PathBuf)>,

    /// A web app, with a TOML file of key-file, contact and allowed-origins. Repeats
    #[arg(long, value_name = "APP_ID=FILE", value_parser = app)]
    pub web_push_app: Vec<(String, PathBuf)>,

    /// Google's base address
    #[arg(long, value_name = "URL", default_value = "https://fcm.googleapis.com")]
    pub fcm_url: BaseUrl,

    /// Apple's base address. Development builds need https://api.sandbox.push.apple.com
    #[arg(long, value_name = "URL", default_value = "https://api.push.apple.com")]
    pub apns_url: BaseUrl,

    /// Let in only clients with a certificate from this CA. Repeats
    #[arg(long, value_name = "FILE")]
    pub client_ca: Vec<PathBuf>,

    /// Taken as by the other services. The gateway stores nothing
    #[arg(long, value_name = "FOLDER")]
    pub data_dir: Option<PathBuf>,

    #[command(flatten)]
    pub listening: ListenFlags,
    #[command(flatten)]
    pub network: NetworkFlags,
    #[command(flatten)]
    pub admin: AdminFlags,
    #[command(flatten)]
    pub logs: LogFlags,
}

fn app(text: &str) -> Result<(String, PathBuf), &'static str> {
    let pair = text.split_once('=').map(|(id, file)| (id.trim(), file.trim()));
    let pair = pair.filter(|(id, file)| !id.is_empty() && !file.is_empty());
    pair.map(|(id, file)| (id.into(), file.into())).ok_or("expected APP_ID=FILE, such as de.example.app=account.json")
}
