//! A_26348: takes local users out of rooms in which only insured persons are left.
//!
//! Leaving cannot be undone, so every doubt speaks for staying.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use prometheus_client::metrics::counter::Counter;

use super::walk::Walk;
use crate::clock::{Clock, MINUTE, Timestamp};
use crate::matrix::names::ServerName;
use crate::proxy::homeserver::{Homeserver, Member, Membership};
use crate::store::Store;
use crate::ti::federation::{Federation, List};

const SECOND_LOOK: Duration = Duration::from_secs(5);
/// A room's first invite can take minutes if the other server is slow.
const NEW_ROOM_GRACE: Duration = MINUTE.saturating_mul(10);
/// Rooms that share one pause before their second look.
const BATCH: usize = 1000;

pub struct Sweeper {
    pub homeserver: Homeserver,
    pub federation: Arc<Federation>,
    pub clock: Clock,
    pub interval: Duration,
    pub dry_run: bool,
    pub swept: Counter,
    pub failures: Counter,
}

#[derive(Default)]
struct Tally {
    rooms: usize,
    orphaned: usize,
    failed: usize,
}

impl Sweeper {
    pub async fn run(self, store: Store) {
        self.federation.first_attempt.cancelled().await;
        // A dry run must not use up the real sweep's turn.
        let job = if self.dry_run { "orphan-sweep-dry-run" } else { "orphan-sweep" };
        store.run_every(job, self.interval, &self.clock, async || self.sweep().await).await;
    }

    async fn sweep(&self) -> anyhow::Result<()> {
        let (mut tally, mut suspects, mut walk) = (Tally::default(), Vec::new(), Walk::new(&self.homeserver));
        loop {
            self.with_list(|_| ()).context("the sweep of orphaned rooms must wait")?;
            let room = walk.next().await.inspect_err(|_| _ = self.failures.inc())?;
            if let Some(room) = room.as_ref().filter(|room| room.joined_local_members != Some(0)) {
                tally.rooms += 1;
                match self.members_if_orphaned(&room.room_id).await {
                    Ok(members) => suspects.extend(members.map(|members| (room.room_id.clone(), members))),
                    Err(error) => self.fail(&mut tally, &error),
                }
            }
            if !suspects.is_empty() && (suspects.len() >= BATCH || room.is_none()) {
                tokio::time::sleep(SECOND_LOOK).await;
                for (room, members) in suspects.drain(..) {
                    match self.leave_if_unchanged(&room, members).await {
                        Ok(left) => tally.orphaned += usize::from(left),
                        Err(error) => self.fail(&mut tally, &error),
                    }
                }
            }
            if room.is_none() {
                break;
            }
        }
        let Tally { rooms, orphaned, failed } = tally;
        tracing::info!(rooms, orphaned, failed, dry_run = self.dry_run, "swept for orphaned rooms");
        Ok(())
    }

    async fn members_if_orphaned(&self, room: &str) -> anyhow::Result<Option<Vec<Member>>> {
        let members = self.homeserver.members(room).await?;
        let settled_before = self.clock.now().minus(NEW_ROOM_GRACE.min(self.interval));
        let orphaned = self.with_list(|list| is_orphaned(&members, &self.homeserver.name, list, settled_before))?;
        Ok(orphaned.then_some(members))
    }

    async fn leave_if_unchanged(&self, room: &str, members: Vec<Member>) -> anyhow::Result<bool> {
        if self.members_if_orphaned(room).await?.as_ref() != Some(&members) {
            return Ok(false);
        }
        if !self.dry_run {
            let mut local: Vec<_> =
                present(&members).filter(|member| self.homeserver.name.is(member.user.domain())).collect();
            // Invited users first: once the last joined one is gone, the homeserver is out of the room.
            local.sort_by_key(|member| member.membership == Membership::Join);
            let mut outcome = Ok(());
            for member in local {
                outcome = self.homeserver.leave(&member.user, room).await.and(outcome);
            }
            outcome?;
            self.swept.inc();
        }
        Ok(true)
    }

    /// On any other domain, our own users would count as insured persons and lose every local room.
    fn with_list<T>(&self, look: impl FnOnce(&List) -> T) -> anyhow::Result<T> {
        let seen = self.federation.read(|list| list.is_insurance(self.homeserver.name.as_str()).then(|| look(list)))?;
        seen.context("--profile is epa, but the federation list does not mark our domain as an insurer's")
    }

    fn fail(&self, tally: &mut Tally, error: &anyhow::Error) {
        tally.failed += 1;
        self.failures.inc();
        crate::telemetry::logs::warn_throttled!("the sweep passed over a room: {error:#}");
    }
}

fn present(members: &[Member]) -> impl Iterator<Item = &Member> {
    members.iter().filter(|member| matches!(member.membership, Membership::Join | Membership::Invite))
}

fn is_orphaned(members: &[Member], own: &ServerName, list: &List, settled_before: Timestamp) -> bool {
    let is_new = matches!(members, [creator] if creator.since > settled_before);
    let mut domains = present(members).map(|member| member.user.domain());
    !is_new
        && present(members).any(|member| own.is(member.user.domain()))
        && domains.all(|domain| own.is(domain) || list.is_insurance(domain))
}

#[cfg(test)]
mod tests {
    use super::Membership::{Invite, Join, Knock, Leave};
    use super::*;
    use crate::matrix::names::UserId;

    fn orphaned(members: &[(&str, Membership)], since: i64) -> bool {
        let list =
            br#"{"version":1,"domainList":[{"domain":"other.test","isInsurance":true},{"domain":"klinik.test"}]}"#;
        let member = |&(domain, membership): &(&str, Membership)| Member {
            user: UserId::parse(&format!("@u:{domain}.test")).unwrap(),
            membership,
            since: Timestamp(since),
        };
        let members: Vec<_> = members.iter().map(member).collect();
        is_orphaned(&members, &"kasse.test".parse().unwrap(), &List::parse(list).unwrap(), Timestamp(100))
    }

    #[test]
    fn a_room_of_insured_persons_is_orphaned() {
        assert!(orphaned(&[("kasse", Join), ("other", Invite), ("klinik", Leave)], 200));
        assert!(orphaned(&[("kasse", Join), ("klinik", Knock)], 1));
        assert!(orphaned(&[("kasse", Join)], 1));
    }

    #[test]
    fn any_doubt_keeps_a_room() {
        assert!(!orphaned(&[("kasse", Join), ("klinik", Join)], 1));
        assert!(!orphaned(&[("kasse", Join), ("klinik", Invite)], 1));
        assert!(!orphaned(&[("kasse", Join), ("unlisted", Join)], 1));
        assert!(!orphaned(&[("kasse", Join)], 200), "its first invite may be under way");
        assert!(!orphaned(&[("other", Join)], 1) && !orphaned(&[], 1));
    }
}
