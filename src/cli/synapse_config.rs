//! `synapse-config`.

#[derive(clap::Args)]
pub struct Flags {}

pub async fn run(_: Flags) -> anyhow::Result<()> {
    anyhow::bail!("this command is not built yet")
}
