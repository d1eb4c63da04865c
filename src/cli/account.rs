//! `account`: the Org-Admins' accounts.

#[derive(clap::Subcommand)]
pub enum Action {}

pub async fn run(action: Action) -> anyhow::Result<()> {
    match action {}
}
