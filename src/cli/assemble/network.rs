//! TLS and dialling.

use std::sync::Arc;

use anyhow::Context;
use openssl::x509::X509;

use crate::config::Setting;
use crate::config::listening::ListenFlags;
use crate::config::network::NetworkFlags;
use crate::files;
use crate::http::client::dial::{ChosenBy, Dialer};
use crate::http::client::{Client, tls};
use crate::http::server::Certificate;

pub fn extra_roots(flags: &NetworkFlags) -> anyhow::Result<Vec<X509>> {
    let roots = flags.outbound_ca.iter().map(|file| files::read_certificates(file));
    Ok(roots.collect::<Result<Vec<_>, _>>().context(Setting("outbound-ca"))?.concat())
}

pub fn dialer(flags: &NetworkFlags) -> anyhow::Result<Dialer> {
    let mut dialer = Dialer::new(tls::client(&extra_roots(flags)?, None).context(Setting("outbound-ca"))?);
    dialer.connect_to.clone_from(&flags.connect_to);
    Ok(dialer)
}

/// For hosts that the operator has named.
pub fn client(flags: &NetworkFlags) -> anyhow::Result<Client> {
    Ok(Client::new(Arc::new(dialer(flags)?), ChosenBy::Operator))
}

pub fn certificate(flags: &ListenFlags) -> anyhow::Result<Arc<Certificate>> {
    Certificate::load(&flags.tls_cert, &flags.tls_key).context(Setting("tls-cert, --tls-key"))
}
