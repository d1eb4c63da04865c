//! `account`: the Org-Admins' accounts at the portal.

use anyhow::Context;
use serde_json::{Value, json};

use super::beside::Place;
use super::{lines, print};
use crate::registration::accounts;
use crate::store::onboarding::Account;

#[derive(clap::Subcommand)]
pub enum Action {
    /// List the accounts
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        place: Place,
    },
    /// Revoke a lost password or second factor. After a new proof, the organisation sets both anew
    Reset {
        /// A username or a Telematik-ID
        account: String,
        /// Only say whose account that is
        #[arg(long)]
        dry_run: bool,
        #[command(flatten)]
        place: Place,
    },
}

pub async fn run(action: Action) -> anyhow::Result<()> {
    let (Action::List { place, .. } | Action::Reset { place, .. }) = &action;
    let store = place.store().await?;
    match action {
        Action::List { json: true, .. } => print(store.accounts().await?.iter().map(entry).collect::<Value>()),
        Action::List { .. } => print(lines(store.accounts().await?.iter().map(line), "no accounts")),
        Action::Reset { account: typed, dry_run, .. } => {
            // The Telematik-ID comes first, as anyone may choose a username that looks like one.
            let found = match store.account_of(typed.trim()).await? {
                None => store.account_named(&accounts::username(&typed).unwrap_or_default()).await?,
                found => found,
            };
            let account = found.context("there is no such account; see `tim-proxy account list`")?;
            if dry_run {
                return print(format_args!("would reset: {}", line(&account)));
            }
            accounts::reset(&store, &account).await?;
            print(format_args!(
                "reset {}; it can now register again, and keeps its services",
                account.organisation.telematik_id
            ))
        }
    }
}

fn state(account: &Account) -> &'static str {
    match (accounts::is_reset(account), account.needs_proof) {
        (true, _) => "reset",
        (false, true) => "needs-proof",
        (false, false) => "active",
    }
}

fn entry(account: &Account) -> Value {
    let organisation = &account.organisation;
    json!({
        "telematik_id": organisation.telematik_id, "profession_oid": organisation.profession_oid, "organisation": organisation.name,
        "username": account.credentials.username, "state": state(account), "recovery_codes": account.recovery_codes_left,
    })
}

fn line(account: &Account) -> String {
    let organisation = &account.organisation;
    format!(
        "{:11}  {}  {}  {}",
        state(account),
        organisation.telematik_id,
        account.credentials.username,
        organisation.name
    )
}
