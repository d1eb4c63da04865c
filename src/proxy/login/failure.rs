//! How a login ends without success: a page for the person, and a record and a count that name the step.

use askama::Template;
use http::header::{CONTENT_LANGUAGE, CONTENT_SECURITY_POLICY, CONTENT_TYPE};
use http::{HeaderMap, HeaderValue, Response, StatusCode};
use prometheus_client::metrics::counter::Counter;

use crate::http::Body;
use crate::http::language::prefers_english;
use crate::telemetry::logs::Throttle;
use crate::telemetry::metrics::{Labelled, Metrics};

#[derive(Clone, Copy, PartialEq)]
pub enum Step {
    /// The homeserver's authorization request.
    Request,
    Trust,
    Push,
    /// The browser's return from the provider.
    Callback,
    Cancelled,
    /// The provider sent the browser back with an error.
    Authentication,
    Redeem,
    IdToken,
    Insurer,
    /// Our own database or capacity.
    Service,
    /// The homeserver's call for its token.
    Handover,
}

/// In the order of `Step`.
const NAMES: [&str; 11] = [
    "request",
    "trust",
    "push",
    "callback",
    "cancelled",
    "authentication",
    "redeem",
    "id-token",
    "insurer",
    "service",
    "handover",
];

pub struct Failure {
    pub step: Step,
    /// Goes to the log, so it never names the person.
    pub cause: anyhow::Error,
}

pub trait AtStep<T> {
    fn at(self, step: Step) -> Result<T, Failure>;
}

impl<T, E: Into<anyhow::Error>> AtStep<T> for Result<T, E> {
    fn at(self, step: Step) -> Result<T, Failure> {
        self.map_err(|cause| Failure { step, cause: cause.into() })
    }
}

pub struct Tally {
    pub started: Counter,
    pub completed: Counter,
    failed: [(Counter, Throttle); NAMES.len()],
}

impl Tally {
    pub fn new(metrics: &Metrics) -> Self {
        let failed: Labelled<Counter> = metrics.add("login_failures", "Insured persons' logins that ended early");
        Self {
            started: metrics.add("logins_started", "Insured persons who were sent to their provider"),
            completed: metrics.add("logins_completed", "Insured persons whose ID token the homeserver has fetched"),
            failed: NAMES.map(|step| (failed.get_or_create_owned(&[("step", step)]), Throttle::new())),
        }
    }

    pub fn note(&self, Failure { step: which, cause }: &Failure) {
        let (step, (count, throttle)) = (NAMES[*which as usize], &self.failed[*which as usize]);
        count.inc();
        match which {
            _ if !throttle.admits() => {}
            Step::Request | Step::Callback | Step::Cancelled => tracing::info!(step, "a login ended: {cause:#}"),
            _ => tracing::warn!(step, "a login failed: {cause:#}"),
        }
    }
}

#[derive(Template)]
#[template(
    ext = "html",
    source = r#"<!doctype html>
<html lang="{{ language }}">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark">
<title>{{ title }}</title>
<style>main { font: 1.1rem/1.5 system-ui, sans-serif; max-width: 32rem; margin: 15vh auto; padding: 0 1rem }</style>
<main>
<h1>{{ title }}</h1>
<p role="alert">{{ advice }}</p>
<p><small>{{ reference }}: <code>{{ step }}</code></small></p>
</main>
</html>
"#
)]
struct Page {
    language: &'static str,
    title: &'static str,
    advice: &'static str,
    reference: &'static str,
    step: &'static str,
}

impl Step {
    pub fn page(self, request: &HeaderMap) -> Response<Body> {
        let pick = |[german, english]: [&'static str; 2]| if prefers_english(request) { english } else { german };
        let (status, advice) = self.advice();
        let page = Page {
            language: pick(["de", "en"]),
            title: pick(match self {
                Self::Cancelled => ["Anmeldung abgebrochen", "Login cancelled"],
                _ => ["Anmeldung fehlgeschlagen", "Login failed"],
            }),
            advice: pick(advice),
            reference: pick(["Angabe für den Support", "Reference for support"]),
            step: NAMES[self as usize],
        };
        let mut response = Response::new(Body::Full(page.to_string().into()));
        *response.status_mut() = status;
        let fields = [
            (CONTENT_TYPE, "text/html; charset=utf-8"),
            (CONTENT_LANGUAGE, page.language),
            (CONTENT_SECURITY_POLICY, "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'"),
        ];
        response.headers_mut().extend(fields.map(|(name, value)| (name, HeaderValue::from_static(value))));
        response
    }

    fn advice(self) -> (StatusCode, [&'static str; 2]) {
        match self {
            Self::Cancelled => (
                StatusCode::FORBIDDEN,
                [
                    "Sie sind nicht angemeldet. Kehren Sie zu Ihrer App zurück, wenn Sie es erneut versuchen möchten.",
                    "You are not logged in. Go back to your app if you want to try again.",
                ],
            ),
            Self::Request | Self::Callback | Self::Handover => (
                StatusCode::BAD_REQUEST,
                [
                    "Dieser Link ist ungültig oder abgelaufen. Bitte beginnen Sie die Anmeldung in Ihrer App neu.",
                    "This link is not valid, or has expired. Please start the login again in your app.",
                ],
            ),
            Self::Authentication | Self::IdToken => (
                StatusCode::FORBIDDEN,
                [
                    "Ihre GesundheitsID konnte nicht bestätigt werden. Bitte versuchen Sie es in Ihrer App erneut, mit \
                     Gesundheitskarte oder Personalausweis. Hilft das nicht, wenden Sie sich an Ihre Krankenkasse.",
                    "Your GesundheitsID could not be confirmed. Please try again in your app, with your health card or \
                     identity card. If that does not help, contact your insurer.",
                ],
            ),
            Self::Insurer => (
                StatusCode::FORBIDDEN,
                [
                    "Dieser Dienst gehört zu einer anderen Krankenkasse. Bitte nutzen Sie die App Ihrer Krankenkasse.",
                    "This service belongs to another insurer. Please use your own insurer's app.",
                ],
            ),
            Self::Trust | Self::Push | Self::Redeem | Self::Service => (
                if self == Self::Service { StatusCode::SERVICE_UNAVAILABLE } else { StatusCode::BAD_GATEWAY },
                [
                    "Die Anmeldung ist zurzeit gestört. Bitte versuchen Sie es später in Ihrer App erneut.",
                    "Logging in does not work at the moment. Please try again later in your app.",
                ],
            ),
        }
    }
}
