//! `retention`: the deletion of idle rooms, from a shell.

use serde_json::{Value, json};

use super::beside::{Beside, granted, printable, progress};
use super::lines;
use super::serve::org_admin::{retainer, retention_warning};
use crate::clock::{DAY, Timestamp};
use crate::config::Setting;
use crate::proxy::jobs::retention::{Due, Figures, Progress};
use crate::proxy::org_admin::Powers;

#[derive(clap::Subcommand)]
pub enum Action {
    /// Show whether it is on, and its period
    Show(Beside),
    /// Switch it on or off, or change its period
    Set {
        state: Option<Switch>,
        /// A room goes when it has been idle for so many days
        #[arg(long, value_name = "DAYS", value_parser = clap::value_parser!(u32).range(1..), required_unless_present = "state")]
        inactive_days: Option<u32>,
        #[command(flatten)]
        beside: Beside,
    },
    /// List the rooms that the next run would delete
    Preview(Beside),
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Switch {
    On,
    Off,
}

pub async fn run(action: Action) -> anyhow::Result<()> {
    match action {
        Action::Show(beside) => show(&beside, &beside.powers().await?).await,
        Action::Set { state, inactive_days, beside } => {
            let powers = beside.powers().await?;
            let chosen = powers.store.retention().await?;
            let enabled = state.map_or(chosen.is_on(), |state| state == Switch::On);
            let wish = json!({ "enabled": enabled, "inactive_days": inactive_days.unwrap_or(chosen.inactive_days) });
            granted(powers.set_retention(&wish).await)?;
            show(&beside, &powers).await
        }
        Action::Preview(beside) => preview(&beside).await,
    }
}

async fn show(beside: &Beside, powers: &Powers) -> anyhow::Result<()> {
    let chosen = powers.store.retention().await?;
    retention_warning(&beside.serve, Some(chosen)).inspect(|warning| tracing::warn!("{warning}"));
    let days = chosen.inactive_days;
    let earliest = chosen.counted_from().map(|from| from.plus(DAY * days));
    let text = match earliest {
        _ if !chosen.is_on() => format!("off; the period would be {days} days"),
        None => format!("on: a room goes after {days} idle days, counted from the job's first run"),
        Some(earliest) => format!("on: a room goes after {days} idle days, and none before {}", earliest.iso_8601()),
    };
    beside.print(
        &json!({ "enabled": chosen.is_on(), "inactive_days": days, "earliest_ts": earliest.map(|at| at.0) }),
        text,
    )
}

async fn preview(beside: &Beside) -> anyhow::Result<()> {
    Setting("homeserver-admin-token-file").require(&beside.serve.homeserver_admin_token_file, "`retention preview`")?;
    let retainer = retainer(&beside.serve, &beside.powers().await?, Figures::default());
    let (at, bar, mut rooms) = (retainer.next_run().await?, progress("rooms"), Vec::new());
    let note = async |room: &str, due: Option<Due>, so_far: Progress| {
        bar.set_message(format!("of {}; {} are due", so_far.total, so_far.due));
        bar.inc(1);
        rooms.extend(due.map(
            |due| json!({ "room_id": room, "newest_event_ts": due.newest_event.0, "state_only": due.is_state_only }),
        ));
        Ok(())
    };
    let found = retainer.survey(at, note).await;
    bar.finish_and_clear();
    let failed = found?.map_or(0, |found| found.failed);
    let line = |room: &Value| {
        let newest = Timestamp(room["newest_event_ts"].as_i64().unwrap_or(0)).iso_8601();
        let note = if room["state_only"] == true { ", only state" } else { "" };
        format!("{}  idle since {newest}{note}", printable(&room["room_id"]))
    };
    let total = format!("the run at {} would delete {} rooms, if they stay idle", at.iso_8601(), rooms.len());
    let text = lines(rooms.iter().map(line).chain([total]), "");
    beside.print(&json!({ "run_ts": at.0, "rooms": rooms }), text)?;
    anyhow::ensure!(failed == 0, "{failed} rooms could not be judged, and would stay");
    Ok(())
}
