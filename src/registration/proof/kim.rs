//! Who owns a KIM address, by the directory's LDAP.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail};
use ldap3::asn1::StructureTag;
use ldap3::{LdapConnAsync, LdapConnSettings, Scope, SearchOptions, StdStream, ldap_escape};
use lettre::Address;

use super::{Endpoint, Institutions, Setback};
use crate::http::client::dial::{Dialer, Stream};
use crate::store::onboarding::Organisation;

const BASE: &str = "dc=data,dc=vzd";
const ATTRIBUTES: [&str; 4] = ["telematikID", "professionOID", "displayName", "personalEntry"];
const TIMEOUT: Duration = Duration::from_secs(15);
const SIZE_LIMIT_EXCEEDED: u32 = 4;

pub struct KimDirectory {
    pub endpoint: Endpoint,
    pub dialer: Arc<Dialer>,
}

impl KimDirectory {
    pub async fn owner(&self, address: &Address, institutions: &Institutions) -> Result<Organisation, Setback> {
        let found = tokio::time::timeout(TIMEOUT, self.search(address)).await.context("no answer in time").flatten();
        let entries = found.map_err(|error| {
            tracing::warn!("the KIM directory at --kim-ldap-url failed: {error:#}");
            Setback::Failed
        })?;
        let [entry] = entries.as_slice() else { return Err(Setback::UnknownAddress) };
        let [id, professions, name, is_person] = ATTRIBUTES.map(|name| values(entry, name).unwrap_or_default());
        if is_person.iter().any(|flag| flag.eq_ignore_ascii_case("TRUE")) {
            return Err(Setback::NoInstitution);
        }
        institutions.admit(id.first().map_or("", String::as_str), &professions, name.first().map_or("", String::as_str))
    }

    async fn search(&self, address: &Address) -> anyhow::Result<Vec<StructureTag>> {
        let target = &self.endpoint.0;
        let Stream::Tcp(tcp) = self.dialer.open(target).await? else { bail!("it cannot be reached by plain TCP") };
        let settings =
            LdapConnSettings::new().set_config(self.dialer.tls.clone()).set_std_stream(StdStream::Tcp(tcp.into_std()?));
        let url =
            format!("{}://{}:{}", if target.tls_name.is_some() { "ldaps" } else { "ldap" }, target.host, target.port);
        let (connection, mut ldap) = LdapConnAsync::with_settings(settings, &url).await?;
        let _driver = tokio_util::task::AbortOnDropHandle::new(tokio::spawn(connection.drive()));
        let filter = format!("(mail={})", ldap_escape(address.to_string()));
        let found = ldap
            .with_search_options(SearchOptions::new().sizelimit(2))
            .search(BASE, Scope::Subtree, &filter, ATTRIBUTES)
            .await?;
        // Its own message could repeat the address.
        anyhow::ensure!(
            matches!(found.1.rc, 0 | SIZE_LIMIT_EXCEEDED),
            "it answered with the result code {}",
            found.1.rc
        );
        _ = ldap.unbind().await;
        Ok(found.0.into_iter().map(|entry| entry.0).collect())
    }
}

/// ldap3's own reader panics on a malformed entry.
fn values(entry: &StructureTag, name: &str) -> Option<Vec<String>> {
    let text = |tag: StructureTag| String::from_utf8(tag.expect_primitive()?).ok();
    let attributes = entry.clone().expect_constructed()?.into_iter().nth(1)?.expect_constructed()?;
    attributes.into_iter().find_map(|attribute| {
        let [kind, values] = attribute.expect_constructed()?.try_into().ok()?;
        text(kind).filter(|kind| kind.eq_ignore_ascii_case(name))?;
        values.expect_constructed()?.into_iter().map(text).collect()
    })
}
