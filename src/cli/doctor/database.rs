//! The database and the data folder.

use super::{Check, Doctor, Good, Outcome};
use crate::cli::assemble;
use crate::store::Location;
use anyhow::Context;

pub async fn check(doctor: &Doctor<'_>) -> Vec<Check> {
    let remedy = "Make --data-dir writable for this user, or correct --database and its password.";
    vec![Check::new("database", doctor.database().await, remedy)]
}

impl Doctor<'_> {
    async fn database(&self) -> Outcome {
        let location = assemble::location(&self.flags.storage, &self.dialer.tls)?;
        let version = location.version().await.with_context(|| location.to_string())?;
        if let Location::Sqlite(file) = &location {
            let folder =
                std::path::absolute(file)?.ancestors().skip(1).find(|folder| folder.exists()).map(ToOwned::to_owned);
            let probe = folder.unwrap_or_default().join(format!(".doctor-{}", std::process::id()));
            let written = std::fs::write(&probe, "x");
            _ = std::fs::remove_file(&probe);
            written.with_context(|| format!("cannot write to {}", self.flags.storage.data_dir.display()))?;
        }
        Ok(Good(if version == 0 {
            format!("serve will set up {location}")
        } else {
            format!("{location} has data format {version}")
        }))
    }
}
