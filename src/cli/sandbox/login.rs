//! The federation master, and an insurer's identity provider.

use std::net::SocketAddr;
use std::sync::Arc;

use super::{Party, Stage};
use crate::config::values;
use crate::http::client::dial::{ChosenBy, ConnectTo, Dialer};
use crate::http::client::{Client, tls};
use crate::http::server::routes::Routes;
use crate::http::server::{Bound, Certificate, acceptor};
use crate::matrix::names::ServerName;
use crate::pki::{P256, Purpose};
use crate::sandbox::authority::keep;
use crate::sandbox::insurer_idp::Federation;
use crate::ti::jose::PrivateKey;

#[derive(clap::Args)]
#[group(id = "login")]
#[command(next_help_heading = "Login of insured persons")]
pub struct Flags {
    /// Serve a federation master and an insurer's identity provider here, with TLS
    #[arg(long, value_name = "ADDR:PORT", value_parser = values::address)]
    idp_listen: Option<SocketAddr>,

    /// The host name under which proxies and browsers reach them
    #[arg(long, value_name = "HOST", default_value = "localhost")]
    idp_host: ServerName,

    /// Where they reach a proxy's --public-url, in place of asking DNS. Repeats
    #[arg(long, value_name = "HOST:PORT=ADDR:PORT")]
    idp_connect_to: Vec<ConnectTo>,
}

pub fn start(flags: &Flags, ik: Option<&String>, stage: &Stage) -> anyhow::Result<Party> {
    let Some(address) = flags.idp_listen else { return Ok(Party::default()) };
    let (bound, host) = (Bound::new("idp-listen", address)?, flags.idp_host.host());
    stage.authority.certify(&stage.folder, host)?;
    let [certificate, key] = ["crt", "key"].map(|kind| stage.folder.join(format!("sites/{host}.{kind}")));
    let mut dialer = Dialer::new(tls::trusting_only(std::slice::from_ref(&stage.authority.web.certificate))?);
    dialer.connect_to.clone_from(&flags.idp_connect_to);
    let kept = |name| {
        anyhow::Ok(PrivateKey::new(&keep(&stage.folder, name, name, Purpose::Client, P256, None, &stage.clock)?.key)?)
    };
    let federation = Federation::new(
        &format!("https://{host}:{}", flags.idp_host.port().unwrap_or(bound.address.port())),
        [kept("federation-master")?, kept("insurer-idp")?],
        ik.cloned().unwrap_or_default(),
        Client::new(Arc::new(dialer), ChosenBy::Operator),
        stage.clock.clone(),
    );
    let settings = vec![
        ("idp-entity", federation.provider.clone()),
        ("federation-master-url", federation.master.clone()),
        ("federation-master-key", stage.file("federation-master.crt")),
    ];
    let tls = acceptor(Certificate::load(&certificate, &key)?, &[])?;
    stage.listeners.serve(bound, Arc::new(Routes::secure(federation.routes(), &tls)));
    Ok(Party { purpose: "For serve: the login of insured persons.".into(), settings, ..Party::default() })
}
