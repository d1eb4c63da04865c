//! The push providers, and an app's credentials for each.

use serde_json::json;

use super::{Party, Stage};
use crate::files::write_whole;
use crate::pki::{P256, Purpose};
use crate::sandbox::authority::keep;
use crate::sandbox::push_providers::{TOKEN_PATH, routes};

#[derive(clap::Args)]
#[group(id = "push")]
#[command(next_help_heading = "Push")]
pub struct Flags {
    /// Stand in for Google, Apple and a browser's push service, and write an app's file for each
    #[arg(long)]
    push_providers: bool,
}

pub fn start(flags: &Flags, stage @ Stage { url, folder, .. }: &Stage) -> anyhow::Result<Party> {
    if !flags.push_providers {
        return Ok(Party::default());
    }
    keep(folder, "push", "Sandbox push key", Purpose::Client, P256, None, &stage.clock)?;
    let key = String::from_utf8(openssl::rsa::Rsa::generate(2048)?.private_key_to_pem()?)?;
    let account = json!({ "project_id": "sandbox", "client_email": "push@sandbox.test", "private_key": key, "token_uri": format!("{url}{TOKEN_PATH}") });
    let apps = [
        ("fcm-app", "test.sandbox.android", "fcm.json", account.to_string()),
        (
            "apns-app",
            "test.sandbox.ios",
            "apns.toml",
            "team-id = 'SANDBOX'\nkey-id = 'SANDBOX'\nkey-file = 'push.key'\n".into(),
        ),
        (
            "web-push-app",
            "test.sandbox.web",
            "web-push.toml",
            format!("key-file = 'push.key'\ncontact = 'mailto:push@sandbox.test'\nallowed-origins = ['{url}']\n"),
        ),
    ];
    let mut settings = vec![("fcm-url", format!("{url}/fcm")), ("apns-url", format!("{url}/apns"))];
    for (flag, app_id, file, content) in apps {
        write_whole(&folder.join(file), content.as_bytes(), 0o600)?;
        settings.push((flag, format!("{app_id}={}", stage.file(file))));
    }
    Ok(Party {
        routes: routes(),
        purpose: format!("For push-gateway. {url}/sandbox/wake-ups shows what has arrived."),
        settings,
    })
}
