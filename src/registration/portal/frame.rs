//! Around every request: the check of its origin, the security headers, and the line of operating data.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, ORIGIN, REFERRER_POLICY, STRICT_TRANSPORT_SECURITY, X_CONTENT_TYPE_OPTIONS,
};
use http::{HeaderName, HeaderValue, Method, StatusCode};
use http_body::Body as _;
use tokio::time::Instant;

use super::page::Language;
use super::{CALLBACK_PATH, Portal};
use crate::registration::orders::run_of;
use crate::store::onboarding::Organisation;
use crate::ti::ops_data::{self, Operation, Outcome, Party};

const FIELDS: [(HeaderName, &str); 5] = [
    (
        CONTENT_SECURITY_POLICY,
        "default-src 'none'; style-src 'self'; form-action 'self'; frame-ancestors 'none'; base-uri 'none'",
    ),
    // Under no-referrer, browsers would withhold Origin from us too.
    (REFERRER_POLICY, "same-origin"),
    (X_CONTENT_TYPE_OPTIONS, "nosniff"),
    (STRICT_TRANSPORT_SECURITY, "max-age=31536000"),
    (CACHE_CONTROL, "no-store"),
];

/// What a handler has learned for the operating data, as an extension of its response.
#[derive(Clone, Default)]
pub struct About {
    run: Option<u64>,
    organisation: ops_data::Organisation,
}

impl About {
    /// Steps with the same `run` belong together.
    pub fn of(run: &str, organisation: Option<&Organisation>, domain: Option<&str>) -> axum::Extension<Self> {
        let (telematik_id, profession_oid) =
            organisation.map(|it| (it.telematik_id.clone(), it.profession_oid.clone())).unzip();
        let organisation = ops_data::Organisation { domain: domain.map(Into::into), telematik_id, profession_oid };
        axum::Extension(Self { run: Some(run_of(run)), organisation })
    }
}

/// A failure of our own. Its page is made here, where the language is known.
#[derive(Clone)]
pub struct Trouble;

impl<E: Into<anyhow::Error>> From<E> for Trouble {
    fn from(error: E) -> Self {
        crate::telemetry::logs::warn_throttled!("the portal could not answer: {:#}", error.into());
        Self
    }
}

impl IntoResponse for Trouble {
    fn into_response(self) -> Response {
        (StatusCode::SERVICE_UNAVAILABLE, axum::Extension(self)).into_response()
    }
}

pub async fn around(State(portal): State<Arc<Portal>>, request: Request, next: Next) -> Response {
    let (language, operation, began) = (Language::of(request.headers()), operation(&request), Instant::now());
    let size_in = request.body().size_hint().lower();
    let refusal = |status, texts: [&'static str; 2]| {
        language.page(["Das ging nicht", "That did not work"]).alert(texts).back().status(status).into_response()
    };
    let mut response = if is_from_elsewhere(&request, &portal.origin()) {
        refusal(
            StatusCode::FORBIDDEN,
            ["Dieses Formular kam von einer anderen Website.", "This form came from another site."],
        )
    } else {
        next.run(request).await
    };
    if response.extensions().get::<Trouble>().is_some() {
        let texts = [
            "Der Dienst ist gerade gestört. Bitte versuchen Sie es später erneut.",
            "The service has a fault. Please try again later.",
        ];
        response = refusal(StatusCode::SERVICE_UNAVAILABLE, texts);
    }
    for (name, value) in FIELDS {
        response.headers_mut().entry(name).or_insert(HeaderValue::from_static(value));
    }
    if let Some((operation, recorder)) = operation.zip(portal.orders.recorder.as_ref()) {
        let About { run, organisation } = response.extensions().get().cloned().unwrap_or_default();
        let (status, size_out) = (response.status(), response.body().size_hint().lower());
        let key = serde_json::to_vec(&organisation).unwrap_or_default();
        recorder.record(&Outcome { operation, took: began.elapsed(), status, size_in, size_out, run }, &key, || {
            Party { organisation, ..Party::default() }
        });
    }
    response
}

/// A browser sends at least one of the two fields. Any other client has no stranger's cookies.
fn is_from_elsewhere(request: &Request, own: &str) -> bool {
    let differs = |name, expected: &str| request.headers().get_all(name).iter().any(|value| value != expected);
    !request.method().is_safe() && (differs(ORIGIN.as_str(), own) || differs("sec-fetch-site", "same-origin"))
}

fn operation(request: &Request) -> Option<Operation> {
    Some(match (request.method(), request.uri().path()) {
        (&Method::POST, "/register/card") => Operation::CardRedirect,
        (&Method::GET, CALLBACK_PATH) => Operation::CardProof,
        (&Method::POST, "/register/kim") => Operation::KimMail,
        (&Method::POST, path) if path.starts_with("/register/kim/") => Operation::KimProof,
        (&Method::POST, "/register/totp") => Operation::CreateAccount,
        (&Method::POST, "/login") => Operation::AdminLogin,
        (&Method::POST, "/services") => Operation::CreateService,
        _ => return None,
    })
}
