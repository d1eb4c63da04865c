//! What the sandbox's directory knows.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::ti::directory::Listing;
use crate::ti::directory::domains::Domain;

pub const FILE_NAME: &str = "directory.json";

#[derive(Clone, Default, Deserialize, Serialize)]
#[serde(default)]
pub struct Records {
    pub version: i64,
    pub domains: BTreeMap<String, Domain>,
    /// By user id.
    pub listings: BTreeMap<String, Listing>,
    /// Telematik ids.
    pub inactive: BTreeSet<String>,
    #[serde(skip)]
    pub is_down: bool,
}

impl Records {
    pub fn put(&mut self, domain: Domain) {
        if self.domains.insert(domain.domain.clone(), domain.clone()) != Some(domain) {
            self.version += 1;
        }
    }

    pub fn remove(&mut self, domain: &str) -> bool {
        let existed = self.domains.remove(domain).is_some();
        self.version += i64::from(existed);
        existed
    }
}
