//! A secret that is renewed without a restart.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use crate::telemetry::logs::warn_throttled;

/// Counts the SIGHUPs. A secret that was read at a lower count is read again when it is next used.
static EDITION: AtomicU64 = AtomicU64::new(0);

#[derive(Clone)]
pub struct Secret(Arc<Shared>);

struct Shared {
    file: PathBuf,
    held: Mutex<(Arc<str>, u64)>,
}

impl Secret {
    pub fn read(file: &Path) -> anyhow::Result<Self> {
        let held = Mutex::new((super::read_secret(file)?.into(), EDITION.load(Relaxed)));
        Ok(Self(Arc::new(Shared { file: file.to_owned(), held })))
    }

    pub fn get(&self) -> Arc<str> {
        self.current(false)
    }

    /// After the other side has rejected `shown`: what the file holds now, if that is something else.
    pub fn other_than(&self, shown: &str) -> Option<Arc<str>> {
        Some(self.current(true)).filter(|current| **current != *shown)
    }

    pub fn read_all_again() {
        EDITION.fetch_add(1, Relaxed);
    }

    fn current(&self, is_doubted: bool) -> Arc<str> {
        let (value, edition) = &mut *self.0.held.lock().unwrap_or_else(PoisonError::into_inner);
        if std::mem::replace(edition, EDITION.load(Relaxed)) != *edition || is_doubted {
            match super::read_secret(&self.0.file) {
                Ok(renewed) => *value = renewed.into(),
                Err(error) => warn_throttled!("the previous secret stays in force: {error:#}"),
            }
        }
        value.clone()
    }
}

#[cfg(test)]
impl From<&str> for Secret {
    fn from(value: &str) -> Self {
        Self(Arc::new(Shared { file: PathBuf::new(), held: Mutex::new((value.into(), EDITION.load(Relaxed))) }))
    }
}
