//! Whether a room is due.

use std::time::Duration;

use anyhow::Context;
use serde_json::Value;

use crate::clock::{DAY, Timestamp};
use crate::matrix::names::UserId;
use crate::matrix::room::{CREATE, MEMBER};
use crate::proxy::homeserver::{Homeserver, Member, Membership};
use crate::store::org_admin::Retention;

/// Synapse gives the members of a server notices room this power level, so that they cannot write.
const NOTICE_READERS: i64 = -10;

/// What was last used before these times is due. `None` while idle time has not been counted for that long.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Limits {
    pub idle: Option<Timestamp>,
    pub state_only: Option<Timestamp>,
    pub ignores_leaving: bool,
}

impl Limits {
    pub fn of(chosen: &Retention, state_only_after: Option<Duration>, at: Timestamp) -> Option<Self> {
        let counted_from = chosen.counted_from()?;
        let limit = |period| Some(at.minus(period)).filter(|limit| *limit > counted_from);
        let (idle, state_only) = (limit(DAY * chosen.inactive_days), state_only_after.and_then(limit));
        idle.or(state_only).map(|_| Self { idle, state_only, ignores_leaving: false })
    }
}

#[derive(Clone, Copy)]
pub struct Due {
    pub newest_event: Timestamp,
    pub is_state_only: bool,
}

pub async fn due(homeserver: &Homeserver, room: &str, limits: Limits) -> anyhow::Result<Option<Due>> {
    let Some(due) = by_history(&homeserver.latest_events(room).await?, limits)? else { return Ok(None) };
    let state = homeserver.state(room).await?;
    let of_type = |kind: &str| state.iter().find(|event| event["type"] == kind && event["state_key"] == "");
    // Synapse forgets the state of a room that all local users have left.
    let Some(create) = of_type(CREATE) else { return Ok(Some(due).filter(|_| state.is_empty() && !due.is_state_only)) };
    let creator = create["sender"].as_str().and_then(UserId::parse).context("a room's creator is unreadable")?;
    let is_guest = |member: &Member| member.membership == Membership::Join && member.user != creator;
    if due.is_state_only && Member::all_in(&state)?.iter().any(is_guest) {
        return Ok(None);
    }
    // The sender of server notices needs no account.
    let has_notices = homeserver.name.is(creator.domain())
        && (of_type("m.room.power_levels").is_some_and(|levels| levels["content"]["users_default"] == NOTICE_READERS)
            || homeserver.account(&creator).await?.is_none());
    Ok((!has_notices).then_some(due))
}

fn by_history(latest: &[Value], limits: Limits) -> anyhow::Result<Option<Due>> {
    let is_leaving = |event: &Value| event["type"] == MEMBER && event["content"]["membership"] == "leave";
    let counted = latest.iter().filter(|event| !(limits.ignores_leaving && is_leaving(event)));
    let times: Option<Vec<_>> = counted.map(|event| event["origin_server_ts"].as_i64().map(Timestamp)).collect();
    // The last event need not be the newest, as clocks differ and events arrive late.
    let Some(newest_event) = times.context("an event has no time")?.into_iter().max() else { return Ok(None) };
    let is_before = |limit: Option<Timestamp>| limit.is_some_and(|limit| newest_event < limit);
    if is_before(limits.idle) {
        return Ok(Some(Due { newest_event, is_state_only: false }));
    }
    let is_whole = latest.iter().any(|event| event["type"] == CREATE);
    let is_state_only = is_whole && latest.iter().all(|event| event["state_key"].is_string());
    Ok((is_state_only && is_before(limits.state_only)).then_some(Due { newest_event, is_state_only }))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::store::org_admin::RetentionState;

    const LIMITS: Limits =
        Limits { idle: Some(Timestamp(10)), state_only: Some(Timestamp(50)), ignores_leaving: false };

    fn is_due(events: &[Value], limits: Limits) -> bool {
        by_history(events, limits).unwrap().is_some()
    }

    #[test]
    fn idle_time_counts_from_the_first_run_or_the_last_switching_on() {
        let day = |number| Timestamp(0).plus(DAY * number);
        let on = Retention { state: RetentionState::On, inactive_days: 5, switched_on: None, first_run: Some(day(10)) };
        let limit = |chosen, at| Limits::of(&chosen, None, day(at)).and_then(|limits| limits.idle);
        assert_eq!((limit(on, 15), limit(on, 16)), (None, Some(day(11))));
        assert_eq!(limit(Retention { switched_on: Some(day(12)), ..on }, 16), None);
        assert_eq!(limit(Retention { first_run: None, switched_on: Some(day(1)), ..on }, 99), None);
        assert_eq!(limit(Retention { state: RetentionState::Undecided, ..on }, 99), None);
        assert_eq!(limit(Retention { inactive_days: u32::MAX, ..on }, 99), None);
    }

    #[test]
    fn the_newest_event_decides_wherever_it_stands() {
        let at = |time: i64| json!({ "origin_server_ts": time });
        assert!(is_due(&[at(9), at(1)], LIMITS));
        assert!(!is_due(&[at(9), at(10)], LIMITS) && !is_due(&[], LIMITS));
        assert!(by_history(&[at(1), json!({})], LIMITS).is_err());
    }

    #[test]
    fn only_a_whole_history_of_state_is_state_only() {
        let state = |kind| json!({ "type": kind, "state_key": "", "origin_server_ts": 20 });
        assert!(is_due(&[state("m.room.name"), state(CREATE)], LIMITS));
        assert!(!is_due(&[state("m.room.name")], LIMITS));
        assert!(!is_due(&[json!({ "origin_server_ts": 20 }), state(CREATE)], LIMITS));
        assert!(!is_due(&[state(CREATE)], Limits { state_only: None, ..LIMITS }));
    }

    #[test]
    fn a_purge_that_was_cut_short_is_no_activity() {
        let leave = json!({ "type": MEMBER, "content": { "membership": "leave" }, "origin_server_ts": 99 });
        let events = [leave, json!({ "origin_server_ts": 1 })];
        assert!(!is_due(&events, LIMITS) && is_due(&events, Limits { ignores_leaving: true, ..LIMITS }));
    }
}
