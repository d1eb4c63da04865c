//! A stand-in for the directory.

mod records;
mod routes;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::Context;

use self::records::Records;
use super::authority::Authority;
use crate::clock::Clock;
use crate::files;
use crate::pki::{hex, random};
use crate::ti::directory::domains::Domain;

pub const CLIENT_ID: &str = "sandbox";
pub const TOKEN_PATH: &str = "/auth/realms/TI-Provider/protocol/openid-connect/token";
pub const ROOTS_PATH: &str = "/ECC/ROOT-CA/roots.json";

pub struct Sandbox {
    folder: PathBuf,
    pub authority: Arc<Authority>,
    pub client_secret: String,
    /// Of the login's two steps. A restart makes new ones, which rehearses their renewal.
    tokens: [String; 2],
    records: Mutex<Records>,
}

impl Sandbox {
    /// Takes up what the folder holds, and creates what is missing.
    pub fn open(folder: &Path, domains: Vec<Domain>, clock: Clock) -> anyhow::Result<Arc<Self>> {
        files::create_folder(folder)?;
        let secret_file = folder.join("client-secret");
        if !secret_file.exists() {
            files::write_whole(&secret_file, hex(&random::<16>()?).as_bytes(), 0o600)?;
        }
        let records_file = folder.join(records::FILE_NAME);
        let records = match records_file.exists() {
            true => serde_json::from_str(&files::read_text(&records_file)?)
                .with_context(|| records_file.display().to_string())?,
            false => Records::default(),
        };
        let sandbox = Self {
            folder: folder.to_owned(),
            authority: Arc::new(Authority::open(folder, clock)?),
            client_secret: files::read_secret(&secret_file)?,
            tokens: [hex(&random::<16>()?), hex(&random::<16>()?)],
            records: Mutex::new(records),
        };
        sandbox.change(|records| domains.into_iter().for_each(|domain| records.put(domain)))?;
        Ok(Arc::new(sandbox))
    }

    fn records(&self) -> MutexGuard<'_, Records> {
        self.records.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The change counts only once it is on disk, and each domain has its TLS certificate.
    pub fn change<T>(&self, change: impl FnOnce(&mut Records) -> T) -> anyhow::Result<T> {
        let mut records = self.records();
        let mut changed = records.clone();
        let outcome = change(&mut changed);
        for domain in changed.domains.keys().filter(|domain| !records.domains.contains_key(*domain)) {
            self.authority.certify(&self.folder, domain)?;
        }
        files::write_whole(&self.folder.join(records::FILE_NAME), &serde_json::to_vec_pretty(&changed)?, 0o644)?;
        *records = changed;
        Ok(outcome)
    }
}
