//! `order`: the operator's decisions on orders (A_23521).

use std::sync::Arc;

use anyhow::{Context, bail, ensure};
use serde_json::{Value, json};
use tokio::time::{Instant, sleep};

use super::registration::onboarding;
use super::{assemble, lines, print};
use crate::clock::Clock;
use crate::config::Setting;
use crate::config::registration::RegistrationFlags;
use crate::matrix::names::ServerName;
use crate::registration::orders::{LOOK_EVERY, Orders};
use crate::store::onboarding::Order;
use crate::store::onboarding::OrderState::{self, *};

#[derive(clap::Subcommand)]
pub enum Action {
    /// List the orders and services
    List {
        /// Print JSON
        #[arg(long)]
        json: bool,
        #[command(flatten)]
        service: RegistrationFlags,
    },
    /// Create the service, and then enter its domain in the directory. Also tries a failed order again
    Approve(One),
    /// Turn down an order that waits
    Reject(One),
    /// Take the domain out of the directory, remove the service, and revoke its token
    Remove {
        /// Only say what would be removed
        #[arg(long)]
        dry_run: bool,
        #[command(flatten)]
        one: One,
    },
}

#[derive(clap::Args)]
pub struct One {
    domain: ServerName,
    #[command(flatten)]
    service: RegistrationFlags,
}

impl One {
    async fn open(&self) -> anyhow::Result<(Orders, Order)> {
        let (flags, clock) = (&self.service, Clock::system());
        let store = assemble::existing_store(&flags.storage, &flags.network).await?;
        let order =
            store.order(self.domain.as_str()).await?.with_context(|| format!("nobody has ordered {}", self.domain))?;
        let vzd = assemble::vzd(
            &flags.vzd,
            flags.list.trust.environment.ti_environment,
            &assemble::client(&flags.network)?,
            &clock,
        )?;
        Ok((onboarding::orders(flags, store, Arc::new(vzd), clock)?, order))
    }
}

pub async fn run(action: Action) -> anyhow::Result<()> {
    match action {
        Action::List { json, service } => list(json, &service).await,
        Action::Approve(one) => {
            let (orders, order) = one.open().await?;
            let next = match order.state {
                Ordered if orders.entry(&order.domain).await?.is_some() => {
                    bail!("{} is in service already; reject this order", order.domain)
                }
                Ordered | Failed => Creating,
                Creating | Listing | Active => order.state,
                state => bail!("{} is {}, and cannot be approved", order.domain, state.name()),
            };
            carry_out(&orders, &order, next, Active).await
        }
        Action::Reject(one) => {
            let (orders, order) = one.open().await?;
            ensure!(
                matches!(order.state, Ordered | Rejected),
                "{} is {}; use `order remove`",
                order.domain,
                order.state.name()
            );
            carry_out(&orders, &order, Rejected, Rejected).await
        }
        Action::Remove { dry_run, one } => {
            let (orders, order) = one.open().await?;
            let next = match order.state {
                Listing | Active | Suspended | Failed => Unlisting,
                Unlisting | Removing | Removed => order.state,
                Creating => bail!("{} is being created; wait for that to end", order.domain),
                Ordered | Rejected => bail!("{} has no service; use `order reject`", order.domain),
            };
            if dry_run {
                return print(format_args!(
                    "would unlist {} of {}, remove its service and revoke its token",
                    order.domain, order.telematik_id
                ));
            }
            carry_out(&orders, &order, next, Removed).await
        }
    }
}

/// The running service does the steps, in its own environment. If none takes them up, we do them here.
async fn carry_out(orders: &Orders, order: &Order, next: OrderState, goal: OrderState) -> anyhow::Result<()> {
    if next.has_step_due() {
        Setting("provision-command").require(&orders.command, "this order")?;
    }
    ensure!(orders.store.move_order(order, next, "").await?, "the order has just changed; look at it again");
    let (domain, began, bar) = (&order.domain, Instant::now(), super::beside::progress("s:"));
    let ended = loop {
        let order = orders.store.order(domain).await?.context("the order is gone")?;
        if !order.state.has_step_due() || !order.failure.is_empty() {
            break order;
        }
        bar.set_message(format!("{} {domain}", order.state.name()));
        bar.set_position(began.elapsed().as_secs());
        sleep(LOOK_EVERY / 5).await;
        if began.elapsed() > LOOK_EVERY * 3 {
            orders.work(domain).await?;
        }
    };
    bar.finish_and_clear();
    let outlook = if ended.state.has_step_due() { "; the service tries again each minute" } else { "" };
    ensure!(ended.state == goal, "{domain} is {}: {}{outlook}", ended.state.name(), ended.failure);
    print(format_args!("{domain} is {}", goal.name()))
}

async fn list(as_json: bool, flags: &RegistrationFlags) -> anyhow::Result<()> {
    let store = assemble::existing_store(&flags.storage, &flags.network).await?;
    let (orders, accounts) = (store.orders().await?, store.accounts().await?);
    let name = |order: &Order| {
        let mut organisations = accounts.iter().map(|account| &account.organisation);
        organisations.find(|it| it.telematik_id == order.telematik_id).map_or("", |it| &it.name)
    };
    let entry = |order: &Order| {
        json!({
            "domain": order.domain, "state": order.state.name(), "profile": order.profile, "ik": order.ik,
            "telematik_id": order.telematik_id, "profession_oid": order.profession_oid, "organisation": name(order),
            "ordered_ts": order.ordered.0, "failure": order.failure,
        })
    };
    let line = |order: &Order| {
        let Order { domain, profile, telematik_id, failure, .. } = order;
        let failure = if failure.is_empty() { String::new() } else { format!("\n           {failure}") };
        format!(
            "{:9}  {domain}  {profile} {}  {telematik_id}  {}{failure}",
            order.state.name(),
            order.ik.join(" "),
            name(order)
        )
    };
    if as_json {
        print(orders.iter().map(entry).collect::<Value>())
    } else {
        print(lines(orders.iter().map(line), "no orders"))
    }
}
