//! The lines of raw data: `timestamp;duration_in_ms;operation;status;message`.

use std::fmt::Write as _;
use std::io::{self, Write};

use super::batch::{Batch, Organisation, Party};
use super::disclosure::ProductType;
use super::operation::Operation;

/// The whole content of a file without a line.
pub const EMPTY: &[u8] = b"leer";
const AGENT_KEYS: [&str; 7] = ["UA-PTV", "UA-PV", "UA-A", "UA-P", "UA-OS", "UA-OS-VERSION", "UA-cid"];

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Extent {
    pub lines: i64,
    pub bytes: i64,
}

/// What [`write`] would write.
pub fn measure(batch: &Batch) -> Extent {
    struct Counter(i64);
    impl Write for Counter {
        fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
            self.0 += bytes.len() as i64;
            Ok(bytes.len())
        }
        fn write_all(&mut self, bytes: &[u8]) -> io::Result<()> {
            self.write(bytes).map(drop)
        }
        fn flush(&mut self) -> io::Result<()> {
            Ok(())
        }
    }
    let mut counter = Counter(0);
    let lines = write(batch, &mut counter).unwrap_or(0);
    Extent { lines, bytes: counter.0 }
}

/// Returns the number of lines. An operation that the batch's product type does not report gives none.
pub fn write(batch: &Batch, out: &mut impl Write) -> io::Result<i64> {
    let product = batch.head.product.unwrap_or(ProductType::Pdt64);
    let parties: Vec<_> = batch.head.parties.iter().map(members).collect();
    let mut lines = 0;
    for record in batch.records() {
        let (Some(name), Some((before, after))) =
            (record.operation.name(product), parties.get(usize::from(record.party)))
        else {
            continue;
        };
        let status = [100, 10, 1].map(|place| b'0' + (record.status / place % 10) as u8);
        let run: [u8; 16] =
            std::array::from_fn(|place| b"0123456789abcdef"[(record.run >> (60 - 4 * place)) as usize & 15]);
        number(out, batch.head.minute + i64::from(record.end) - i64::from(record.duration))?;
        out.write_all(b";")?;
        number(out, record.duration.into())?;
        out.write_all(b";")?;
        out.write_all(Operation::PREFIX.as_bytes())?;
        out.write_all(name.as_bytes())?;
        out.write_all(b";")?;
        out.write_all(&status)?;
        out.write_all(br#";{"Inst-ID":""#)?;
        out.write_all(&run)?;
        out.write_all(before.as_bytes())?;
        number(out, record.size_in.into())?;
        out.write_all(br#","sizeOut":"#)?;
        number(out, record.size_out.into())?;
        out.write_all(after.as_bytes())?;
        out.write_all(&status)?;
        out.write_all(b"\"}\r\n")?;
        lines += 1;
    }
    Ok(lines)
}

/// Several times as fast as `write!`.
fn number(out: &mut impl Write, number: i64) -> io::Result<()> {
    serde_json::ser::Formatter::write_i64(&mut serde_json::ser::CompactFormatter, out, number)
}

/// The party's part of the message: between the run and the sizes, and between those and the status.
fn members(party: &Party) -> (String, String) {
    let Organisation { domain, telematik_id, profession_oid } = &party.organisation;
    let agent: String = AGENT_KEYS.iter().zip(party.agent.fields()).map(|(key, value)| member(key, value)).collect();
    (
        format!(r#""{agent}{},"sizeIn":"#, member("M-Dom", domain)),
        format!(r#"{}{},"Res":""#, member("tID", telematik_id), member("profOID", profession_oid)),
    )
}

/// Beyond what JSON demands, it escapes what a reader of CSV could take for the end of a field or a line.
fn member(key: &str, value: &Option<String>) -> String {
    let mut member = format!(r#","{key}":"#);
    for character in serde_json::Value::from(value.as_deref()).to_string().chars() {
        if matches!(character, ';' | '\u{2028}' | '\u{2029}') || character.is_control() {
            _ = write!(member, "\\u{:04x}", u32::from(character));
        } else {
            member.push(character);
        }
    }
    member
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::agent::Agent;
    use super::super::batch::Record;
    use super::*;
    use crate::clock::Timestamp;

    fn batch(agent: Agent, product: ProductType, operation: Operation) -> Batch {
        let mut batch = Batch::new("1".into(), Timestamp(1_800_000_000_000), Some(product));
        let organisation = Organisation { domain: Some("praxis.test".into()), ..Organisation::default() };
        batch.head.parties.push(Party { agent, organisation });
        let (size_in, size_out) = (12, 345);
        batch.push(&Record { end: 5, duration: 20, operation, status: 403, party: 0, size_in, size_out, run: 0xab });
        batch
    }

    fn text(batch: &Batch) -> String {
        let mut bytes = Vec::new();
        let lines = write(batch, &mut bytes).unwrap();
        assert_eq!(measure(batch), Extent { lines, bytes: bytes.len() as i64 });
        String::from_utf8(bytes).unwrap()
    }

    #[test]
    fn a_line_starts_when_its_operation_did() {
        let line = text(&batch(Agent::read(Some(b"App, iOS 18"), b""), ProductType::Pdt64, Operation::Login));
        let expected = concat!(
            r#"1799999999985;20;TIM.UC_10057_02;403;{"Inst-ID":"00000000000000ab","UA-PTV":null,"UA-PV":null,"#,
            r#""UA-A":null,"UA-P":null,"UA-OS":"iOS","UA-OS-VERSION":"18","UA-cid":"App","M-Dom":"praxis.test","#,
            r#""sizeIn":12,"sizeOut":345,"tID":null,"profOID":null,"Res":"403"}"#,
            "\r\n"
        );
        assert_eq!(line, expected);
    }

    #[test]
    fn the_product_type_decides_what_is_reported() {
        assert!(text(&batch(Agent::default(), ProductType::Pdt80, Operation::Login)).contains(";TIM.UC_10234_04;"));
        assert_eq!(text(&batch(Agent::default(), ProductType::Pdt80, Operation::ListDomain)), "");
    }

    proptest! {
        #[test]
        fn whatever_a_client_says_stays_one_field(said in r#"[;"\\\r\n\x00\u{85}\u{2028}{}a-zä]{1,30}"#) {
            let agent = Agent { client_id: Some(said.clone()), ..Agent::default() };
            let line = text(&batch(agent, ProductType::Pdt64, Operation::Login));
            let fields: Vec<_> = line.strip_suffix("\r\n").unwrap().split([';', '\r', '\n', '\u{85}', '\u{2028}']).collect();
            prop_assert_eq!(fields.len(), 5);
            prop_assert_eq!(&serde_json::from_str::<serde_json::Value>(fields[4]).unwrap()["UA-cid"], &said);
        }

        #[test]
        fn a_damaged_batch_is_refused_or_gives_whole_lines(place in 0..400_usize, byte: u8, is_cut: bool) {
            let whole = batch(Agent::default(), ProductType::Pdt64, Operation::Login);
            let mut bytes = whole.encode();
            prop_assert_eq!(Batch::decode(&bytes).unwrap(), whole);
            let place = place % bytes.len();
            if is_cut { bytes.truncate(place) } else { bytes[place] = byte }
            if let Ok(batch) = Batch::decode(&bytes) {
                prop_assert!(text(&batch).lines().all(|line| line.split(';').count() == 5));
            }
        }
    }
}
