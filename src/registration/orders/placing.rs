//! What an organisation may order.

use std::sync::Arc;

use openssl::sha::sha256;
use serde::Deserialize;

use super::Orders;
use crate::pki::{hex, random};
use crate::registration::proof::INSURER;
use crate::store::onboarding::{Order, OrderState, Organisation};
use crate::ti::directory::domains::parse_ik;
use crate::ti::federation::Federation;

/// For one organisation.
const MAX_WAITING: usize = 20;

/// As it was typed.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Wish {
    pub domain: String,
    pub profile: String,
    pub ik: String,
}

#[derive(Debug, PartialEq)]
pub enum Objection {
    NoDomain,
    DomainTaken,
    NoProfile,
    NoInsurer,
    NoIk,
    IkTaken,
    TooMany,
}

impl Orders {
    pub async fn place(
        &self,
        wish: &Wish,
        by: &Organisation,
        federation: &Arc<Federation>,
    ) -> anyhow::Result<Result<Order, Objection>> {
        let (domain, ik) = match wish.read(by) {
            Ok(read) => read,
            Err(objection) => return Ok(Err(objection)),
        };
        let own = self.store.orders_of(&by.telematik_id).await?;
        if own.iter().filter(|order| order.state == OrderState::Ordered).count() >= MAX_WAITING {
            return Ok(Err(Objection::TooMany));
        }
        // The list may still have a domain that we have just removed.
        let was_ours = self.store.order(&domain).await?.is_some_and(|order| order.state == OrderState::Removed);
        if (!was_ours && federation.is_listed(&domain).await == Ok(true)) || self.entry(&domain).await?.is_some() {
            return Ok(Err(Objection::DomainTaken));
        }
        let is_anothers = |holder: &str| own.iter().all(|order| order.domain != holder);
        let is_taken = |ik: &String| {
            federation.read(|list| list.find_by_ik(ik).is_some_and(|holder| is_anothers(holder.as_str()))) == Ok(true)
        };
        if ik.iter().any(is_taken) {
            return Ok(Err(Objection::IkTaken));
        }
        let order = Order {
            domain,
            id: hex(&random::<16>()?),
            telematik_id: by.telematik_id.clone(),
            profession_oid: by.profession_oid.clone(),
            profile: wish.profile.clone(),
            ik,
            state: OrderState::Ordered,
            failure: String::new(),
            ordered: self.clock.now(),
        };
        let is_placed = self.store.place_order(&order, &sha256(self.token(&order.id).await?.as_bytes())).await?;
        Ok(if is_placed { Ok(order) } else { Err(Objection::DomainTaken) })
    }
}

impl Wish {
    /// The domain and the IK numbers.
    fn read(&self, by: &Organisation) -> Result<(String, Vec<String>), Objection> {
        let domain = self.domain.trim().trim_end_matches('.').to_ascii_lowercase();
        // Stricter than a server name, as the provision command may put it into a path or a command line.
        let is_label = |label: &str| {
            (1..=63).contains(&label.len())
                && label.trim_matches('-') == label
                && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
        };
        let has_top_level = domain.rsplit_once('.').is_some_and(|(_, last)| last.starts_with(char::is_alphabetic));
        if domain.len() > 253 || !has_top_level || !domain.split('.').all(is_label) {
            return Err(Objection::NoDomain);
        }
        match self.profile.as_str() {
            "classic" | "pro" => Ok((domain, Vec::new())),
            "epa" if by.profession_oid != INSURER => Err(Objection::NoInsurer),
            "epa" => {
                let numbers: std::collections::BTreeSet<_> =
                    self.ik.split([',', ';']).map(parse_ik).collect::<Result<_, _>>().or(Err(Objection::NoIk))?;
                Ok((domain, numbers.into_iter().collect()))
            }
            _ => Err(Objection::NoProfile),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_domain_is_a_plain_host_name() {
        let by = Organisation { telematik_id: "1".into(), profession_oid: String::new(), name: String::new() };
        let read = |domain: &str| {
            Wish { domain: domain.into(), profile: "pro".into(), ik: String::new() }.read(&by).map(|read| read.0)
        };
        assert_eq!(read(" Praxis-1.Test. "), Ok("praxis-1.test".into()));
        for bad in [
            "",
            "test",
            "-a.test",
            "a..test",
            "../a.test",
            "a.test:8448",
            "10.0.0.1",
            "ä.test",
            "a b.test",
            "$(x).test",
        ] {
            assert_eq!(read(bad), Err(Objection::NoDomain), "{bad}");
        }
    }
}
