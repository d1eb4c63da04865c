//! `retention`.

#[derive(clap::Subcommand)]
pub enum Action {}

pub async fn run(_: Action) -> anyhow::Result<()> {
    anyhow::bail!("this command is not built yet")
}
