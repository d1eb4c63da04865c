//! The Org-Admins, and retention.

use anyhow::ensure;

use super::{Check, Doctor, Good, Outcome, Warning};
use crate::cli::assemble;
use crate::cli::serve::org_admin::{check_admins, check_owner, retention_warning};

pub async fn check(doctor: &Doctor<'_>) -> Vec<Check> {
    let mut checks = Vec::new();
    if !doctor.flags.org_admin.org_admin.is_empty() {
        checks.push(Check::new("Org-Admin", doctor.admins().await, "Name users of this homeserver in --org-admin."));
    }
    if let Some(outcome) = doctor.retention().await {
        checks.push(Check::new("retention", outcome, "Correct --server-name, --data-dir or --database."));
    }
    checks
}

impl Doctor<'_> {
    async fn admins(&self) -> Outcome {
        check_admins(self.flags)?;
        let (homeserver, admins) = (self.own_homeserver()?, &self.flags.org_admin.org_admin);
        for (number, admin) in admins.iter().enumerate() {
            let account = homeserver.account(admin).await?;
            ensure!(
                account.is_some(),
                "entry {} of --org-admin has no account, and anyone who gets that name is one",
                number + 1
            );
        }
        Ok(Good(format!("{} may call /tim-admin/v1", admins.len())))
    }

    async fn retention(&self) -> Option<Outcome> {
        let version = assemble::location(&self.flags.storage, &self.dialer.tls).ok()?.version().await.ok()?;
        let chosen = match self.store().await {
            Some(store) if let Err(error) = check_owner(&store, self.flags).await => return Some(Err(error)),
            Some(store) => Some(store.retention().await.ok()?),
            None => (version == 0).then(Default::default),
        };
        Some(Ok(match (retention_warning(self.flags, chosen), chosen.filter(|chosen| chosen.is_on())) {
            (Some(warning), _) => Warning(warning.into()),
            (None, Some(chosen)) => Good(format!("rooms go after {} idle days", chosen.inactive_days)),
            (None, None) => Good("it is off by choice".into()),
        }))
    }
}
