//! Login at an identity provider.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Context;

use super::Parts;
use crate::config::Setting;
use crate::config::login::{LoginFlags, NameFlags, entity_id};
use crate::config::serve::ServeFlags;
use crate::files::{self, Secret};
use crate::http::client::dial::Dialer;
use crate::http::client::{BaseUrl, Client};
use crate::proxy::login::{self, CALLBACK_PATH, InsuredLogin, Parties, PushedLogin, Setup};
use crate::ti::openid::{Anchor, KeySet, Links, RelyingParty};

const SWITCH: &str = "--idp-entity";

pub fn pushed_login(flags: &LoginFlags, client: &Client) -> anyhow::Result<Option<PushedLogin>> {
    let Some((authorization_url, par_url)) = flags.idp_authorization_url.clone().zip(flags.idp_par_url.clone()) else {
        return Ok(None);
    };
    let client_secret = secret("idp-client-secret-file", &flags.idp_client_secret_file)?;
    Ok(Some(PushedLogin { authorization_url, par_url, client_secret, client: client.clone() }))
}

/// Makes the keys at the first start, and begins to look after them and the chain of trust.
pub async fn insured_login(parts: &Parts<'_>) -> anyhow::Result<Option<Arc<InsuredLogin>>> {
    let &Parts { flags, gate, dialer, metrics, .. } = parts;
    let Some((party, parties)) = federated(flags, dialer)? else { return Ok(None) };
    let setup = Setup {
        party,
        parties,
        domain: flags.server_name.clone(),
        federation: gate.federation.clone(),
        store: gate.store.clone(),
        clock: gate.clock.clone(),
        metrics: metrics.clone(),
    };
    let login = Arc::new(InsuredLogin::open(setup).await.context("cannot set up the insured persons' login")?);
    tokio::task::spawn_local(login.clone().maintain());
    Ok(Some(login))
}

/// The entry for Synapse's `oidc_providers`, if the insured persons' login is on.
pub fn synapse_provider(flags: &ServeFlags) -> anyhow::Result<Option<serde_json::Value>> {
    let entry = |_| Ok(login::synapse_provider(&own_party(flags)?.id));
    flags.login.federated.idp_entity.as_ref().map(entry).transpose()
}

/// Who we are and whom we deal with, if the insured persons' login is on.
pub fn federated(flags: &ServeFlags, dialer: &Arc<Dialer>) -> anyhow::Result<Option<(RelyingParty, Parties)>> {
    let own = &flags.login.federated;
    let Some(provider) = &own.idp_entity else { return Ok(None) };
    let known = flags.list.trust.environment.ti_environment.map(|environment| environment.addresses());
    let master = own.federation_master_url.clone().or_else(|| known?.federation_master.parse().ok());
    let master = Setting("federation-master-url").require(&master, "--idp-entity, unless --ti-environment is given")?;
    let flag = "federation-master-key";
    let file = Setting(flag).require(&own.federation_master_key, SWITCH)?;
    let keys = files::read_text(file).and_then(|text| KeySet::pinned(&text)).context(Setting(flag))?;
    let links = Links {
        dialer: dialer.clone(),
        named_hosts: [master, provider].map(|url| url.target().host),
        access_key: secret("idp-access-key-file", &own.idp_access_key_file)?,
    };
    let parties = Parties { anchor: Anchor { id: master.to_string(), keys }, provider: provider.to_string(), links };
    Ok(Some((own_party(flags)?, parties)))
}

fn own_party(flags: &ServeFlags) -> anyhow::Result<RelyingParty> {
    party(Setting("public-url").require(&flags.public_url, SWITCH)?, &flags.login.federated.names)
}

pub fn party(public_url: &BaseUrl, names: &NameFlags) -> anyhow::Result<RelyingParty> {
    if public_url.has_path() || entity_id(&public_url.to_string()).is_err() {
        return Err(Setting("public-url").error("as our entity id, it must be an https URL without a path"));
    }
    Ok(RelyingParty {
        id: public_url.to_string(),
        name: names.login_service_name.clone(),
        organization: names.login_organization.clone(),
        redirect_uri: public_url.join(CALLBACK_PATH),
    })
}

fn secret(flag: &'static str, file: &Option<PathBuf>) -> anyhow::Result<Option<Secret>> {
    file.as_deref().map(Secret::read).transpose().context(Setting(flag))
}
