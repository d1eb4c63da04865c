//! The proxy's own calls to the homeserver.

use anyhow::Context;

use crate::clock::Clock;
use crate::config::Setting;
use crate::config::serve::ServeFlags;
use crate::files::Secret;
use crate::http::client::Client;
use crate::proxy::homeserver::{AdminToken, Homeserver};
use crate::telemetry::metrics::Metrics;

pub fn homeserver(flags: &ServeFlags, client: &Client, clock: &Clock, metrics: &Metrics) -> anyhow::Result<Homeserver> {
    if flags.homeserver.has_path() {
        return Err(Setting("homeserver").error("expected a URL without a path, as signatures cover the path"));
    }
    let (flag, file) = ("homeserver-admin-token-file", &flags.homeserver_admin_token_file);
    if flags.rules.needs_admin_api() {
        Setting(flag).require(file, &format!("--profile {}", flags.rules.profile().name()))?;
    }
    if !flags.org_admin.org_admin.is_empty() {
        Setting(flag).require(file, "--org-admin")?;
    }
    let secret = file.as_deref().map(Secret::read).transpose().context(Setting(flag))?;
    let token = secret.map(|secret| AdminToken { secret, failures: metrics.admin_token_failures.clone() });
    Ok(Homeserver::new(flags.homeserver.clone(), flags.server_name.clone(), token, client.clone(), clock.clone()))
}
