//! `user`: the Org-Admin's powers over users, from a shell.

use std::path::PathBuf;

use anyhow::Context;
use serde_json::{Value, json};

use super::beside::{Beside, granted, printable, progress};
use super::lines;
use crate::clock::Timestamp;
use crate::config::Setting;
use crate::files;
use crate::matrix::names::UserId;
use crate::proxy::org_admin::{Measure, NewUser, Powers};

#[derive(clap::Subcommand)]
pub enum Action {
    /// List the users
    List(Beside),
    /// Create a user
    Create {
        localpart: String,
        #[arg(long, value_name = "NAME")]
        display_name: Option<String>,
        /// Without one, the user can log in by single sign-on only
        #[arg(long, value_name = "FILE")]
        password_file: Option<PathBuf>,
        #[command(flatten)]
        beside: Beside,
    },
    /// Log a user out everywhere, and bar their logins
    Block(One),
    /// Let a blocked user log in again
    Unblock(One),
    /// Log a user out everywhere, or on one device
    Logout {
        /// Only this one
        #[arg(long, value_name = "ID")]
        device: Option<String>,
        #[command(flatten)]
        one: One,
    },
    /// List a user's devices
    Sessions(One),
    /// Log a user out, deactivate them for good, and delete their releases
    Delete {
        /// Only say what would be deleted
        #[arg(long)]
        dry_run: bool,
        #[command(flatten)]
        one: One,
    },
}

#[derive(clap::Args)]
pub struct One {
    /// A user id, or its localpart
    user: String,
    #[command(flatten)]
    beside: Beside,
}

impl One {
    async fn open(&self) -> anyhow::Result<(UserId, Powers)> {
        let typed = self.user.trim();
        let whole = || UserId::parse(&format!("@{}:{}", typed.trim_start_matches('@'), self.beside.serve.server_name));
        let user = UserId::parse(typed).or_else(whole).context("expected a user id, such as @name:praxis.example")?;
        Ok((user, powers(&self.beside).await?))
    }

    async fn take(&self, measure: Measure, done: &str) -> anyhow::Result<()> {
        let (user, powers) = self.open().await?;
        granted(powers.take(measure, user.clone()).await)?;
        self.beside.print(&json!({ "user_id": user.as_str(), "done": done }), format_args!("{done} {}", user.as_str()))
    }
}

async fn powers(beside: &Beside) -> anyhow::Result<Powers> {
    Setting("homeserver-admin-token-file").require(&beside.serve.homeserver_admin_token_file, "`user`")?;
    beside.powers().await
}

pub async fn run(action: Action) -> anyhow::Result<()> {
    match action {
        Action::List(beside) => list(&beside).await,
        Action::Create { localpart, display_name, password_file, beside } => {
            let password =
                password_file.as_deref().map(files::read_secret).transpose().context(Setting("password-file"))?;
            let created =
                granted(powers(&beside).await?.create_user(&NewUser { localpart, display_name, password }).await)?;
            beside.print(&created, format_args!("created {}", printable(&created["user_id"])))
        }
        Action::Block(one) => one.take(Measure::Block, "blocked").await,
        Action::Unblock(one) => one.take(Measure::Unblock, "unblocked").await,
        Action::Logout { device, one } => {
            one.take(device.map_or(Measure::Logout, Measure::EndSession), "logged out").await
        }
        Action::Delete { dry_run: false, one } => one.take(Measure::Delete, "deleted").await,
        Action::Delete { dry_run: true, one } => {
            let (user, powers) = one.open().await?;
            let sessions = items(&granted(powers.sessions(&user).await)?["sessions"]).count();
            let (id, releases) = (user.as_str(), powers.store.releases(&user, powers.clock.now()).await?.len());
            let text = format!("would deactivate {id}, with {sessions} sessions and {releases} releases");
            one.beside.print(&json!({ "user_id": id, "sessions": sessions, "releases": releases }), text)
        }
        Action::Sessions(one) => {
            let (user, powers) = one.open().await?;
            let found = granted(powers.sessions(&user).await)?;
            let line = |device: &Value| {
                let seen =
                    device["last_seen_ts"].as_i64().map_or("never seen".into(), |time| Timestamp(time).iso_8601());
                format!("{}  {seen}  {}", printable(&device["device_id"]), printable(&device["display_name"]))
            };
            one.beside.print(&found, lines(items(&found["sessions"]).map(line), "no sessions"))
        }
    }
}

async fn list(beside: &Beside) -> anyhow::Result<()> {
    let (powers, bar, mut users, mut from) = (powers(beside).await?, progress("users"), Vec::new(), Some(0));
    while let Some(start) = from {
        let page = granted(powers.users(start, 1000).await)?;
        users.extend(items(&page["users"]).cloned());
        bar.set_position(users.len() as u64);
        from = page["next"].as_str().and_then(|next| next.parse().ok()).filter(|next| *next > start);
    }
    bar.finish_and_clear();
    let line = |user: &Value| {
        let state = if user["blocked"] == true { "blocked" } else { "active " };
        format!("{state}  {}  {}", printable(&user["user_id"]), printable(&user["display_name"]))
    };
    let text = lines(users.iter().map(line), "no users");
    beside.print(&json!({ "users": users }), text)
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}
