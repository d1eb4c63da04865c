//! Which requests are operations for gematik's raw data. `docs/operating-data.md` has the table.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

use http::header::USER_AGENT;
use http::{HeaderMap, HeaderName, Method, Request, Response, StatusCode};
use tokio::time::Instant;

use crate::http::{Body, Size};
use crate::matrix::endpoint::{Client, Endpoint, Federation, USER_INFO, classify};
use crate::matrix::invite::Invitees;
use crate::matrix::json::Object;
use crate::matrix::room::{Event, MEMBER, NewRoom};
use crate::ti::ops_data::{Agent, Operation, Organisation, Outcome, Party, ProductType, Recorder};

/// Of a body that may hold an invite. A larger one counts as no invite.
const MAX_READ: usize = 64 * 1024;
/// Of what a client says about itself.
const MAX_AGENT: usize = 4096;

static TIM_USER_AGENT: HeaderName = HeaderName::from_static("x-tim-user-agent");

pub struct Recording {
    pub recorder: Arc<Recorder>,
    pub organisation: Organisation,
    pub product: ProductType,
}

/// An operation under way. One whose caller hangs up has no status, and gives no line.
pub struct Begun {
    recording: Arc<Recording>,
    operation: Operation,
    began: Instant,
    agent: Box<[u8]>,
    size_in: Size,
    may_invite: Option<(Form, Rc<RefCell<Vec<u8>>>)>,
}

/// How a body names whom it invites.
enum Form {
    Invite,
    NewRoom,
    MemberEvent(String),
}

impl Recording {
    pub fn inbound(self: &Arc<Self>, endpoint: Endpoint<'_>, request: &mut Request<Body>) -> Option<Box<Begun>> {
        let (method, path) = (request.method(), request.uri().path().trim_end_matches('/'));
        if !self.recorder.is_on() || method == Method::OPTIONS {
            return None;
        }
        let (operation, form) = match endpoint {
            Endpoint::Client(client) => match client {
                Client::Other if method == Method::GET && path.ends_with("/login") => (Operation::LoginTypes, None),
                Client::Login => (Operation::Login, None),
                Client::OpenIdToken => (Operation::OpenIdToken, None),
                Client::UserSearch => (Operation::UserSearch, None),
                Client::Invite => (Operation::InviteWithin, Some(Form::Invite)),
                Client::CreateRoom => (Operation::EventWithin, Some(Form::NewRoom)),
                Client::Event { kind, state_key: Some(user), .. } if kind.decoded() == MEMBER => {
                    (Operation::EventWithin, Some(Form::MemberEvent(user.decoded().into())))
                }
                Client::Event { .. } | Client::Redact { .. } | Client::Membership | Client::Upgrade { .. } => {
                    (Operation::EventWithin, None)
                }
                _ => return None,
            },
            Endpoint::Browser if path.contains("/login/sso/redirect") => (Operation::SsoRedirect, None),
            Endpoint::Browser if path == "/_synapse/client/oidc/callback" => (Operation::SsoCallback, None),
            Endpoint::Unsigned if path == USER_INFO => (Operation::OpenIdUserInfo, None),
            Endpoint::OwnApi if method == Method::POST && path.ends_with("/contacts") => {
                (Operation::CreateRelease, None)
            }
            Endpoint::Federation(Federation::Invite { .. } | Federation::BareInvite) => {
                (Operation::InviteReceived, None)
            }
            Endpoint::Federation(Federation::Transaction) => (Operation::EventReceived, None),
            _ => return None,
        };
        self.begin(operation, form, request)
    }

    pub fn outbound(self: &Arc<Self>, request: &mut Request<Body>) -> Option<Box<Begun>> {
        let sends =
            || classify(request.method(), request.uri().path()) == Endpoint::Federation(Federation::Transaction);
        if self.recorder.is_on() && sends() { self.begin(Operation::EventSent, None, request) } else { None }
    }

    fn begin(
        self: &Arc<Self>,
        operation: Operation,
        form: Option<Form>,
        request: &mut Request<Body>,
    ) -> Option<Box<Begun>> {
        operation.name(self.product)?;
        Some(Box::new(Begun {
            recording: self.clone(),
            operation,
            began: Instant::now(),
            agent: agent(request.headers()),
            size_in: request.body_mut().measure(),
            may_invite: form.map(|form| (form, request.body_mut().tap(MAX_READ))),
        }))
    }
}

/// The older header's value, and after a line end the current one's. A repeated header says nothing.
fn agent(headers: &HeaderMap) -> Box<[u8]> {
    let only = |name: &HeaderName| {
        let mut values = headers.get_all(name).iter();
        let first = values.next()?.as_bytes();
        Some(if values.next().is_none() { &first[..first.len().min(MAX_AGENT)] } else { b"" })
    };
    let older = only(&USER_AGENT).filter(|agent| Agent::is_older_form(agent)).unwrap_or_default();
    only(&TIM_USER_AGENT).map_or_else(|| older.into(), |current| [older, b"\n", current].concat().into())
}

impl Begun {
    /// The operation ends when its answer has gone out.
    pub fn end(begun: Option<Box<Self>>, response: Response<Body>) -> Response<Body> {
        let Some(begun) = begun else { return response };
        let status = response.status();
        response.map(|body| body.counted(move |size_out| begun.record(status, size_out)))
    }

    fn record(&self, status: StatusCode, size_out: u64) {
        let Recording { recorder, organisation, .. } = &*self.recording;
        let operation = self.invite().unwrap_or(self.operation);
        let outcome =
            Outcome { operation, took: self.began.elapsed(), status, size_in: self.size_in.get(), size_out, run: None };
        recorder.record(&outcome, &self.agent, || {
            let mut parts = self.agent.splitn(2, |byte| *byte == b'\n');
            let older = parts.next().unwrap_or_default();
            Party { agent: Agent::read(parts.next(), older), organisation: organisation.clone() }
        });
    }

    fn invite(&self) -> Option<Operation> {
        let (form, body) = self.may_invite.as_ref()?;
        let body = body.borrow();
        let content = Object::parse(&body).ok()?;
        let invitees = match form {
            Form::Invite => Invitees::of_invite_call(&content),
            Form::NewRoom => Invitees::of_new_room(&NewRoom::new(content)),
            Form::MemberEvent(user) => {
                Invitees::of_event(&Event { kind: MEMBER.into(), state_key: Some(user.clone()), content })
            }
        };
        let users = invitees.ok().filter(|invitees| !invitees.users.is_empty())?.users;
        let is_ours = |domain| self.recording.organisation.domain.as_deref() == Some(domain);
        Some(if users.iter().all(|user| is_ours(user.domain())) {
            Operation::InviteWithin
        } else {
            Operation::InviteSent
        })
    }
}
