//! Orders for messenger services. An order stays on as the record of its service.

use anyhow::Context;

use crate::clock::Timestamp;
use crate::store::Store;
use crate::store::value::Row;

#[derive(Clone, Debug)]
pub struct Order {
    pub domain: String,
    /// Tells this order from an earlier one for the same domain.
    pub id: String,
    pub telematik_id: String,
    pub profession_oid: String,
    pub profile: String,
    pub ik: Vec<String>,
    pub state: OrderState,
    /// Why the last step failed. Empty if it did not.
    pub failure: String,
    pub ordered: Timestamp,
}

/// A state that ends in "ing" names the step that is due, so any process can take the work up from there.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum OrderState {
    Ordered,
    Creating,
    /// The provision command could not create the service.
    Failed,
    Listing,
    Active,
    Suspended,
    Unlisting,
    Removing,
    Removed,
    Rejected,
}

impl OrderState {
    const NAMES: [(Self, &str); 10] = [
        (Self::Ordered, "ordered"),
        (Self::Creating, "creating"),
        (Self::Failed, "failed"),
        (Self::Listing, "listing"),
        (Self::Active, "active"),
        (Self::Suspended, "suspended"),
        (Self::Unlisting, "unlisting"),
        (Self::Removing, "removing"),
        (Self::Removed, "removed"),
        (Self::Rejected, "rejected"),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMES.iter().find(|(state, _)| *state == self).map_or("", |(_, name)| name)
    }

    fn parse(text: &str) -> anyhow::Result<Self> {
        let known = Self::NAMES.iter().find(|(_, name)| *name == text);
        known.map(|(state, _)| *state).context("an order has an unknown state")
    }

    pub fn has_step_due(self) -> bool {
        matches!(self, Self::Creating | Self::Listing | Self::Unlisting | Self::Removing)
    }

    /// Its service may be running, so its registration token counts.
    pub fn has_service(self) -> bool {
        self.has_step_due() || matches!(self, Self::Active | Self::Suspended)
    }
}

macro_rules! select_orders {
    ($rest:literal) => {
        concat!(
            "SELECT domain, id, telematik_id, profession_oid, profile, ik, state, failure, ordered_at FROM orders ",
            $rest
        )
    };
}

fn order(mut row: Row) -> anyhow::Result<Order> {
    Ok(Order {
        domain: row.text()?,
        id: row.text()?,
        telematik_id: row.text()?,
        profession_oid: row.text()?,
        profile: row.text()?,
        ik: row.text()?.split_whitespace().map(str::to_owned).collect(),
        state: OrderState::parse(&row.text()?)?,
        failure: row.text()?,
        ordered: row.time()?,
    })
}

impl Store {
    pub async fn orders(&self) -> anyhow::Result<Vec<Order>> {
        self.query(select_orders!("ORDER BY ordered_at, domain"), []).await?.into_iter().map(order).collect()
    }

    /// Those that wait for the operator or for a step.
    pub async fn pending_orders(&self) -> anyhow::Result<Vec<Order>> {
        let sql = select_orders!("WHERE state NOT IN ('active', 'suspended', 'removed', 'rejected')");
        self.query(sql, []).await?.into_iter().map(order).collect()
    }

    pub async fn orders_of(&self, telematik_id: &str) -> anyhow::Result<Vec<Order>> {
        let sql = select_orders!("WHERE telematik_id = $1 ORDER BY ordered_at, domain");
        self.query(sql, [telematik_id.into()]).await?.into_iter().map(order).collect()
    }

    pub async fn order(&self, domain: &str) -> anyhow::Result<Option<Order>> {
        self.query(select_orders!("WHERE domain = $1"), [domain.into()]).await?.pop().map(order).transpose()
    }

    pub async fn order_with_token(&self, digest: &[u8]) -> anyhow::Result<Option<Order>> {
        self.query(select_orders!("WHERE token_digest = $1"), [digest.into()]).await?.pop().map(order).transpose()
    }

    /// False if the domain has an order that is not closed.
    pub async fn place_order(&self, order: &Order, token_digest: &[u8]) -> anyhow::Result<bool> {
        let sql = "INSERT INTO orders (domain, id, telematik_id, profession_oid, profile, ik, ordered_at, token_digest,
                state, failure, worker, claim_ends_at) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, 'ordered', '', '', 0)
            ON CONFLICT (domain) DO UPDATE SET id = $2, telematik_id = $3, profession_oid = $4, profile = $5, ik = $6,
                ordered_at = $7, token_digest = $8, state = 'ordered', failure = '', worker = '', claim_ends_at = 0
            WHERE orders.state IN ('removed', 'rejected') RETURNING domain";
        let values = [
            order.domain.as_str().into(),
            order.id.as_str().into(),
            order.telematik_id.as_str().into(),
            order.profession_oid.as_str().into(),
            order.profile.as_str().into(),
            order.ik.join(" ").as_str().into(),
            order.ordered.into(),
            token_digest.into(),
        ];
        self.finds(sql, values).await
    }

    /// False unless it is this organisation's, and still waits for approval.
    pub async fn withdraw_order(&self, domain: &str, telematik_id: &str) -> anyhow::Result<bool> {
        let sql = "DELETE FROM orders WHERE domain = $1 AND telematik_id = $2 AND state = 'ordered' RETURNING domain";
        self.finds(sql, [domain.into(), telematik_id.into()]).await
    }

    /// False if the order has changed since it was read.
    pub async fn move_order(&self, order: &Order, to: OrderState, failure: &str) -> anyhow::Result<bool> {
        let sql =
            "UPDATE orders SET state = $4, failure = $5 WHERE domain = $1 AND id = $2 AND state = $3 RETURNING id";
        let (domain, id) = (order.domain.as_str(), order.id.as_str());
        self.finds(sql, [domain.into(), id.into(), order.state.name().into(), to.name().into(), failure.into()]).await
    }

    /// Takes or prolongs the sole right to work on an order. False while another worker has it.
    pub async fn claim_order(
        &self,
        domain: &str,
        worker: &str,
        now: Timestamp,
        until: Timestamp,
    ) -> anyhow::Result<bool> {
        let sql = "UPDATE orders SET worker = $2, claim_ends_at = $4
            WHERE domain = $1 AND (worker = $2 OR claim_ends_at <= $3) RETURNING domain";
        self.finds(sql, [domain.into(), worker.into(), now.into(), until.into()]).await
    }

    pub async fn release_order(&self, domain: &str, worker: &str) -> anyhow::Result<()> {
        let sql = "UPDATE orders SET worker = '', claim_ends_at = 0 WHERE domain = $1 AND worker = $2";
        self.execute(sql, [domain.into(), worker.into()]).await
    }
}
