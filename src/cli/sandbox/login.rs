//! No stand-in yet.

use super::{Party, Stage};

#[derive(clap::Args)]
#[group(id = "login")]
pub struct Flags {}

pub fn start(_: &Flags, _: &Stage) -> anyhow::Result<Party> {
    Ok(Party::default())
}
