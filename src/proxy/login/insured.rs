//! The insured persons' login: its parts, our entity statement, and the upkeep.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use http::header::{CACHE_CONTROL, CONTENT_TYPE};
use http::{HeaderValue, Response};
use tokio::sync::Semaphore;

use super::failure::Tally;
use super::keys::{Keys, Kind, State};
use super::trust::{Parties, Trust};
use crate::clock::{Clock, HOUR, MINUTE};
use crate::http::Body;
use crate::matrix::names::ServerName;
use crate::pki;
use crate::store::Store;
use crate::telemetry::metrics::Metrics;
use crate::ti::federation::Federation;
use crate::ti::jose::PrivateKey;
use crate::ti::openid::{Documents, RelyingParty, STATEMENT_MEDIA_TYPE, Statement, Unknown};

const STATEMENT_LIFETIME: Duration = HOUR.saturating_mul(2);
const MAX_WAITING: usize = 256;

pub struct Setup {
    pub party: RelyingParty,
    pub parties: Parties,
    pub domain: ServerName,
    pub federation: Arc<Federation>,
    pub store: Store,
    pub clock: Clock,
    pub metrics: Arc<Metrics>,
}

pub struct InsuredLogin {
    pub(super) party: RelyingParty,
    pub(super) domain: ServerName,
    pub(super) keys: Keys,
    pub(super) trust: Trust,
    /// Seals attempts.
    pub(super) seal: [u8; 32],
    /// Signs the homeserver's ID tokens.
    pub(super) signer: PrivateKey,
    /// Places to wait for the provider: for logins that begin, and apart from those, for logins that return.
    pub(super) places: [Semaphore; 2],
    pub(super) tally: Tally,
    pub(super) federation: Arc<Federation>,
    pub(super) store: Store,
    pub(super) clock: Clock,
    metrics: Arc<Metrics>,
}

impl InsuredLogin {
    /// Needs only the database.
    pub async fn open(setup: Setup) -> anyhow::Result<Self> {
        let Setup { party, parties, domain, federation, store, clock, metrics } = setup;
        let seal = store.secret("login-attempts", || Ok(pki::random::<32>()?.into())).await?;
        let signer = store.secret("login-tokens", || Ok(pki::new_key(pki::P256)?.private_key_to_pem_pkcs8()?)).await?;
        Ok(Self {
            party,
            domain,
            keys: Keys::open(store.clone(), clock.clone()).await?,
            trust: Trust::open(parties, store.clone(), clock.clone(), &metrics).await?,
            seal: seal.try_into().ok().context("the stored secret login-attempts has the wrong size")?,
            signer: PrivateKey::from_pem(&signer)?,
            places: [Semaphore::new(MAX_WAITING), Semaphore::new(MAX_WAITING)],
            tally: Tally::new(&metrics),
            federation,
            store,
            clock,
            metrics,
        })
    }

    pub(super) async fn statement(&self) -> anyhow::Result<Response<Body>> {
        let (ring, now) = (self.keys.recent().await, self.clock.now());
        let client_keys = [Kind::Tls, Kind::Decryption].map(|kind| ring.published(kind, now)).concat();
        let claims =
            self.party.claims(&self.trust.parties.anchor.id, &ring.published(Kind::Statement, now), &client_keys);
        let key = &ring.in_use(Kind::Statement, now)?.private;
        let mut response = Response::new(Body::Full(Statement::sign(key, claims, now, STATEMENT_LIFETIME)?.into()));
        response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(STATEMENT_MEDIA_TYPE));
        response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-cache"));
        Ok(response)
    }

    pub async fn maintain(self: Arc<Self>) {
        let upkeep = async {
            loop {
                let _logged = self.store.purge_login_codes(self.clock.now()).await;
                if let Err(error) = self.tend_keys().await {
                    tracing::warn!("cannot look after the login keys: {error:#}");
                }
                tokio::time::sleep(MINUTE * 10).await;
            }
        };
        tokio::join!(self.trust.maintain(), upkeep);
    }

    async fn tend_keys(&self) -> anyhow::Result<()> {
        self.keys.renew_aged().await?;
        let (ring, now) = (self.keys.fresh().await?, self.clock.now());
        if let Some(expires) = ring.in_use(Kind::Tls, now)?.expires {
            self.metrics.certificate_in_use("login-client", expires);
        }
        let is_waiting = |key: &_| ring.state(key, now) == State::AwaitsRegistration;
        let waiting: Vec<_> = ring.live(Kind::Statement, now).filter(|key| is_waiting(*key)).collect();
        if waiting.is_empty() {
            return Ok(());
        }
        let record = match self.trust.parties.walk(&mut Documents::new(), &self.clock).member(&self.party.id).await {
            Err(error) if error.is::<Unknown>() => return Ok(()),
            other => other.map_err(|error| anyhow::anyhow!("asking the master about us: {}", error.root_cause()))?.1,
        };
        if let Some(key) = waiting.into_iter().find(|key| record.keys.contains(key.private.public())) {
            self.keys.note_registered(key).await?;
            tracing::info!(kid = key.id(), "the master knows our new statement key, which takes over in 25 hours");
        }
        Ok(())
    }
}
