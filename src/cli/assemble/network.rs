//! TLS and dialling.

use std::sync::Arc;

use anyhow::Context;
use openssl::x509::X509;

use crate::config::Setting;
use crate::config::listening::ListenFlags;
use crate::config::network::NetworkFlags;
use crate::files::{self, Secret};
use crate::http::client::dial::{ChosenBy, Dialer};
use crate::http::client::web_proxy::WebProxy;
use crate::http::client::{BaseUrl, Client, tls};
use crate::http::server::Certificate;

fn extra_roots(flags: &NetworkFlags) -> anyhow::Result<Vec<X509>> {
    let roots = flags.outbound_ca.iter().map(|file| files::read_certificates(file));
    Ok(roots.collect::<Result<Vec<_>, _>>().context(Setting("outbound-ca"))?.concat())
}

pub fn dialer(flags: &NetworkFlags) -> anyhow::Result<Dialer> {
    let mut dialer = Dialer::new(tls::client(&extra_roots(flags)?).context(Setting("outbound-ca"))?);
    dialer.connect_to.clone_from(&flags.connect_to);
    dialer.web_proxy = flags.outbound_proxy.as_ref().map(|url| web_proxy(flags, url)).transpose()?;
    Ok(dialer)
}

fn web_proxy(flags: &NetworkFlags, url: &BaseUrl) -> anyhow::Result<WebProxy> {
    if url.has_path() {
        return Err(Setting("outbound-proxy")
            .error("expected the proxy's own address, such as http://proxy.example:3128, and no PAC file"));
    }
    let setting = || Setting("outbound-proxy-login-file");
    let login = flags.outbound_proxy_login_file.as_deref().map(Secret::read).transpose().with_context(setting)?;
    if login.as_ref().is_some_and(|login| !login.get().contains(':')) {
        return Err(setting().error("expected USER:PASSWORD in it"));
    }
    Ok(WebProxy { target: url.target(), login, exceptions: flags.no_proxy.clone() })
}

/// For hosts that the operator has named.
pub fn client(flags: &NetworkFlags) -> anyhow::Result<Client> {
    Ok(Client::new(Arc::new(dialer(flags)?), ChosenBy::Operator))
}

pub fn certificate(flags: &ListenFlags) -> anyhow::Result<Arc<Certificate>> {
    Certificate::load(&flags.tls_cert, &flags.tls_key).context(Setting("tls-cert, --tls-key"))
}
