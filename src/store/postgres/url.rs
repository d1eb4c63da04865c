//! A connection string as libpq reads it, in the form of a URL or of keywords.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use percent_encoding::percent_decode_str;
use rustls::ClientConfig;
use tokio_postgres::Config;

use crate::files::{self, Secret};
use crate::http::client::tls;

/// For each host.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(4);

/// They change nothing for us, whatever their value.
const HARMLESS: [&str; 7] = [
    "fallback_application_name",
    "client_encoding",
    "sslcompression",
    "sslsni",
    "krbsrvname",
    "gssdelegation",
    "gsslib",
];

#[derive(Clone)]
pub struct Address {
    /// One configuration for each host, in the order in which to try them.
    pub hosts: Vec<Config>,
    pub shuffles: bool,
    pub password: Option<Secret>,
    pub tls: Arc<ClientConfig>,
}

type Parameters = Vec<(String, String)>;

impl Address {
    /// No error quotes a password.
    pub fn parse(text: &str, password: Option<Secret>, tls: &Arc<ClientConfig>) -> anyhow::Result<Self> {
        let text = text.trim();
        let mut given = match text.strip_prefix("postgres://").or(text.strip_prefix("postgresql://")) {
            Some(rest) => of_url(rest)?,
            None => of_keywords(text).context("expected postgres://USER@HOST/NAME, or KEYWORD=VALUE pairs")?,
        };
        let mut take = |name: &str| given.extract_if(.., |(key, _)| key == name).last().map(|(_, value)| value);
        let [hosts, addresses, ports] = ["host", "hostaddr", "port"].map(|name| take(name).unwrap_or_default());
        let shuffles = take("load_balance_hosts").is_some_and(|order| order == "random");
        let [roots, certificate, key] = ["sslrootcert", "sslcert", "sslkey"].map(&mut take);
        let tls = with_files(tls, roots, certificate, key)?;
        let shared = given.iter().filter_map(|(key, value)| translate(key, value).transpose());
        let shared: Vec<_> = shared.collect::<anyhow::Result<_>>()?;

        let [hosts, addresses, ports] = [&hosts, &addresses, &ports].map(|list| list.split(',').collect::<Vec<_>>());
        let count = hosts.len().max(addresses.len());
        ensure!(ports.len() == 1 || ports.len() == count, "expected one port, or one for each host");
        let one = |number: usize| {
            let own = [
                ("host", hosts.get(number)),
                ("hostaddr", addresses.get(number)),
                ("port", ports.get(number).or(ports.first())),
            ];
            let own = own.into_iter().filter_map(|(key, value)| Some((key, *value.filter(|value| !value.is_empty())?)));
            configuration(own.chain(shared.iter().copied()))
        };
        Ok(Self { hosts: (0..count).map(one).collect::<Result<_, _>>()?, shuffles, password, tls })
    }
}

fn configuration<'a>(parameters: impl Iterator<Item = (&'a str, &'a str)>) -> anyhow::Result<Config> {
    let quoted = |(key, value): (&str, &str)| format!("{key}='{}' ", value.replace('\\', "\\\\").replace('\'', "\\'"));
    let mut config: Config = parameters.map(quoted).collect::<String>().parse()?;
    if config.get_hosts().is_empty() && config.get_hostaddrs().is_empty() {
        config.host_path("/var/run/postgresql");
    }
    if config.get_application_name().is_none() {
        config.application_name("tim-proxy");
    }
    config.connect_timeout(config.get_connect_timeout().copied().unwrap_or(CONNECT_TIMEOUT));
    config.tcp_user_timeout(config.get_tcp_user_timeout().copied().unwrap_or(super::TIMEOUT));
    Ok(config)
}

/// The parameter as our driver spells it. `None` if it needs none.
fn translate<'a>(key: &'a str, value: &'a str) -> anyhow::Result<Option<(&'a str, &'a str)>> {
    Ok(match (key, value) {
        // We verify the certificate and its name in every mode that uses TLS.
        ("sslmode", "verify-ca" | "verify-full") | ("ssl", "true") | ("requiressl", "1") => {
            Some(("sslmode", "require"))
        }
        ("sslmode", "allow") => Some(("sslmode", "prefer")),
        ("keepalives_count", _) => Some(("keepalives_retries", value)),
        // We always look for the host that takes writes.
        ("target_session_attrs", "any" | "primary" | "read-write") => None,
        ("target_session_attrs", _) => bail!("we write to the database, so use target_session_attrs=primary"),
        ("gssencmode", "disable" | "prefer") | ("requiressl", "0") | ("ssl_max_protocol_version", "TLSv1.3") => None,
        ("ssl_min_protocol_version", "TLSv1" | "TLSv1.1" | "TLSv1.2") | ("sslcertmode", "allow") => None,
        _ if HARMLESS.contains(&key) => None,
        ("gssencmode", _) => bail!("GSSAPI is not supported; use sslmode=require"),
        ("passfile", _) => bail!("passfile is not read; use --database-password-file"),
        ("service" | "servicefile", _) => bail!("a service file is not read; put its parameters into the URL"),
        ("sslpassword", _) => bail!("sslpassword is not supported; decrypt the file of sslkey with `openssl pkey`"),
        ("sslcrl" | "sslcrldir", _) => {
            bail!("{key} is not supported; name the server's own certificate in sslrootcert")
        }
        ("require_auth", _) => bail!("require_auth is not supported; channel_binding=require demands SCRAM"),
        ("ssl_min_protocol_version" | "ssl_max_protocol_version", _) => {
            bail!("we offer TLS 1.2 and 1.3; set {key} in postgresql.conf instead")
        }
        ("requirepeer" | "replication" | "sslcertmode", _) => {
            bail!("{key} is not supported; leave it out, and use sslmode=require")
        }
        _ => Some((key, value)),
    })
}

