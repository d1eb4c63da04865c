//! The Org-Admin's powers. The API and the commands both go through here, and so into the audit trail.

mod settings;
mod users;

use std::sync::Arc;

use crate::clock::Clock;
use crate::matrix::error::MatrixError;
use crate::proxy::gate::database_failed;
use crate::proxy::homeserver::Homeserver;
use crate::store::Store;
use crate::store::org_admin::Outcome;
use serde_json::{Value, json};

pub use self::users::{Measure, NewUser};

pub type Answer<T = Value> = Result<T, MatrixError>;

#[derive(Clone)]
pub struct Powers {
    pub homeserver: Arc<Homeserver>,
    pub store: Store,
    pub clock: Clock,
    /// For the audit trail: a user id, `portal` or `shell`.
    pub actor: String,
}

impl Powers {
    /// Nothing is done that cannot be written down first.
    async fn audited<T>(&self, action: &str, subject: &str, work: impl Future<Output = Answer<T>>) -> Answer<T> {
        let begun = self.store.begin_audit(&self.actor, action, subject, self.clock.now()).await;
        let (id, answer) = (begun.map_err(database_failed)?, work.await);
        let outcome = match &answer {
            Ok(_) => Outcome::Done,
            Err(error) if error.status.is_client_error() => Outcome::Refused,
            Err(_) => Outcome::Failed,
        };
        let _logged = self.store.finish_audit(&id, outcome).await;
        answer
    }

    /// The newest first.
    pub async fn audit(&self, from: Option<&str>, limit: u32) -> Answer {
        let mut entries = self.store.audit(from, limit + 1).await.map_err(database_failed)?;
        let next = (entries.len() > limit as usize).then(|| entries.pop()).flatten().map(|entry| entry.id);
        let entries = entries.into_iter().map(|entry| {
            json!({ "ts": entry.begun.0, "actor": entry.actor, "action": entry.action, "subject": entry.subject, "outcome": entry.outcome })
        });
        Ok(page("entries", entries.collect(), next))
    }
}

fn page(name: &str, items: Value, next: Option<String>) -> Value {
    [(name, items)].into_iter().chain(next.map(|next| ("next", next.into()))).collect()
}

pub fn invalid(text: &str) -> MatrixError {
    MatrixError::bad_request("M_INVALID_PARAM", text)
}
