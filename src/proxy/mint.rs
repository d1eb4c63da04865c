//! Certificates for the hosts that the homeserver calls, so that we can read its requests.

use std::sync::Arc;
use std::time::Duration;

use moka::sync::Cache;
use openssl::pkey::{PKey, Private};
use rustls::ServerConfig;
use rustls::sign::SingleCertAndKey;

use crate::clock::{Clock, DAY};
use crate::http::client::dial::unbracket;
use crate::http::client::tls;
use crate::pki::{self, Identity, P256, Purpose};

const LIFETIME: Duration = DAY.saturating_mul(7);
const CACHED_HOSTS: u64 = 4096;

pub struct Mint {
    authority: Identity,
    /// Shared by all minted certificates. It never leaves this process.
    key: PKey<Private>,
    clock: Clock,
    minted: Cache<String, Arc<ServerConfig>>,
}

impl Mint {
    pub fn new(authority: Identity, clock: Clock) -> anyhow::Result<Self> {
        let minted = Cache::builder().max_capacity(CACHED_HOSTS).time_to_live(DAY).build();
        Ok(Self { authority, key: pki::new_key(P256)?, clock, minted })
    }

    pub fn config_for(&self, host: &str) -> anyhow::Result<Arc<ServerConfig>> {
        if let Some(config) = self.minted.get(host) {
            return Ok(config);
        }
        let purpose = Purpose::Server { hosts: &[unbracket(host)] };
        let request =
            pki::Request { name: host, purpose, key: self.key.clone(), now: self.clock.now(), lifetime: LIFETIME };
        let certified = SingleCertAndKey::from(tls::certified(&request.issue(Some(&self.authority))?)?);
        let mut config = tls::server(Arc::new(certified), &["http/1.1"], &[])?;
        // A session cache for each host would outweigh its certificate.
        config.session_storage = Arc::new(rustls::server::NoServerSessionStorage {});
        config.send_tls13_tickets = 0;
        let config = Arc::new(config);
        self.minted.insert(host.to_owned(), config.clone());
        Ok(config)
    }
}
