//! The age of an event that is to be redacted.

use super::Gate;
use crate::matrix::path::Segment;
use crate::proxy::homeserver::{Caller, failed};
use crate::proxy::policy::{Verdict, room};

impl Gate {
    pub(super) async fn redaction(&self, caller: &Caller, room: Segment<'_>, event: &str) -> Verdict {
        let sent = self.homeserver.event_time(caller, &room.decoded(), event).await.map_err(failed)??;
        room::redaction_window(sent, self.clock.now())
    }
}
