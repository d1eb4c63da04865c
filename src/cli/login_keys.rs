//! `login-keys`: our three keys in the insured persons' login.

use serde_json::{Value, json};

use super::beside::Beside;
use super::serve::login::party;
use crate::clock::Clock;
use crate::config::Setting;
use crate::proxy::login::keys::{Key, Keys, Kind, State};
use crate::ti::openid::{SCOPE, STATEMENT_PATH};

#[derive(clap::Subcommand)]
pub enum Action {
    /// Print what gematik's registration form asks for, and the state of each key
    Show(Beside),
    /// Make a successor, which takes over once the other side can know it
    Renew {
        key: Kind,
        /// For a key that was stolen: withdraw it at once. Logins fail until the other side knows the new one
        #[arg(long)]
        now: bool,
        #[command(flatten)]
        beside: Beside,
    },
}

pub async fn run(action: Action) -> anyhow::Result<()> {
    let (Action::Show(beside) | Action::Renew { beside, .. }) = &action;
    let public_url = Setting("public-url").require(&beside.serve.public_url, "`login-keys`")?;
    let party = party(public_url, &beside.serve.login.federated.names)?;
    let keys = Keys::open(beside.store().await?, Clock::system()).await?;
    if let Action::Renew { key, now, .. } = action {
        keys.renew(key).await?;
        if now {
            keys.switch_to(keys.fresh().await?.newest(key)?).await?;
        }
    }
    let (ring, now) = (keys.fresh().await?, Clock::system().now());
    let entry = |key: &Key| {
        let state = match ring.state(key, now) {
            State::AwaitsRegistration => "waits until the master knows it".into(),
            State::UsedFrom(time) => format!("takes over at {}", time.iso_8601()),
            State::InUse => "in use".into(),
            State::KeptUntil(time) => format!("kept until {}", time.iso_8601()),
            State::Withdrawn => "withdrawn".into(),
        };
        json!({ "key": key.kind.name(), "kid": key.id(), "created": key.created.iso_8601(), "state": state })
    };
    let states: Vec<_> = Kind::ALL.into_iter().flat_map(|kind| ring.live(kind, now)).map(entry).collect();
    let newest = ring.newest(Kind::Statement)?;
    let form = [
        ("entity_id", party.id.clone()),
        ("statement_url", format!("{}{STATEMENT_PATH}", party.id)),
        ("organization", party.organization.unwrap_or(party.name.clone())),
        ("service_name", party.name),
        ("redirect_uri", party.redirect_uri),
        ("scopes", SCOPE.into()),
        ("kid", newest.id()),
        ("public_key", newest.private.public().to_pem()?),
    ];
    let mut text = String::from("For gematik's registration form:\n\n");
    text.extend(
        form.iter().map(|(name, value)| format!("{name:14}{}{value}\n", if value.contains('\n') { "\n" } else { "" })),
    );
    let line = |key: &Value| {
        ["kid", "key", "state"].map(|name| format!("{:12}", key[name].as_str().unwrap_or_default())).join("  ")
    };
    text += &super::lines(states.iter().map(line), "");
    let mut json: Value = form.into_iter().collect();
    (json["jwks"], json["keys"]) = (json!({ "keys": ring.published(Kind::Statement, now) }), states.into());
    beside.print(&json, text)
}
