//! Look-ups of a user's profile, by clients and by peers.

use std::collections::HashSet;

use bytes::Bytes;
use http::Request;

use super::{Checked, Gate};
use crate::http::Body;
use crate::matrix::error::MatrixError;
use crate::matrix::names::UserId;
use crate::matrix::path::{Segment, query_values};
use crate::matrix::x_matrix::XMatrix;
use crate::proxy::homeserver::{Caller, Membership, failed};
use crate::proxy::policy::{Rule, Verdict, access};

impl Gate {
    pub(super) async fn profile(&self, caller: &Caller, user: Segment<'_>) -> Checked {
        let mut known = None;
        self.judge
            .ask(Rule::ProfileNeedsToken, async { self.who_is(caller).await.map(|asker| known = Some(asker)) })
            .await?;
        let shared_room = async {
            let asker = if let Some(asker) = known { asker } else { self.who_is(caller).await? };
            self.shared_room(&asker, UserId::parse(&user.decoded())).await
        };
        self.judge.ask(Rule::ProfileSharedRoom, shared_room).await
    }

    async fn shared_room(&self, asker: &UserId, user: Option<UserId>) -> Verdict {
        let Some(user) = user else { return access::profile_shared_room(false) };
        if user == *asker {
            return Ok(());
        }
        let (own, theirs) = tokio::try_join!(self.homeserver.joined_rooms(asker), self.homeserver.joined_rooms(&user))
            .map_err(failed)?;
        let own: HashSet<_> = own.iter().collect();
        access::profile_shared_room(theirs.iter().any(|room| own.contains(room)))
    }

    /// A forged request gets the same answer as one without a shared room, so it learns nothing.
    pub(super) async fn origin_shares_room(&self, request: &Request<Body>) -> Result<bool, MatrixError> {
        let users: Vec<_> =
            query_values(request.uri().query().unwrap_or(""), "user_id").map(|user| UserId::parse(&user)).collect();
        let ([Some(user)], Some(XMatrix { origin, .. })) = (users.as_slice(), XMatrix::of(request.headers())) else {
            return Ok(false);
        };
        if request.body().length() != Some(0) || !self.is_authentic(request, &Bytes::new()).await? {
            return Ok(false);
        }
        for room in self.homeserver.joined_rooms(user).await.map_err(failed)? {
            let members = self.homeserver.members(&room).await.map_err(failed)?;
            if members.iter().any(|member| {
                member.membership == Membership::Join && member.user.domain().eq_ignore_ascii_case(origin)
            }) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
