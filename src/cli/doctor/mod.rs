//! `doctor`: tries each file and connection of a configuration. It changes nothing.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use http::Method;
use openssl::x509::X509;
use serde_json::Value;

use super::print;
use crate::clock::{Clock, DAY};
use crate::config::serve::{FORWARD_CA, ServeFlags};
use crate::http::client::dial::{ChosenBy, Dialer, unbracket};
use crate::http::client::{Client, parse};
use crate::matrix::names::ServerName;
use crate::pki::{self, common_name};
use crate::proxy::delegation::{WELL_KNOWN, fetch_document};
use crate::store::Location;
use crate::ti::directory::Occasion;
use crate::ti::federation::List;

const EXPIRES_SOON: Duration = DAY.saturating_mul(14);

enum Finding {
    Good(String),
    Warning(String),
}
use Finding::{Good, Warning};

type Outcome = anyhow::Result<Finding>;

struct Doctor<'a> {
    flags: &'a ServeFlags,
    dialer: Arc<Dialer>,
    client: Client,
    clock: Clock,
}

pub async fn run(flags: &ServeFlags) -> anyhow::Result<()> {
    crate::telemetry::logs::start_for_command();
    let mut failures = 0;
    let mut report = |subject: &str, outcome: Outcome, remedy: &str| match outcome {
        Ok(Good(text)) => print(format_args!("ok    {subject}: {text}")),
        Ok(Warning(text)) => print(format_args!("warn  {subject}: {text}")),
        Err(error) => {
            failures += 1;
            print(format_args!("FAIL  {subject}: {error:#}\n      Remedy: {remedy}"))
        }
    };
    let dialer = Arc::new(match flags.dialer() {
        Ok(dialer) => dialer,
        Err(error) => {
            report("outbound TLS", Err(error), "Name readable PEM or DER files.")?;
            Dialer::new(crate::http::client::tls::client(&[], None)?)
        }
    });
    let doctor =
        Doctor { flags, client: Client::new(dialer.clone(), ChosenBy::Operator), dialer, clock: Clock::system() };
    let (homeserver, admin_api, list, database, discovery) =
        tokio::join!(doctor.homeserver(), doctor.admin_api(), doctor.list(), doctor.database(), doctor.discovery());
    let remedy =
        "Start it, or correct --homeserver and --server-name. Its listener needs the client and federation resources.";
    report("homeserver", homeserver, remedy)?;
    let remedy = "Put the access token of a Synapse server admin into --homeserver-admin-token-file. With Dendrite, use --profile classic.";
    report("admin API", admin_api, remedy)?;
    report(
        "TLS certificate",
        doctor.certificate(),
        "Put a current certificate for the public host into --tls-cert, and its key into --tls-key.",
    )?;
    let remedy = "Name a current CA and its key, or move the old pair away to have one created. Then let the homeserver trust it.";
    report("forward CA", doctor.forward_ca(), remedy)?;
    report(
        "trust store",
        doctor.trust_store(),
        "Name gematik's current root for your environment, or its roots.json, with --ti-root.",
    )?;
    let remedy =
        "Check the source's address and credentials. If the list is refused, check --ti-root and --ti-intermediate.";
    report("federation list", list, remedy)?;
    report("database", database, "Make --data-dir writable for this user, or correct --database and its password.")?;
    let remedy =
        format!("Let https://{}{WELL_KNOWN} reach this proxy, or serve the same document there.", flags.server_name);
    report("discovery", discovery, &remedy)?;
    if let Err(error) = flags.login.pushed_login(&doctor.client) {
        report("pushed login", Err(error), "Put the identity provider's client secret into that file.")?;
    }
    flags.rules.warnings().try_for_each(|warning| report("rules", Ok(Warning(warning)), ""))?;
    ensure!(failures == 0, "{failures} of the checks failed");
    Ok(())
}

