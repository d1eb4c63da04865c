//! The `history-private` rule.

use serde_json::Value;

use super::{Checked, Gate};
use crate::matrix::path::Segment;
use crate::matrix::room::{CREATE, Event, HISTORY, NewRoom, WORLD_READABLE};
use crate::proxy::homeserver::{Caller, failed};
use crate::proxy::policy::{Denial, Profile, Rule, Verdict, room};

impl Gate {
    /// Returns the `initial_state` to forward in its place. `kept_local` says that we make the room unfederated.
    pub(super) fn first_history(&self, new: &NewRoom<'_>, kept_local: bool) -> Result<Option<String>, Denial> {
        if new.starts_with(HISTORY, Event::opens_history)? {
            room::open_history(self.settings.profile, !kept_local && new.federates()?)?;
        }
        Ok(room::with_private_history(new)?.filter(|_| self.judge.enforces(Rule::HistoryPrivate)))
    }

    pub(super) async fn changed_history(&self, caller: &Caller, room: Segment<'_>, event: &Event<'_>) -> Checked {
        let verdict = async { if event.opens_history()? { self.open_history(caller, room).await } else { Ok(()) } };
        self.judge.ask(Rule::HistoryPrivate, verdict).await
    }

    /// An upgrade copies the visibility, which a peer may have opened.
    pub(super) async fn inherited_history(&self, caller: &Caller, room: Segment<'_>) -> Verdict {
        let is_open = self.state(caller, room, HISTORY).await?["history_visibility"] == WORLD_READABLE;
        if is_open { self.open_history(caller, room).await } else { Ok(()) }
    }

    async fn open_history(&self, caller: &Caller, room: Segment<'_>) -> Verdict {
        let profile = self.settings.profile;
        let federates = profile == Profile::Epa || self.state(caller, room, CREATE).await?["m.federate"] != false;
        room::open_history(profile, federates)
    }

    /// Null if the room has no such event. The admin API's summary of a room will not do: it lags behind.
    pub(super) async fn state(&self, caller: &Caller, room: Segment<'_>, kind: &str) -> Result<Value, Denial> {
        match self.homeserver.state_as(caller, &room.decoded(), kind).await.map_err(failed)? {
            Err(rejected) if rejected.status == http::StatusCode::NOT_FOUND => Ok(Value::Null),
            content => Ok(content?),
        }
    }
}
