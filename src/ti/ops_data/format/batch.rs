//! The form in which operations are spooled, handed in and stored: a twelfth of the size of their lines.
//!
//! A batch is one line of JSON, its head, followed by records of fixed size. All of them ended in the same minute.

use anyhow::{Context, ensure};
use bytes::{Buf, BufMut};
use serde::{Deserialize, Serialize};

use super::agent::{Agent, MAX_FIELD};
use super::disclosure::ProductType;
use super::operation::Operation;
use super::period::{MINUTE_MS, minute_of};
use crate::clock::Timestamp;

const MAX_ID: usize = 64;
const MAX_DOMAIN: usize = 261;

#[derive(Clone, Debug, PartialEq)]
pub struct Batch {
    pub head: Head,
    /// Whole records, each of which names a party of the head.
    records: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Head {
    /// Makes handing it in twice harmless.
    pub id: String,
    pub minute: i64,
    /// Decides the operations' names. The registration service leaves its own to the intake.
    pub product: Option<ProductType>,
    pub parties: Vec<Party>,
}

/// What many lines have in common.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Party {
    pub agent: Agent,
    pub organisation: Organisation,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Organisation {
    pub domain: Option<String>,
    pub telematik_id: Option<String>,
    pub profession_oid: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Record {
    /// Milliseconds into the batch's minute.
    pub end: u16,
    pub duration: u32,
    pub operation: Operation,
    pub status: u16,
    pub party: u16,
    pub size_in: u32,
    pub size_out: u32,
    /// The run of the use case that this step belongs to.
    pub run: u64,
}

impl Batch {
    pub fn new(id: String, minute: Timestamp, product: Option<ProductType>) -> Self {
        Self { head: Head { id, minute: minute.0, product, parties: Vec::new() }, records: Vec::new() }
    }

    pub fn minute(&self) -> Timestamp {
        Timestamp(self.head.minute)
    }

    pub fn count(&self) -> usize {
        self.records.len() / Record::SIZE
    }

    pub fn push(&mut self, record: &Record) {
        self.records.extend_from_slice(&record.encode());
    }

    pub fn records(&self) -> impl Iterator<Item = Record> {
        self.records.as_chunks().0.iter().filter_map(Record::decode)
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = serde_json::to_vec(&self.head).unwrap_or_default();
        bytes.push(b'\n');
        bytes.extend_from_slice(&self.records);
        bytes
    }

    /// Accepts only what makes valid lines. Errors quote nothing.
    pub fn decode(bytes: &[u8]) -> anyhow::Result<Self> {
        let (head, records) = bytes.split_at(memchr::memchr(b'\n', bytes).context("it has no head")? + 1);
        let head: Head = serde_json::from_slice(head).ok().context("its head is unreadable")?;
        ensure!(is_id(&head.id), "its id is malformed");
        ensure!(head.minute > 0 && minute_of(Timestamp(head.minute)).0 == head.minute, "its time is no whole minute");
        ensure!(head.parties.iter().all(Party::fits), "a field is too long");
        let (whole, rest) = records.as_chunks();
        let is_sound = |record: Record| {
            usize::from(record.party) < head.parties.len()
                && i64::from(record.end) < MINUTE_MS
                && (100..1000).contains(&record.status)
        };
        ensure!(rest.is_empty(), "it is cut off");
        ensure!(whole.iter().all(|bytes| Record::decode(bytes).is_some_and(is_sound)), "a record is malformed");
        Ok(Self { head, records: records.to_vec() })
    }
}

pub fn is_id(text: &str) -> bool {
    (1..=MAX_ID).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
}

impl Party {
    fn fits(&self) -> bool {
        let Organisation { domain, telematik_id, profession_oid } = &self.organisation;
        let length = |field: &Option<String>| field.as_ref().map_or(0, String::len);
        length(domain) <= MAX_DOMAIN
            && self.agent.fields().into_iter().chain([telematik_id, profession_oid]).all(|f| length(f) <= MAX_FIELD)
    }
}

impl Record {
    pub const SIZE: usize = 27;

    fn encode(&self) -> [u8; Self::SIZE] {
        let mut bytes = [0; Self::SIZE];
        let mut rest = &mut bytes[..];
        rest.put_u16(self.end);
        rest.put_u32(self.duration);
        rest.put_u8(self.operation as u8);
        rest.put_u16(self.status);
        rest.put_u16(self.party);
        rest.put_u32(self.size_in);
        rest.put_u32(self.size_out);
        rest.put_u64(self.run);
        bytes
    }

    fn decode(bytes: &[u8; Self::SIZE]) -> Option<Self> {
        let mut rest = &bytes[..];
        Some(Self {
            end: rest.get_u16(),
            duration: rest.get_u32(),
            operation: Operation::numbered(rest.get_u8())?,
            status: rest.get_u16(),
            party: rest.get_u16(),
            size_in: rest.get_u32(),
            size_out: rest.get_u32(),
            run: rest.get_u64(),
        })
    }
}
