//! How we reach other hosts.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;
use openssl::x509::X509;

use super::Setting;
use crate::files;
use crate::http::client::Client;
use crate::http::client::dial::{ChosenBy, ConnectTo, Dialer};
use crate::http::client::tls;

#[derive(clap::Args)]
#[command(next_help_heading = "Connections that we open")]
pub struct NetworkFlags {
    /// Roots to trust beside the system's, as PEM or DER. Repeats
    #[arg(long, value_name = "FILE")]
    outbound_ca: Vec<PathBuf>,

    /// Dial ADDR:PORT in place of asking DNS for HOST. Repeats
    #[arg(long, value_name = "HOST:PORT=ADDR:PORT")]
    connect_to: Vec<ConnectTo>,
}

impl NetworkFlags {
    pub fn extra_roots(&self) -> anyhow::Result<Vec<X509>> {
        let roots = self.outbound_ca.iter().map(|file| files::read_certificates(file));
        Ok(roots.collect::<Result<Vec<_>, _>>().context(Setting("outbound-ca"))?.concat())
    }

    pub fn dialer(&self) -> anyhow::Result<Dialer> {
        let mut dialer = Dialer::new(tls::client(&self.extra_roots()?, None).context(Setting("outbound-ca"))?);
        dialer.connect_to.clone_from(&self.connect_to);
        Ok(dialer)
    }

    /// For hosts that the operator has named.
    pub fn client(&self) -> anyhow::Result<Client> {
        Ok(Client::new(Arc::new(self.dialer()?), ChosenBy::Operator))
    }
}
