//! The public side: our entity statement, and the two steps that a person's browser passes through.

use std::borrow::Cow;

use anyhow::{Context, anyhow, ensure};
use http::header::{ALLOW, CACHE_CONTROL, LOCATION, REFERRER_POLICY};
use http::{HeaderValue, Method, Request, Response, StatusCode};
use url::Url;

use super::InsuredLogin;
use super::attempt::{Asked, Attempt};
use super::failure::{AtStep, Failure, Step};
use super::homeserver::{CLIENT_ID, synapse_callback};
use crate::http::Body;
use crate::matrix::error::MatrixError;
use crate::matrix::path::query_values;
use crate::ti::openid::{Person, STATEMENT_PATH, error_code};

pub(super) const AUTHORIZE_PATH: &str = "/tim-login/authorize";
pub const CALLBACK_PATH: &str = "/tim-login/callback";

impl InsuredLogin {
    /// Whether this request to the public listener is for `answer`.
    pub fn serves(&self, path: &str) -> bool {
        matches!(path, STATEMENT_PATH | AUTHORIZE_PATH | CALLBACK_PATH)
    }

    pub async fn answer(&self, request: Request<Body>) -> Response<Body> {
        let (head, _) = request.into_parts();
        let query = head.uri.query().unwrap_or_default();
        let outcome = match (&head.method, head.uri.path()) {
            (&Method::GET | &Method::HEAD, STATEMENT_PATH) => self.statement().await.at(Step::Service),
            // Not on HEAD, with which a link checker would use a login up.
            (&Method::GET, AUTHORIZE_PATH) => self.begin(query).await.and_then(redirect),
            (&Method::GET, CALLBACK_PATH) => self.finish(query).await.and_then(redirect),
            _ => Ok(only_get()),
        };
        let mut response = outcome.unwrap_or_else(|failure| {
            self.tally.note(&failure);
            failure.step.page(&head.headers)
        });
        response.headers_mut().entry(CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
        response.headers_mut().insert(REFERRER_POLICY, HeaderValue::from_static("no-referrer"));
        response
    }

    /// From the homeserver's redirect to the provider's login page.
    async fn begin(&self, query: &str) -> Result<Url, Failure> {
        let attempt = self.asked(query).and_then(|asked| Attempt::begin(asked, self.clock.now())).at(Step::Request)?;
        let _place = self.places[0].try_acquire().context("too many logins wait for the provider").at(Step::Service)?;
        let provider = self.trust.provider().await.at(Step::Trust)?;
        let request_uri = self.push(&provider, &attempt).await.at(Step::Push)?;
        self.tally.started.inc();
        let mut url = provider.authorization_endpoint.clone();
        url.query_pairs_mut().append_pair("client_id", &self.party.id).append_pair("request_uri", &request_uri);
        Ok(url)
    }

    fn asked(&self, query: &str) -> anyhow::Result<Asked> {
        for (name, value) in [("client_id", CLIENT_ID), ("response_type", "code"), ("code_challenge_method", "S256")] {
            ensure!(parameter(query, name)? == value, "its {name} is not {value}");
        }
        let own = synapse_callback(&self.party.id)?;
        ensure!(
            Url::parse(&parameter(query, "redirect_uri")?).is_ok_and(|named| named == own),
            "its redirect_uri is not {own}; is Synapse's public_baseurl the same as --public-url?"
        );
        let value = |name| parameter(query, name).map(Cow::into_owned);
        Ok(Asked { state: value("state")?, nonce: value("nonce")?, challenge: value("code_challenge")? })
    }

    /// From the provider's redirect to the homeserver's callback, whose session cookie ties the login to one browser.
    async fn finish(&self, query: &str) -> Result<Url, Failure> {
        let state = parameter(query, "state").at(Step::Callback)?;
        let attempt = Attempt::open(&state, &self.seal, self.clock.now()).at(Step::Callback)?;
        if let Some(error) = query_values(query, "error").next() {
            let step = if error == "access_denied" { Step::Cancelled } else { Step::Authentication };
            return Err(anyhow!("the provider reports {}", error_code(&error))).at(step);
        }
        if query_values(query, "iss").any(|issuer| issuer != self.trust.parties.provider) {
            return Err(anyhow!("its iss is not the provider")).at(Step::Callback);
        }
        let code = parameter(query, "code").at(Step::Callback)?;
        let _place = self.places[1].try_acquire().context("too many logins wait for the provider").at(Step::Service)?;
        let person = self.identify(&code, &attempt).await?;
        self.check_insurer(&person).at(Step::Insurer)?;
        let code = self.issue_code(person, &attempt).await.at(Step::Service)?;
        let code = code.context("it has been completed before").at(Step::Callback)?;
        let mut url = synapse_callback(&self.party.id).at(Step::Service)?;
        url.query_pairs_mut().append_pair("code", &code).append_pair("state", &attempt.asked.state);
        Ok(url)
    }

    /// One provider may serve several insurers. The federation list says which IK numbers are ours, if it has any.
    fn check_insurer(&self, person: &Person) -> anyhow::Result<()> {
        let Some(held) = self.federation.held() else { return Ok(()) };
        let ours = held.list.iks_of(&self.domain);
        let is_ours = ours.is_empty() || person.insurer.as_deref().is_some_and(|ik| ours.contains(&ik));
        ensure!(is_ours, "the federation list does not have the token's IK for {}", self.domain);
        Ok(())
    }
}

/// The value of a parameter that must be there once, in a query or a form.
pub(super) fn parameter<'a>(query: &'a str, name: &'a str) -> anyhow::Result<Cow<'a, str>> {
    let mut values = query_values(query, name);
    values.next().filter(|_| values.next().is_none()).with_context(|| format!("it does not have exactly one {name}"))
}

fn redirect(url: Url) -> Result<Response<Body>, Failure> {
    Response::builder().status(StatusCode::FOUND).header(LOCATION, url.as_str()).body(Body::default()).at(Step::Service)
}

fn only_get() -> Response<Body> {
    let error = MatrixError::new(StatusCode::METHOD_NOT_ALLOWED, "M_UNRECOGNIZED", "This address takes only GET");
    let mut response = Response::from(error);
    response.headers_mut().insert(ALLOW, HeaderValue::from_static("GET"));
    response
}
