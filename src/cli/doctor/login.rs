//! Login at an identity provider, with each link of the chain of trust.

use anyhow::{Context, ensure};

use super::{Check, Doctor, Good, Outcome, Warning};
use crate::cli::serve::login;
use crate::proxy::login::Parties;
use crate::proxy::login::keys::{Kind, Ring};
use crate::proxy::policy::Profile;
use crate::ti::openid::{Documents, RelyingParty, Step, Unknown};

const SUBJECT: &str = "insured login";

pub async fn check(doctor: &Doctor<'_>) -> Vec<Check> {
    let flags = doctor.flags;
    if let Err(error) = login::pushed_login(&flags.login, &doctor.client) {
        return vec![Check::new(
            "pushed login",
            Err(error),
            "Put the identity provider's client secret into that file.",
        )];
    }
    match login::federated(flags, &doctor.dialer) {
        Err(error) => vec![Check::new(SUBJECT, Err(error), "Correct that setting.")],
        Ok(None) if flags.rules.profile() == Profile::Epa && flags.login.idp_par_url.is_none() => {
            vec![Check::warning(SUBJECT, "nobody can log in with their GesundheitsID; set --idp-entity".into())]
        }
        Ok(None) => Vec::new(),
        Ok(Some((party, parties))) => {
            let mut checks = chain(doctor, &parties).await;
            if checks.iter().all(|check| check.outcome.is_ok()) {
                let remedy = "Register with gematik what `tim-proxy login-keys show` prints.";
                checks.push(Check::new(SUBJECT, registration(doctor, &party, &parties).await, remedy));
            }
            checks
        }
    }
}

async fn chain(doctor: &Doctor<'_>, parties: &Parties) -> Vec<Check> {
    let mut documents = Documents::new();
    let provider = parties.walk(&mut documents, &doctor.clock).provider(&parties.provider).await;
    let mut checks: Vec<_> =
        documents.keys().map(|step| Check::new(SUBJECT, Ok(Good(format!("{step} verifies"))), "")).collect();
    let remedy = match provider.as_ref().err().and_then(|error| error.downcast_ref::<Step>()) {
        Some(Step::Master) => {
            "Check that --federation-master-url and --federation-master-key are of the same environment."
        }
        Some(Step::Membership) => {
            "Check that --idp-entity is the provider's entity id to the letter, in this environment."
        }
        _ => "Ask the insurer whether its identity provider is up, and has registered its current key.",
    };
    let outcome =
        provider.map(|provider| Good(format!("the chain of trust holds until {}", provider.expires.iso_8601())));
    checks.push(Check::new(SUBJECT, outcome, remedy));
    checks
}

async fn registration(doctor: &Doctor<'_>, party: &RelyingParty, parties: &Parties) -> Outcome {
    let stored = if let Some(store) = doctor.store().await { store.login_keys().await? } else { Vec::new() };
    if stored.is_empty() {
        return Ok(Warning("serve will make our keys; then register what `tim-proxy login-keys show` prints".into()));
    }
    let record = match parties.walk(&mut Documents::new(), &doctor.clock).member(&party.id).await {
        Err(error) if error.is::<Unknown>() => {
            return Ok(Warning(format!(
                "the master does not know {} yet; register what `tim-proxy login-keys show` prints",
                party.id
            )));
        }
        found => found.ok().context("the master gave no valid statement about us")?.1,
    };
    let ring = Ring::read(&stored)?;
    let key = ring.in_use(Kind::Statement, doctor.clock.now())?;
    ensure!(record.keys.contains(key.private.public()), "the master has another key for {}", party.id);
    Ok(Good("the master vouches for our key".into()))
}
