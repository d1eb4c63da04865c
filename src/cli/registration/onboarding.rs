//! The portal, and the work on orders.

use std::os::unix::fs::PermissionsExt;
use std::sync::Arc;

use anyhow::Context;

use crate::cli::service::Service;
use crate::clock::Clock;
use crate::config::Setting;
use crate::config::onboarding::OnboardingFlags;
use crate::config::registration::RegistrationFlags;
use crate::files::Secret;
use crate::http::client::Client;
use crate::http::client::dial::{ChosenBy, Dialer};
use crate::http::server::Balancers;
use crate::registration::orders::{Orders, ProvisionCommand};
use crate::registration::portal::{CALLBACK_PATH, Portal, Proxies};
use crate::registration::proof::{CentralIdp, ClientModule, Institutions, KimDirectory};
use crate::registration::token::TokenSigner;
use crate::store::Store;
use crate::telemetry::events::Events;
use crate::ti::directory::Vzd;
use crate::ti::federation::Federation;

pub fn orders(flags: &RegistrationFlags, store: Store, vzd: Arc<Vzd>, clock: Clock) -> anyhow::Result<Orders> {
    let command = |file| {
        // A bare name would be looked for on the PATH.
        let file = std::path::absolute(file)?;
        let mode = file.metadata().ok().filter(|it| it.is_file()).map_or(0, |it| it.permissions().mode());
        anyhow::ensure!(mode & 0o111 != 0, "{} is not an executable file", file.display());
        Ok(ProvisionCommand { file, log_folder: flags.storage.data_dir.join("provision-logs") })
    };
    let command =
        flags.onboarding.provision_command.as_ref().map(command).transpose().context(Setting("provision-command"))?;
    Ok(Orders { store, vzd, command, recorder: None, federation: None, clock })
}

pub async fn portal(
    flags: &OnboardingFlags,
    service: &Service,
    dialer: &Arc<Dialer>,
    orders: &Arc<Orders>,
    federation: &Arc<Federation>,
    events: &Events,
) -> anyhow::Result<Option<Portal>> {
    let Some(url) = &flags.portal_url else { return Ok(None) };
    let (store, clock) = (&orders.store, &service.clock);
    let central_idp = flags.central_idp_url.clone().zip(flags.central_idp_client_id.clone()).map(|(idp, client_id)| {
        let client = Client::new(dialer.clone(), ChosenBy::Operator);
        CentralIdp::new(idp, client_id, url.join(CALLBACK_PATH), client, federation.clone(), clock.clone())
    });
    let kim = kim(flags, dialer)?;
    if central_idp.is_none() && kim.is_none() {
        return Err(Setting("central-idp-url, --kim-ldap-url").error("the portal needs at least one way of proof"));
    }
    let signer = flags.token_signer_cert.clone().zip(flags.token_signer_key.clone()).map(|files| {
        let audience = flags.token_audience.clone().unwrap_or_else(|| orders.vzd.url.join("/owner-authenticate"));
        let (issuer, metrics) = (url.join("/token"), service.metrics.clone());
        Arc::new(TokenSigner { files: files.into(), issuer, audience, clock: clock.clone(), metrics })
    });
    if let Some(signer) = &signer {
        signer.load().context(Setting("token-signer-cert"))?;
        tokio::spawn(signer.clone().watch());
    }
    let mut to_proxies = Dialer::clone(dialer);
    to_proxies.private_networks.clone_from(&flags.allow_private_network);
    Ok(Some(Portal {
        url: url.join("/").parse()?,
        central_idp,
        kim,
        institutions: Institutions(flags.institution_oid.clone()),
        orders: orders.clone(),
        signer,
        proxies: Proxies::new(store, Client::new(Arc::new(to_proxies), ChosenBy::Peer), clock.clone()).await?,
        federation: federation.clone(),
        events: events.clone(),
        store: store.clone(),
        clock: clock.clone(),
    }))
}

pub fn balancers(flags: &OnboardingFlags) -> Balancers {
    Balancers {
        proxy_protocol_from: flags.portal_proxy_protocol_from.clone(),
        forwarded_for_from: flags.portal_forwarded_for_from.clone(),
    }
}

fn kim(flags: &OnboardingFlags, dialer: &Dialer) -> anyhow::Result<Option<(KimDirectory, ClientModule)>> {
    let (Some(ldap), Some(smtp), Some(address)) = (&flags.kim_ldap_url, &flags.kim_smtp_url, &flags.kim_address) else {
        return Ok(None);
    };
    let password =
        flags.kim_password_file.as_deref().map(Secret::read).transpose().context(Setting("kim-password-file"))?;
    // A web proxy carries neither LDAP nor SMTP.
    let mut direct = dialer.clone();
    direct.web_proxy = None;
    let (dialer, login) = (Arc::new(direct), flags.kim_smtp_user.clone().zip(password));
    let directory = KimDirectory { endpoint: ldap.clone(), dialer: dialer.clone() };
    Ok(Some((directory, ClientModule { endpoint: smtp.clone(), address: address.clone(), login, dialer })))
}
