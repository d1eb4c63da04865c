//! The inventories: monthly after gemSpec_Perf (A_23119), and daily after gemSpec_TI-M_ePA (A_25823-01).

use std::collections::{BTreeMap, HashMap};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Map, Value, json};

use super::agent::Agent;
use super::batch::Batch;
use super::disclosure::ProductType;
use super::operation::Operation;
use super::status::Census;
use crate::clock::Timestamp;

/// Clients choose what they say, so only the most used are weighed.
const MAX_CANDIDATES: usize = 10_000;
/// Anyone can make up a client without logging in, so that weighs less.
const WEIGHT_WITH_ACCOUNT: u64 = 1 << 24;

pub struct Inventory<'a> {
    pub ci_id: &'a str,
    pub now: Timestamp,
    /// One for each messenger service.
    pub services: Vec<Census>,
}

impl Inventory<'_> {
    pub fn monthly(&self) -> Value {
        json!({
            "Abfragezeitpunkt": self.now.iso_8601(),
            "CI_ID": self.ci_id,
            "TIM-FD_Anzahl_Messenger-Service": self.services.len(),
            "TIM-FD_Anzahl_Nutzer": self.sum(|census| census.users.into()),
            "TIM-FD_Anzahl_aktNutzer": self.sum(|census| census.active_users.into()),
        })
    }

    pub fn daily(&self, new_clients: &[Client], usage: &Usage) -> Value {
        json!({
            "abfragezeitpunkt": self.now.iso_8601(),
            "ci": self.ci_id,
            "anzMs": self.services.len(),
            "anzNu": self.sum(|census| census.users.into()),
            "anzAktNu": self.sum(|census| census.active_users.into()),
            "anzRa": self.sum(|census| census.rooms.into()),
            "anzEv": self.sum(|census| census.events),
            "uaList": new_clients.iter().map(Client::entry).collect::<Value>(),
            "afList": usage.steps.iter().map(steps_entry).collect::<Value>(),
        })
    }

    fn sum(&self, count: impl Fn(&Census) -> u64) -> u64 {
        self.services.iter().map(count).fold(0, u64::saturating_add)
    }
}

type Counts = [u64; Operation::COUNT];

/// A day's operations, summed up.
pub struct Usage {
    /// By domain. `None` has the registration service's steps that belong to no messenger service.
    steps: BTreeMap<Option<String>, Counts>,
    clients: HashMap<Client, u64>,
}

impl Usage {
    pub fn of(domains: impl Iterator<Item = String>) -> Self {
        Self { steps: domains.map(|domain| (Some(domain), Counts::default())).collect(), clients: HashMap::new() }
    }

    pub fn add(&mut self, batch: &Batch) {
        if batch.head.product != Some(ProductType::Pdt80) {
            return;
        }
        let mut by_party = vec![(Counts::default(), 0); batch.head.parties.len()];
        for record in batch.records() {
            let Some((counts, weight)) = by_party.get_mut(usize::from(record.party)) else { continue };
            counts[record.operation as usize] += 1;
            *weight += if record.operation.needs_account() && record.status < 300 { WEIGHT_WITH_ACCOUNT } else { 1 };
        }
        for (party, (counts, weight)) in batch.head.parties.iter().zip(by_party) {
            let totals = self.steps.entry(party.organisation.domain.clone()).or_default();
            totals.iter_mut().zip(counts).for_each(|(total, count)| *total += count);
            if party.agent != Agent::default() {
                let total = self.clients.entry(Client::of(&party.agent)).or_default();
                *total = total.saturating_add(weight);
            }
        }
        if self.clients.len() > MAX_CANDIDATES {
            self.clients = self.ranked().into_iter().take(MAX_CANDIDATES / 2).collect();
        }
    }

    /// The most used first.
    pub fn take_clients(&mut self) -> Vec<Client> {
        self.ranked().into_iter().map(|(client, _)| client).collect()
    }

    fn ranked(&mut self) -> Vec<(Client, u64)> {
        let mut ranked: Vec<_> = self.clients.drain().collect();
        ranked.sort_unstable_by(|one, other| (other.1, &one.0).cmp(&(one.1, &other.0)));
        ranked
    }
}

fn steps_entry((domain, counts): (&Option<String>, &Counts)) -> Value {
    let mut entry = Map::from_iter([("md".into(), domain.as_deref().into())]);
    for (key, count) in Operation::all().filter_map(|step| Some((step.inventory_key()?, counts[step as usize]))) {
        let total = entry.entry(key).or_insert(0.into());
        *total = (total.as_u64().unwrap_or(0) + count).into();
    }
    entry.into()
}

/// A combination of a client's attributes, in the order of [`Self::KEYS`].
#[derive(Clone, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Client([Option<String>; 6]);

impl Client {
    const KEYS: [&str; 6] = ["uaPtv", "uaPv", "uaAus", "uaPlat", "uaOsv", "uaCid"];

    fn of(agent: &Agent) -> Self {
        let Agent { product_type_version, product_version, variant, platform, os, os_version, client_id } =
            agent.clone();
        let system = os.into_iter().chain(os_version).reduce(|os, version| format!("{os} {version}"));
        Self([product_type_version, product_version, variant, platform, system, client_id])
    }

    /// `uaKen`. Taken over JSON, in which no two combinations look the same.
    pub fn key(&self) -> String {
        STANDARD.encode(openssl::sha::sha1(json!(self.0).to_string().as_bytes()))
    }

    fn entry(&self) -> Value {
        let attributes = Self::KEYS.into_iter().zip(self.0.clone());
        attributes.chain([("uaKen", Some(self.key()))]).collect()
    }
}
