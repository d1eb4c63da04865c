//! The content of a federation list. Real lists stray from their schema, so each entry is read on its own.

use std::borrow::Cow;
use std::collections::HashMap;

use bytes::Bytes;
use serde::Deserialize;
use serde_json::Value;
use serde_json::value::RawValue;

use crate::clock::Timestamp;
use crate::matrix::names::ServerName;
use crate::ti::directory::domains::ik_numbers;
use crate::ti::trust::{Rejection, Signer, Verifier};

#[derive(Default)]
pub struct List {
    pub version: i64,
    /// Entries as signed, with repeats and odd ones.
    pub entries: usize,
    pub insurance_entries: usize,
    /// Entries that we could not read, and left out.
    pub skipped: usize,
    is_insurance: HashMap<Box<str>, bool>,
    /// In the order of the list. Nothing keeps two domains from naming one IK.
    by_ik: HashMap<String, Vec<ServerName>>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Payload<'a> {
    version: i64,
    #[serde(borrow)]
    domain_list: Vec<&'a RawValue>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Entry {
    domain: String,
    #[serde(default)]
    is_insurance: Value,
    #[serde(default)]
    ik: Value,
    #[serde(default)]
    iks: Value,
}

impl List {
    /// A signed list that passes every check but the one on its version.
    pub async fn verify(jws: Bytes, verifier: &Verifier, now: Timestamp) -> Result<(Self, Signer), Rejection> {
        let (payload, signer) = Verifier::open(jws).await?;
        verifier.check(&signer, now).await?;
        Ok((Self::parse_aside(payload).await?, signer))
    }

    /// On another thread, so that requests go on meanwhile.
    pub(super) async fn parse_aside(payload: Vec<u8>) -> Result<Self, Rejection> {
        let parsing = tokio::task::spawn_blocking(move || Self::parse(&payload));
        parsing.await.map_err(|_| Rejection::Format("it cannot be read".into()))?
    }

    pub fn parse(payload: &[u8]) -> Result<Self, Rejection> {
        let Payload { version, domain_list } = serde_json::from_slice(payload)
            .map_err(|error| Rejection::Format(format!("the payload is not a list: {error}")))?;
        let is_insurance = HashMap::with_capacity(domain_list.len());
        let mut list = Self { version, entries: domain_list.len(), is_insurance, ..Self::default() };
        for entry in domain_list {
            if serde_json::from_str(entry.get()).ok().and_then(|entry| list.add(&entry)).is_none() {
                list.skipped += 1;
            }
        }
        Ok(list)
    }

    fn add(&mut self, entry: &Entry) -> Option<()> {
        // An entry that leaves this open is skipped: guessing wrong would let insured persons reach each other.
        let is_insurance = match &entry.is_insurance {
            Value::Null => false,
            Value::String(text) => text.parse().ok()?,
            other => other.as_bool()?,
        };
        self.insurance_entries += usize::from(is_insurance);
        let domain = ServerName::parse(entry.domain.trim())?;
        for ik in ik_numbers(&entry.ik).chain(ik_numbers(&entry.iks)) {
            self.by_ik.entry(ik).or_default().push(domain.clone());
        }
        *self.is_insurance.entry(domain.as_str().into()).or_default() |= is_insurance;
        Some(())
    }

    pub fn contains(&self, domain: &str) -> bool {
        self.entry(domain).is_some()
    }

    pub fn is_insurance(&self, domain: &str) -> bool {
        self.entry(domain) == Some(true)
    }

    pub fn iks_of(&self, domain: &ServerName) -> Vec<&str> {
        self.by_ik.iter().filter(|(_, holders)| holders.contains(domain)).map(|(ik, _)| ik.as_str()).collect()
    }

    pub fn find_by_ik(&self, ik: &str) -> Option<&ServerName> {
        self.by_ik.get(ik)?.first()
    }

    fn entry(&self, domain: &str) -> Option<bool> {
        let has_capitals = domain.bytes().any(|byte| byte.is_ascii_uppercase());
        let domain = if has_capitals { Cow::Owned(domain.to_ascii_lowercase()) } else { Cow::Borrowed(domain) };
        self.is_insurance.get(&*domain).copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_odd_entry_costs_only_itself() {
        let list = List::parse(
            br#"{"version": 3, "domainList": [null, 7, {"domain": null}, {"domain": "a b"},
                {"domain": "odd.test", "isInsurance": {}},
                {"domain": " Praxis.TEST:8448 ", "isInsurance": null, "iks": null, "telematikID": null},
                {"domain": "kasse.test", "isInsurance": true, "iks": [101108153, "101108154", null]},
                {"domain": "kasse.test", "isInsurance": false, "ik": ["101108155"]}]}"#,
        )
        .unwrap();
        assert_eq!((list.version, list.entries, list.insurance_entries, list.skipped), (3, 8, 1, 5));
        assert!(list.contains("PRAXIS.test:8448") && !list.contains("praxis.test") && !list.contains("odd.test"));
        assert!(list.is_insurance("kasse.test") && !list.is_insurance("praxis.test:8448"));
        for ik in ["101108153", "101108154", "101108155"] {
            assert_eq!(list.find_by_ik(ik).unwrap().as_str(), "kasse.test");
        }
    }

    #[test]
    fn an_ik_counts_for_each_domain_that_names_it() {
        let list = List::parse(
            br#"{"version": 1, "domainList": [{"domain": "old.test", "iks": [101108153, 101108154]},
                {"domain": "new.test", "iks": [101108153]}]}"#,
        )
        .unwrap();
        assert_eq!(list.iks_of(&ServerName::parse("new.test").unwrap()), ["101108153"]);
        assert_eq!(list.find_by_ik("101108153").unwrap().as_str(), "old.test");
    }
}