fn with_files(
    usual: &Arc<ClientConfig>,
    roots: Option<String>,
    certificate: Option<String>,
    key: Option<String>,
) -> anyhow::Result<Arc<ClientConfig>> {
    let roots = roots.filter(|file| file != "system").map(|file| files::read_certificates(Path::new(&file)));
    let roots = roots.transpose().context("sslrootcert")?;
    let config = roots.map_or(Ok(usual.clone()), |roots| tls::trusting_only(&roots))?;
    let Some(certificate) = certificate else { return Ok(config) };
    let identity = files::read_identity(Path::new(&certificate), Path::new(key.as_ref().unwrap_or(&certificate)));
    tls::presenting(&config, &identity.context("sslcert, sslkey")?)
}

fn of_url(rest: &str) -> anyhow::Result<Parameters> {
    // As in libpq, the login ends at the first @ that comes before any slash.
    let (login, rest) = rest.split_once('@').filter(|(login, _)| !login.contains('/')).unwrap_or(("", rest));
    let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (authorities, name) = rest.split_once('/').unwrap_or((rest, ""));
    let (user, password) = login.split_once(':').unwrap_or((login, ""));
    let (hosts, ports): (Vec<_>, Vec<_>) = authorities.split(',').map(host_and_port).unzip();
    let (hosts, ports) = (hosts.join(","), ports.join(","));
    let parts = [("user", user), ("password", password), ("host", &hosts), ("port", &ports), ("dbname", name)];
    let pairs = query.split('&').filter(|pair| !pair.is_empty()).map(|pair| pair.split_once('='));
    let pairs: Vec<_> = pairs.collect::<Option<_>>().context("a parameter has no value")?;
    let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let all = parts.into_iter().chain(pairs).filter(|(_, value)| !value.is_empty());
    Ok(all.map(|(key, value)| (decoded(key), decoded(value))).collect())
}

fn host_and_port(authority: &str) -> (&str, &str) {
    match authority.strip_prefix('[').and_then(|rest| rest.split_once(']')) {
        Some((host, rest)) => (host, rest.trim_start_matches(':')),
        None => authority.split_once(':').unwrap_or((authority, "")),
    }
}

fn of_keywords(mut rest: &str) -> Option<Parameters> {
    let mut all = Vec::new();
    while !rest.is_empty() {
        let (key, tail) = rest.split_once('=')?;
        let key = Some(key.trim()).filter(|key| key.bytes().all(|byte| byte.is_ascii_lowercase() || byte == b'_'))?;
        let (mut characters, mut value) = (tail.trim_start().chars(), String::new());
        let is_quoted = characters.as_str().starts_with('\'') && characters.next().is_some();
        loop {
            match characters.next() {
                Some('\\') => value.extend(characters.next()),
                Some('\'') if is_quoted => break,
                Some(other) if is_quoted || !other.is_whitespace() => value.push(other),
                None if is_quoted => return None,
                _ => break,
            }
        }
        all.push((key.to_owned(), value));
        rest = characters.as_str().trim_start();
    }
    Some(all)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> anyhow::Result<Vec<Config>> {
        Address::parse(text, None, &tls::client(&[]).unwrap()).map(|address| address.hosts)
    }

    #[test]
    fn both_forms_give_one_configuration_for_each_host() {
        let url = "postgresql://tim:p%27%5C%20w@a.test:1,[::1]/d%20b?sslmode=verify-full&target_session_attrs=primary";
        let keywords =
            r"user=tim password='p\'\\ w' host = a.test,::1 port=1, dbname='d b' sslmode=require gssencmode=disable";
        let hosts = parse(url).unwrap();
        assert_eq!(hosts, parse(keywords).unwrap());
        assert_eq!(hosts.iter().map(Config::get_ports).collect::<Vec<_>>(), [&[1][..], &[]]);
        assert_eq!((hosts[1].get_password(), hosts[1].get_dbname()), (Some(&br"p'\ w"[..]), Some("d b")));
    }

    #[test]
    fn what_cannot_be_honoured_names_its_replacement_and_no_password() {
        for (parameter, words) in [
            ("passfile=x", "--database-password-file"),
            ("target_session_attrs=standby", "=primary"),
            ("gssencmode=require", "sslmode=require"),
            ("sslmodus=require", "sslmodus"),
            ("sslrootcert=/missing", "cannot read /missing"),
        ] {
            let error = format!("{:#}", parse(&format!("postgres://u:hunter2@h/d?{parameter}")).unwrap_err());
            assert!(error.contains(words) && !error.contains("hunter2"), "{error}");
        }
    }
}