impl Doctor<'_> {
    async fn homeserver(&self) -> Outcome {
        let (url, name) = (&self.flags.homeserver, &self.flags.server_name);
        let get = async |path| {
            self.client.call(Method::GET, &url.join(path)).header(http::header::HOST, name.as_str()).send().await
        };
        get("/_matrix/client/versions")
            .await
            .and_then(|reply| parse::<Value>(&reply))
            .with_context(|| url.to_string())?;
        let keys = get("/_matrix/key/v2/server").await.and_then(|reply| parse::<Value>(&reply));
        match keys.with_context(|| format!("{url} does not serve its signing keys"))?["server_name"].as_str() {
            Some(own) if !name.is(own) => bail!("{url} calls itself {}, not {name}", own.escape_debug()),
            _ => Ok(Good(format!("{url} answers"))),
        }
    }

    async fn admin_api(&self) -> Outcome {
        let homeserver = self.flags.homeserver(&self.client, &self.clock)?;
        if !self.flags.rules.needs_admin_api() {
            return Ok(Good("no rule needs it".into()));
        }
        homeserver.check_admin_api().await.map(|()| Good("it accepts the token".into()))
    }

    fn certificate(&self) -> Outcome {
        let leaf = self.flags.listening.certificate()?.leaf();
        let host = self.flags.public_url.as_ref().map(|url| url.target().host);
        let (host, der) = (host.as_deref().unwrap_or(self.flags.server_name.host()), leaf.to_der()?.into());
        let parsed = rustls::server::ParsedCertificate::try_from(&der)?;
        let covers_host = rustls::client::verify_server_name(&parsed, &unbracket(host).try_into()?).is_ok();
        let validity = self.validity(&leaf)?;
        match (covers_host, &self.flags.public_url) {
            (true, _) => Ok(validity),
            (false, Some(_)) => bail!("it is not valid for {host}"),
            (false, None) => {
                Ok(Warning(format!("it is not valid for {host}, so that domain must delegate to one of its names")))
            }
        }
    }

    fn forward_ca(&self) -> Outcome {
        let own = self.flags.storage.data_dir.join(format!("{FORWARD_CA}.crt"));
        if self.flags.forward.forward_ca_cert.is_none() && !own.exists() {
            return Ok(Good(format!("serve will create {}; the homeserver must trust it", own.display())));
        }
        self.validity(&self.flags.forward_ca(self.clock.now())?.certificate)
    }

    fn trust_store(&self) -> Outcome {
        let anchors = self.flags.list.trust.anchors()?;
        let newest = anchors.roots.iter().max_by_key(|root| pki::expiry(root));
        self.validity(newest.context("there is no root")?)
    }

    fn validity(&self, certificate: &X509) -> Outcome {
        let (name, until, now) = (common_name(certificate.subject_name()), certificate.not_after(), self.clock.now());
        ensure!(pki::expiry(certificate) > now, "\"{name}\" expired on {until}");
        ensure!(pki::is_valid_at(certificate, now), "\"{name}\" is not valid before {}", certificate.not_before());
        Ok(match pki::expiry(certificate).since(now) < EXPIRES_SOON {
            true => Warning(format!("\"{name}\" expires on {until}; renew it")),
            false => Good(format!("\"{name}\" is valid until {until}")),
        })
    }

    async fn list(&self) -> Outcome {
        let (source, own) = (self.flags.source(&self.client, &self.clock)?, &self.flags.server_name);
        let fetched = source.fetch_list(None, Occasion::Schedule).await?;
        let verifier = self.flags.list.trust.verifier(&self.client, Default::default(), None)?;
        let jws = fetched.jws.with_context(|| format!("{} sent no list", source.name()))?;
        let (list, _) = List::verify(jws, &verifier, self.clock.now()).await.context("the list is refused")?;
        ensure!(
            fetched.age.is_none_or(|age| age <= self.flags.list.list_max_age),
            "{} has only an outdated list",
            source.name()
        );
        Ok(match list.contains(own.as_str()) {
            true => Good(format!("version {} with {} domains from {}", list.version, list.entries, source.name())),
            false => {
                Warning(format!("{own} is not on it, so peers will refuse us; add it with `tim-proxy domain add`"))
            }
        })
    }

    async fn database(&self) -> Outcome {
        let location = self.flags.storage.location(&self.dialer.tls)?;
        let version = location.version().await.with_context(|| location.to_string())?;
        if let Location::Sqlite(file) = &location {
            let folder =
                std::path::absolute(file)?.ancestors().skip(1).find(|folder| folder.exists()).map(ToOwned::to_owned);
            let probe = folder.unwrap_or_default().join(format!(".doctor-{}", std::process::id()));
            let written = std::fs::write(&probe, "x");
            _ = std::fs::remove_file(&probe);
            written.with_context(|| format!("cannot write to {}", self.flags.storage.data_dir.display()))?;
        }
        Ok(Good(if version == 0 {
            format!("serve will set up {location}")
        } else {
            format!("{location} has data format {version}")
        }))
    }

    /// Asks as a peer would. That the name cannot be reached from here proves nothing, as we may not be running yet.
    async fn discovery(&self) -> Outcome {
        let name = &self.flags.server_name;
        if name.port().is_some() {
            return Ok(Good(format!("peers connect to {name} directly")));
        }
        let reply = match fetch_document(&self.client, name).await {
            Ok(reply) => reply,
            Err(error) => {
                return Ok(Warning(format!(
                    "https://{name}{WELL_KNOWN} cannot be read from here ({error:#}); try it from outside"
                )));
            }
        };
        let found = parse::<Value>(&reply).ok().and_then(|document| ServerName::parse(document["m.server"].as_str()?));
        match (found, self.flags.public_url.as_ref().map(|url| url.target())) {
            (Some(found), Some(own)) if !found.covers(&own.host, own.port) => {
                bail!("{name} delegates to {found}, not to --public-url")
            }
            (Some(found), _) => Ok(Good(format!("{name} delegates to {found}"))),
            (None, Some(_)) => bail!("{name} answers {} and names no server", reply.status()),
            (None, None) => {
                Ok(Warning(format!("{name} does not delegate, so peers try its SRV record and then port 8448")))
            }
        }
    }
}
