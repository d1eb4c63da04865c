//! The proxy's own calls to the homeserver.

use anyhow::Context;

use crate::clock::Clock;
use crate::config::Setting;
use crate::config::serve::ServeFlags;
use crate::files;
use crate::http::client::Client;
use crate::proxy::homeserver::Homeserver;

pub fn homeserver(flags: &ServeFlags, client: &Client, clock: &Clock) -> anyhow::Result<Homeserver> {
    if flags.homeserver.has_path() {
        return Err(Setting("homeserver").error("expected a URL without a path, as signatures cover the path"));
    }
    let (flag, file) = ("homeserver-admin-token-file", &flags.homeserver_admin_token_file);
    if flags.rules.needs_admin_api() {
        Setting(flag).require(file, &format!("--profile {}", flags.rules.profile().name()))?;
    }
    let token = file.as_deref().map(files::read_secret).transpose().context(Setting(flag))?;
    Ok(Homeserver::new(flags.homeserver.clone(), flags.server_name.clone(), token, client.clone(), clock.clone()))
}
