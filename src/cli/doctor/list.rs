//! The federation list and its source.

use super::{Check, Doctor, Good, Outcome, Warning};
use crate::cli::assemble;
use crate::cli::serve::gate;
use crate::ti::directory::Occasion;
use crate::ti::federation::List;
use anyhow::{Context, ensure};

pub async fn check(doctor: &Doctor<'_>) -> Vec<Check> {
    let remedy =
        "Check the source's address and credentials. If the list is refused, check --ti-root and --ti-intermediate.";
    vec![Check::new("federation list", doctor.list().await, remedy)]
}

impl Doctor<'_> {
    async fn list(&self) -> Outcome {
        let (source, own) = (gate::source(self.flags, &self.client, &self.clock)?, &self.flags.server_name);
        let fetched = source.fetch_list(None, Occasion::Schedule).await?;
        let verifier = assemble::verifier(&self.flags.list.trust, &self.client, Default::default(), None)?;
        let jws = fetched.jws.with_context(|| format!("{} sent no list", source.name()))?;
        let (list, _) = List::verify(jws, &verifier, self.clock.now()).await.context("the list is refused")?;
        ensure!(
            fetched.age.is_none_or(|age| age <= self.flags.list.list_max_age),
            "{} has only an outdated list",
            source.name()
        );
        Ok(match list.contains(own.as_str()) {
            true => Good(format!("version {} with {} domains from {}", list.version, list.entries, source.name())),
            false => {
                Warning(format!("{own} is not on it, so peers will refuse us; add it with `tim-proxy domain add`"))
            }
        })
    }
}
