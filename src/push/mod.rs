//! The push gateway: it wakes a device through Google, Apple or a browser's push service, and tells them no more.

mod apns;
mod app;
mod fcm;
mod gateway;
mod web_push;

use std::path::Path;

use anyhow::Context;
use serde::de::DeserializeOwned;

pub use self::apns::Apns;
pub use self::app::{App, Provider};
pub use self::fcm::Fcm;
pub use self::gateway::{Gateway, MAX_BODY};
pub use self::web_push::WebPush;
use crate::files;
use crate::ti::jose::PrivateKey;

fn read_settings<T: DeserializeOwned>(file: &Path) -> anyhow::Result<T> {
    // Without the line that it quotes, as this may be a key that was named by mistake.
    let flaw = |error: toml::de::Error| anyhow::anyhow!("{}: {}", file.display(), error.message());
    toml::from_str(&files::read_text(file)?).map_err(flaw)
}

/// `key_file` counts from the folder of `settings`.
fn read_p256_key(settings: &Path, key_file: &Path) -> anyhow::Result<PrivateKey> {
    let file = settings.parent().unwrap_or(settings).join(key_file);
    let key = PrivateKey::new(&*files::read_key(&file)?).ok().filter(|key| key.public().algorithm() == "ES256");
    key.with_context(|| format!("the key in {} is not on P-256", file.display()))
}
