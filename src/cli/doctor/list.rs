//! The federation list and its source.

use super::{Check, Doctor, Finding, Good, Warning};
use crate::cli::assemble;
use crate::cli::serve::gate;
use crate::proxy::policy::Profile;
use crate::ti::directory::Occasion;
use crate::ti::federation::List;
use anyhow::{Context, anyhow, ensure};

pub async fn check(doctor: &Doctor<'_>) -> Vec<Check> {
    let remedy =
        "Check the source's address and credentials. If the list is refused, check --ti-root and --ti-intermediate.";
    let (list, summary) = match doctor.list().await {
        Ok(found) => found,
        Err(error) => return vec![Check::new("federation list", Err(error), remedy)],
    };
    let mut checks = vec![Check::new("federation list", Ok(summary), "")];
    let (own, is_epa) = (doctor.flags.server_name.as_str(), doctor.flags.rules.profile() == Profile::Epa);
    if list.contains(own) && list.is_insurance(own) != is_epa {
        let mismatch = match is_epa {
            true => anyhow!("it is epa, but the list does not mark {own} as an insurer's, so the sweep does not run"),
            false => anyhow!("the list marks {own} as an insurer's, but only epa has the rules for insured persons"),
        };
        checks.push(Check::new("profile", Err(mismatch), "Correct --profile, or the domain's entry in the directory."));
    }
    checks
}

impl Doctor<'_> {
    async fn list(&self) -> anyhow::Result<(List, Finding)> {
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
        let summary = match list.contains(own.as_str()) {
            true => Good(format!("version {} with {} domains from {}", list.version, list.entries, source.name())),
            false => Warning(format!(
                "{own} is not on it, so peers will refuse us and nobody can log in; add it with `tim-proxy domain add`"
            )),
        };
        Ok((list, summary))
    }
}
