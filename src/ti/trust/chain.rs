//! The path from a certificate to a TI root. OpenSSL checks signatures, validity periods and CA constraints.

use openssl::error::ErrorStack;
use openssl::stack::Stack;
use openssl::x509::store::{X509Store, X509StoreBuilder};
use openssl::x509::verify::X509VerifyParam;
use openssl::x509::{X509, X509StoreContext};

use super::Rejection;
use crate::clock::Timestamp;
use crate::pki::common_name;

/// `X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT_LOCALLY`
const NO_ISSUER: i32 = 20;

#[derive(Clone, Default)]
pub struct Anchors {
    pub roots: Vec<X509>,
    /// Not trusted by being here: each must chain to a root when it is used.
    pub authorities: Vec<X509>,
}

impl Anchors {
    /// The chain from `leaf` up to its root.
    pub fn chain(&self, leaf: &X509, further: &[X509], now: Timestamp) -> Result<Vec<X509>, Rejection> {
        let verify = || {
            let (store, untrusted) = (self.store(now)?, stack(self.authorities.iter().chain(further))?);
            X509StoreContext::new()?.init(&store, leaf, &untrusted, |context| {
                if context.verify_cert()? {
                    return Ok(Ok(context.chain().into_iter().flatten().map(ToOwned::to_owned).collect()));
                }
                let culprit = context.current_cert().unwrap_or(leaf);
                let (name, issuer) = (common_name(culprit.subject_name()), common_name(culprit.issuer_name()));
                Ok(Err(match (context.error().as_raw(), context.error_depth()) {
                    (NO_ISSUER, 0) => Rejection::UnknownIssuer(issuer),
                    (NO_ISSUER, _) => {
                        Rejection::Chain(format!("\"{name}\" is issued by \"{issuer}\", which is not a trusted root"))
                    }
                    _ => Rejection::Chain(format!("\"{name}\": {}", context.error().error_string())),
                }))
            })
        };
        verify().unwrap_or_else(|error: ErrorStack| Err(Rejection::Chain(error.to_string())))
    }

    pub fn store(&self, now: Timestamp) -> Result<X509Store, ErrorStack> {
        let (mut store, mut parameters) = (X509StoreBuilder::new()?, X509VerifyParam::new()?);
        parameters.set_time(now.seconds());
        store.set_param(&parameters)?;
        self.roots.iter().try_for_each(|root| store.add_cert(root.clone()))?;
        Ok(store.build())
    }
}

pub fn stack<'a>(certificates: impl IntoIterator<Item = &'a X509>) -> Result<Stack<X509>, ErrorStack> {
    let mut stack = Stack::new()?;
    certificates.into_iter().try_for_each(|certificate| stack.push(certificate.clone()))?;
    Ok(stack)
}
