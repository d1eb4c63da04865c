//! The connections that the proxy opens, and the CA with which it reads the homeserver's.

use anyhow::Context;

use crate::cli::assemble;
use crate::clock::{DAY, Timestamp};
use crate::config::Setting;
use crate::config::login::LoginFlags;
use crate::config::push::PushFlags;
use crate::config::serve::ServeFlags;
use crate::files;
use crate::http::client::dial::{Dialer, Target};
use crate::http::client::tls;
use crate::http::client::web_proxy::NoProxy;
use crate::pki::{self, Identity, P256, Purpose};

pub fn dialer(flags: &ServeFlags) -> anyhow::Result<Dialer> {
    let mut dialer = assemble::dialer(&flags.network)?;
    let Target { host, port, .. } = flags.homeserver.target();
    dialer.unix_socket = flags.homeserver.socket().map(|path| (host.clone(), path.to_owned()));
    if let Some(proxy) = &mut dialer.web_proxy {
        proxy.exceptions.push(NoProxy::Host(host, port));
    }
    dialer.private_networks.clone_from(&flags.forward.allow_private_network);
    if let LoginFlags {
        idp_par_url: Some(url), idp_client_cert: Some(certificate), idp_client_key: Some(key), ..
    } = &flags.login
    {
        let config =
            files::read_identity(certificate, key).and_then(|identity| tls::presenting(&dialer.tls, &identity));
        dialer
            .mutual_tls
            .push((url.host_str().unwrap_or_default().into(), config.context(Setting("idp-client-cert"))?));
    }
    if let PushFlags { push_client_cert: Some(certificate), push_client_key: Some(key) } = &flags.push {
        let config =
            files::read_identity(certificate, key).and_then(|identity| tls::presenting(&dialer.tls, &identity));
        let config = config.context(Setting("push-client-cert"))?;
        dialer
            .mutual_tls
            .extend(flags.rules.push_gateway.iter().map(|gateway| (gateway.target().host, config.clone())));
    }
    Ok(dialer)
}

/// In the data folder, as `.crt` and `.key`.
pub const FORWARD_CA: &str = "forward-ca";

/// The configured CA, or the one in the data folder, which is created if it is missing.
pub fn forward_ca(flags: &ServeFlags, now: Timestamp) -> anyhow::Result<Identity> {
    let authority = match (&flags.forward.forward_ca_cert, &flags.forward.forward_ca_key) {
        (Some(certificate), Some(key)) => {
            files::read_identity(certificate, key).context(Setting("forward-ca-cert, --forward-ca-key"))?
        }
        _ => files::read_or_issue(&flags.storage.data_dir, FORWARD_CA, || {
            let name = &format!("tim-proxy forward CA {}", pki::hex(&pki::random::<4>()?));
            let key = pki::new_key(P256)?;
            Ok(pki::Request { name, purpose: Purpose::Authority, key, now, lifetime: DAY * 3650 }.issue(None)?)
        })?,
    };
    if !pki::is_authority(&authority.certificate) {
        return Err(Setting("forward-ca-cert").error("it is not a CA certificate; leave it out to have one created"));
    }
    Ok(authority)
}
