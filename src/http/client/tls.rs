//! rustls configurations, all on one crypto provider.

use std::sync::{Arc, LazyLock};

use anyhow::Context;
use openssl::x509::X509;
use rustls::crypto::{CryptoProvider, aws_lc_rs as backend};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ResolvesServerCert, WebPkiClientVerifier};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ClientConfig, RootCertStore, ServerConfig};

use super::verifier::Verifier;
use crate::pki::Identity;
use rustls::client::WebPkiServerVerifier;

static PROVIDER: LazyLock<Arc<CryptoProvider>> = LazyLock::new(|| Arc::new(backend::default_provider()));

/// Trusts the system's roots and `extra_roots`.
pub fn client(extra_roots: &[X509]) -> anyhow::Result<Arc<ClientConfig>> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    trusting(roots, extra_roots)
}

pub fn trusting_only(roots: &[X509]) -> anyhow::Result<Arc<ClientConfig>> {
    trusting(RootCertStore::empty(), roots)
}

/// With a client certificate.
pub fn presenting(config: &ClientConfig, identity: &Identity) -> anyhow::Result<Arc<ClientConfig>> {
    let mut config = config.clone();
    // A session that began under another identity must not be resumed.
    config.resumption = rustls::client::Resumption::default();
    config.client_auth_cert_resolver = Arc::new(SingleCertAndKey::from(certified(identity)?));
    Ok(Arc::new(config))
}

fn trusting(roots: RootCertStore, extra_roots: &[X509]) -> anyhow::Result<Arc<ClientConfig>> {
    let roots = with_roots(roots, extra_roots)?;
    let builder = ClientConfig::builder_with_provider(PROVIDER.clone()).with_safe_default_protocol_versions()?;
    let builder = if extra_roots.is_empty() {
        builder.with_root_certificates(roots)
    } else {
        let chains = WebPkiServerVerifier::builder_with_provider(roots.into(), PROVIDER.clone()).build()?;
        let named = extra_roots.iter().map(|root| Ok((root.clone(), root.to_der()?))).collect::<anyhow::Result<_>>()?;
        builder.dangerous().with_custom_certificate_verifier(Arc::new(Verifier { chains, named }))
    };
    Ok(Arc::new(builder.with_no_client_auth()))
}

/// With `client_roots`, only a client whose certificate chains to one of them gets in.
pub fn server(
    certificates: Arc<dyn ResolvesServerCert>,
    protocols: &[&str],
    client_roots: &[X509],
) -> anyhow::Result<ServerConfig> {
    let builder = ServerConfig::builder_with_provider(PROVIDER.clone()).with_safe_default_protocol_versions()?;
    let clients = if client_roots.is_empty() {
        WebPkiClientVerifier::no_client_auth()
    } else {
        let roots = with_roots(RootCertStore::empty(), client_roots)?;
        WebPkiClientVerifier::builder_with_provider(roots.into(), PROVIDER.clone()).build()?
    };
    let mut config = builder.with_client_cert_verifier(clients).with_cert_resolver(certificates);
    config.alpn_protocols = protocols.iter().map(|name| name.as_bytes().to_vec()).collect();
    Ok(config)
}

fn with_roots(mut store: RootCertStore, roots: &[X509]) -> anyhow::Result<RootCertStore> {
    for root in roots {
        store.add(root.to_der()?.into()).context("it cannot serve as a TLS root")?;
    }
    Ok(store)
}

/// Lets clients resume their sessions without any state on our side.
pub fn with_tickets(mut config: ServerConfig) -> anyhow::Result<ServerConfig> {
    config.ticketer = backend::Ticketer::new()?;
    config.send_tls13_tickets = 1;
    Ok(config)
}

pub fn certified(identity: &Identity) -> anyhow::Result<CertifiedKey> {
    let chain = [&identity.certificate].into_iter().chain(&identity.issuers);
    let chain = chain.map(|certificate| certificate.to_der().map(CertificateDer::from)).collect::<Result<_, _>>()?;
    let key = PrivateKeyDer::Pkcs8(identity.key.private_key_to_pkcs8()?.into());
    CertifiedKey::from_der(chain, key, &PROVIDER)
        .context("TLS needs an RSA (2048 bits or more), P-256, P-384 or Ed25519 key; brainpool is not supported")
}
