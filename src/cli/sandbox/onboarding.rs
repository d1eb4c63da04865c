//! The central IDP, the signer of the RegService token, and KIM.

use std::net::SocketAddr;
use std::sync::Arc;

use super::{Party, Stage};
use crate::config::values;
use crate::http::server::{Bound, Service};
use crate::pki::{BRAINPOOL, Identity, Purpose};
use crate::sandbox::authority::{admission, keep};
use crate::sandbox::central_idp::{self, AUTHENTICATOR_PATH, BASE};
use crate::sandbox::kim::{Directory, MAILBOX_PATH, Mailbox};
use crate::ti::trust::{ADMISSION, Role};

#[derive(clap::Args)]
#[group(id = "onboarding")]
#[command(next_help_heading = "Onboarding")]
pub struct Flags {
    /// Serve a KIM directory here, by LDAP
    #[arg(long, value_name = "ADDR:PORT", value_parser = values::address, requires = "kim_smtp_listen")]
    kim_ldap_listen: Option<SocketAddr>,

    /// Take KIM mails here, by SMTP
    #[arg(long, value_name = "ADDR:PORT", value_parser = values::address, requires = "kim_ldap_listen")]
    kim_smtp_listen: Option<SocketAddr>,

    /// Issue a TLS certificate for a host that is not on the list, such as the portal's. Repeats
    #[arg(long, value_name = "HOST")]
    certify: Vec<String>,
}

pub fn start(flags: &Flags, stage @ Stage { url, .. }: &Stage) -> anyhow::Result<Party> {
    flags.certify.iter().try_for_each(|host| stage.authority.certify(&stage.folder, host))?;
    let component = &stage.authority.component;
    let signer = |name, role: Role| {
        let purpose = Purpose::Signer { extension: (ADMISSION, &admission(&role.oid())) };
        keep(&stage.folder, name, name, purpose, BRAINPOOL, Some(component), &stage.clock)
    };
    signer("token-signer", Role::Messenger)?;
    let idp = Identity { issuers: vec![component.certificate.clone()], ..signer("central-idp", Role::CentralIdp)? };
    let mut party = Party {
        routes: central_idp::routes(url, idp, stage.clock.clone())?,
        purpose: format!("For registration: onboarding. {url}{AUTHENTICATOR_PATH} stands in for the card."),
        settings: vec![
            ("central-idp-url", format!("{url}{BASE}")),
            ("central-idp-client-id", "sandbox".into()),
            ("token-signer-cert", stage.file("token-signer.crt")),
            ("token-signer-key", stage.file("token-signer.key")),
        ],
    };
    if let Some((ldap, smtp)) = flags.kim_ldap_listen.zip(flags.kim_smtp_listen) {
        let (mailbox, host) =
            (Mailbox::default(), url.parse::<values::BaseUrl>().map_err(anyhow::Error::msg)?.target().host);
        let serve = |scheme, address, service: Arc<dyn Service>| {
            let bound = stage.listeners.serve(Bound::new(&format!("kim-{scheme}-listen"), address)?, service);
            anyhow::Ok(format!("{scheme}://{host}:{}", bound.port()))
        };
        party.settings.extend([
            ("kim-ldap-url", serve("ldap", ldap, Arc::new(Directory))?),
            ("kim-smtp-url", serve("smtp", smtp, Arc::new(mailbox.clone()))?),
            ("kim-address", "portal@sandbox.kim.test".into()),
        ]);
        party.routes = party.routes.merge(mailbox.routes());
        party.purpose += &format!(" {url}{MAILBOX_PATH} shows the mails.");
    }
    Ok(party)
}
