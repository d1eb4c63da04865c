//! The listeners' certificate, which is renewed without a restart.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;
use openssl::x509::X509;
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use tokio::signal::unix::{SignalKind, signal};

use crate::clock::Clock;
use crate::files;
use crate::pki;
use crate::telemetry::metrics::Metrics;

const LOOK_EVERY: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub struct Certificate {
    files: [PathBuf; 2],
    in_force: ArcSwap<(X509, Arc<CertifiedKey>)>,
    first_content: Content,
}

/// Digests, because renewal tools swap links and keep modification times.
type Content = [Option<[u8; 32]>; 2];

impl Certificate {
    pub fn load(certificate_file: &Path, key_file: &Path) -> anyhow::Result<Arc<Self>> {
        let files = [certificate_file.to_owned(), key_file.to_owned()];
        let first_content = content(&files);
        Ok(Arc::new(Self { in_force: ArcSwap::from_pointee(read(&files)?), files, first_content }))
    }

    pub fn leaf(&self) -> X509 {
        self.in_force.load().0.clone()
    }

    /// Loads the files again on SIGHUP and whenever they change.
    pub fn watch(self: Arc<Self>, clock: Clock, metrics: Arc<Metrics>) -> std::io::Result<()> {
        let (mut hangups, mut seen) = (signal(SignalKind::hangup())?, self.first_content);
        if !pki::is_valid_at(&self.leaf(), clock.now()) {
            tracing::warn!("the certificate in --tls-cert has expired or is not yet valid");
        }
        tokio::spawn(async move {
            loop {
                metrics.certificate_in_use("listener", pki::expiry(&self.leaf()));
                let is_asked = tokio::time::timeout(LOOK_EVERY, hangups.recv()).await.is_ok();
                let (this, clock) = (self.clone(), clock.clone());
                let look = move || {
                    let now = content(&this.files);
                    if is_asked || now != seen {
                        match this.reload(&clock) {
                            Ok(()) => tracing::info!("loaded the TLS certificate again"),
                            Err(error) => tracing::error!("the previous TLS certificate stays in force: {error:#}"),
                        }
                    }
                    now
                };
                seen = tokio::task::spawn_blocking(look).await.unwrap_or(seen);
            }
        });
        Ok(())
    }

    fn reload(&self, clock: &Clock) -> anyhow::Result<()> {
        let renewed = read(&self.files)?;
        anyhow::ensure!(pki::expiry(&renewed.0) > clock.now(), "the one in {} has expired", self.files[0].display());
        self.in_force.store(Arc::new(renewed));
        Ok(())
    }
}

fn read([certificate_file, key_file]: &[PathBuf; 2]) -> anyhow::Result<(X509, Arc<CertifiedKey>)> {
    let identity = files::read_identity(certificate_file, key_file)?;
    Ok((identity.certificate.clone(), Arc::new(crate::http::client::tls::certified(&identity)?)))
}

fn content(files: &[PathBuf; 2]) -> Content {
    files.each_ref().map(|file| files::read(file).ok().map(|bytes| openssl::sha::sha256(&bytes)))
}

impl ResolvesServerCert for Certificate {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        Some(self.in_force.load().1.clone())
    }
}
