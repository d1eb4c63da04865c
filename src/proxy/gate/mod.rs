//! Gathers the facts that a request's rules need, and asks `policy` for its verdict. Most requests need no body and
//! no I/O. Every step that does is boxed, so that the others pay nothing for it.

mod body;
mod clients;
mod dendrite;
mod history;
mod inbound;
mod invites;
mod lookups;
mod outbound;
mod peers;
mod redaction;
mod rooms;
mod versions;

use std::sync::Arc;

use http::Request;

pub use self::body::Budget;
pub use self::inbound::is_preflight;
pub use self::outbound::Way;
use crate::clock::Clock;
use crate::http::Body;
use crate::http::client::dial::Target;
use crate::matrix::error::MatrixError;
use crate::matrix::names::ServerName;
use crate::matrix::version::MatrixVersion;
use crate::proxy::delegation::Delegations;
use crate::proxy::homeserver::Homeserver;
use crate::proxy::policy::permission::DefaultSetting;
use crate::proxy::policy::{Denial, Judge, Profile, Refusal};
use crate::store::Store;
use crate::ti::federation::{Federation, NoUsableList};

/// A request that the rules let pass. Only the gate can make one, and forwarding takes nothing else.
pub struct Permit(Request<Body>);

impl Permit {
    /// For a request whose answer we read.
    pub fn unencoded(mut self) -> Self {
        self.0.headers_mut().remove(http::header::ACCEPT_ENCODING);
        self
    }

    pub fn request(&self) -> &Request<Body> {
        &self.0
    }

    pub fn into_request(self) -> Request<Body> {
        self.0
    }
}

pub struct Settings {
    pub profile: Profile,
    pub allowed_clients: Vec<String>,
    pub allowed_paths: Vec<String>,
    pub allowed_hosts: Vec<ServerName>,
    pub push_gateways: Vec<Target>,
    pub max_upload: u64,
    pub default_permission: DefaultSetting,
    pub room_versions: Vec<String>,
    pub max_matrix_version: Option<MatrixVersion>,
}

pub struct Gate {
    pub judge: Judge,
    pub settings: Settings,
    pub federation: Arc<Federation>,
    pub delegations: Delegations,
    pub homeserver: Arc<Homeserver>,
    pub store: Store,
    pub clock: Clock,
    pub budget: Budget,
}

type Checked = Result<(), Refusal>;

impl Gate {
    fn is_ours(&self, domain: &str) -> bool {
        self.homeserver.name.is(domain)
    }

    /// Our own domain needs no list, which keeps local work going without one.
    async fn is_ours_or_listed(&self, domain: &str) -> Result<bool, NoUsableList> {
        Ok(self.is_ours(domain) || self.federation.is_listed(domain).await?)
    }
}

impl From<NoUsableList> for Denial {
    fn from(error: NoUsableList) -> Self {
        MatrixError::from(error).into()
    }
}

/// The store has logged the cause.
pub fn database_failed(_: anyhow::Error) -> MatrixError {
    MatrixError::unavailable("The proxy's database did not answer a check that this request needs")
}
