//! Invites, from clients and from peers.

use super::{Checked, Gate, database_failed};
use crate::matrix::error::MatrixError;
use crate::matrix::invite::{Invite, Invitees};
use crate::matrix::json::Unreadable;
use crate::matrix::names::UserId;
use crate::proxy::homeserver::{Caller, failed};
use crate::proxy::policy::permission::{Permissions, account_data_type};
use crate::proxy::policy::{Profile, Rule, Verdict, invite};
use crate::telemetry::logs::warn_throttled;
use crate::ti::federation::NoUsableList;

impl Gate {
    pub(super) async fn client_invites(&self, caller: &Caller, invitees: Result<Invitees, Unreadable>) -> Checked {
        let judge = &self.judge;
        let Some(invitees) = judge.read(invitees)? else { return Ok(()) };
        judge.check(Rule::NoThirdPartyInvite, || invite::no_third_party(invitees.third_party))?;
        for invitee in &invitees.users {
            let domain = invitee.domain();
            judge
                .ask(Rule::InviteeListed, async {
                    invite::invitee_listed(domain, self.is_ours_or_listed(domain).await?)
                })
                .await?;
            self.insured_apart(domain)?;
            if self.is_ours(domain) {
                judge
                    .ask(Rule::InviteConfigured, async { self.configured(&self.who_is(caller).await?, invitee).await })
                    .await?;
            }
        }
        Ok(())
    }

    /// For an invite whose request is known to be authentic.
    pub(super) async fn peer_invite(&self, invite: &Invite) -> Checked {
        let (judge, Invite { inviter, invitee, .. }) = (&self.judge, invite);
        judge.check(Rule::NoThirdPartyInvite, || invite::no_third_party(invite.third_party))?;
        self.insured_apart(inviter.domain())?;
        judge.ask(Rule::InviteReleased, self.released(inviter, invitee)).await?;
        judge.ask(Rule::InviteConfigured, self.configured(inviter, invitee)).await?;
        // An invite that we cannot remember could get its echo refused, and with it all that its server sends.
        let remembered = self.store.admit_invite(&invite.identity, self.clock.now()).await.map_err(database_failed);
        judge.check(self.permission_rule(), || Ok(remembered?))
    }

    pub(super) fn permission_rule(&self) -> Rule {
        if self.settings.profile == Profile::Classic { Rule::InviteReleased } else { Rule::InviteConfigured }
    }

    /// For an invite between one of our users and one on `other`, in either direction.
    pub(super) fn insured_apart(&self, other: &str) -> Checked {
        self.judge.check(Rule::InsuredApart, || {
            let own = self.we_are_insured();
            invite::insured_apart(own, own && self.is_insured(other)?)
        })
    }

    /// By the last list, however old: local work must not stop with federation.
    pub(super) fn we_are_insured(&self) -> bool {
        self.settings.profile == Profile::Epa
            || self.federation.held().is_some_and(|held| held.list.is_insurance(self.homeserver.name.as_str()))
    }

    fn is_insured(&self, domain: &str) -> Result<bool, NoUsableList> {
        if self.is_ours(domain) {
            Ok(self.we_are_insured())
        } else {
            self.federation.read(|list| list.is_insurance(domain))
        }
    }

    /// Stages 2 and 3.
    async fn released(&self, inviter: &UserId, invitee: &UserId) -> Verdict {
        invite::permitted(self.is_ours(invitee.domain()))?;
        if self.store.is_released(invitee, inviter, self.clock.now()).await.map_err(database_failed)? {
            return Ok(());
        }
        invite::permitted(self.federation.source.admits_invite(inviter, invitee).await.map_err(|error| {
            warn_throttled!("stage 3 got no answer from {}: {error:#}", self.federation.source.name());
            MatrixError::unavailable("The directory did not answer a check that this invite needs")
        })?)
    }

    /// Read anew for each invite, so that a change counts at once.
    async fn configured(&self, inviter: &UserId, invitee: &UserId) -> Verdict {
        invite::permitted(self.is_ours(invitee.domain()))?;
        let stored =
            self.homeserver.account_data(invitee, account_data_type(self.settings.profile)).await.map_err(failed)?;
        let permissions = Permissions::stored(stored.as_ref().map(|json| json.get()), self.settings.default_permission);
        invite::permitted(permissions.allow(inviter, self.is_insured(inviter.domain())?))
    }
}
