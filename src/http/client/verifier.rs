//! Trusts a server by its chain, or because its very certificate is one that the operator has named.
//!
//! `openssl req -x509` marks its certificate as a CA and may give it a common name alone. webpki refuses both.

use std::sync::Arc;

use openssl::x509::X509;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{WebPkiServerVerifier, verify_server_name};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, Error, SignatureScheme};

use crate::clock::Timestamp;
use crate::pki::{common_name, is_valid_at};

#[derive(Debug)]
pub struct Verifier {
    pub chains: Arc<WebPkiServerVerifier>,
    /// Each with its DER.
    pub named: Vec<(X509, Vec<u8>)>,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        shown: &CertificateDer<'_>,
        issuers: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let Some((named, _)) = self.named.iter().find(|(_, der)| **der == **shown) else {
            return self.chains.verify_server_cert(shown, issuers, name, ocsp, now);
        };
        if !is_valid_at(named, Timestamp(i64::try_from(now.as_secs()).unwrap_or(i64::MAX).saturating_mul(1000))) {
            return Err(CertificateError::Expired.into());
        }
        let has_this_name_alone = named.subject_alt_names().is_none()
            && common_name(named.subject_name()).eq_ignore_ascii_case(&name.to_str());
        if !has_this_name_alone {
            verify_server_name(&ParsedCertificate::try_from(shown)?, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        signer: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.chains.verify_tls12_signature(message, signer, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        signer: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.chains.verify_tls13_signature(message, signer, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.chains.supported_verify_schemes()
    }
}
