//! The pages for Org-Admins. They are rendered here, need no script, and keep their state in the database.

mod enrol;
mod frame;
mod login;
mod page;
mod prove;
mod remote;
mod services;
mod settings;
mod tickets;
mod users;
mod visit;

use std::sync::Arc;

use axum::Router;
use axum::response::Redirect;
use axum::routing::{get, post};
use http::header::{CACHE_CONTROL, CONTENT_TYPE};
use url::Url;

pub use self::prove::CALLBACK_PATH;
pub use self::remote::Proxies;
use self::visit::Visit;
use super::orders::Orders;
use super::proof::{CentralIdp, ClientModule, Institutions, KimDirectory};
use super::token::TokenSigner;
use crate::clock::{Clock, MINUTE};
use crate::store::Store;
use crate::telemetry::events::Events;
use crate::ti::federation::Federation;

pub struct Portal {
    pub url: Url,
    pub central_idp: Option<CentralIdp>,
    pub kim: Option<(KimDirectory, ClientModule)>,
    pub institutions: Institutions,
    pub orders: Arc<Orders>,
    pub signer: Option<Arc<TokenSigner>>,
    pub proxies: Proxies,
    pub federation: Arc<Federation>,
    pub events: Events,
    pub store: Store,
    pub clock: Clock,
}

impl Portal {
    pub fn routes(self: Arc<Self>) -> Router {
        let style = ([(CONTENT_TYPE, "text/css"), (CACHE_CONTROL, "max-age=3600")], include_str!("style.css"));
        Router::new()
            .route(
                "/",
                get(async |visit: Visit| Redirect::to(if visit.has_session() { "/services" } else { "/register" })),
            )
            .route("/style.css", get(async move || style))
            .route("/register", get(enrol::show))
            .route("/register/card", post(prove::by_card))
            .route(CALLBACK_PATH, get(prove::callback))
            .route("/register/kim", post(prove::by_mail))
            .route("/register/kim/{link}", get(prove::ask_code).post(prove::check_code))
            .route("/register/wait", get(prove::wait))
            .route("/register/account", post(enrol::choose))
            .route("/register/totp", post(enrol::confirm))
            .route("/login", get(login::show).post(login::log_in))
            .route("/logout", post(login::log_out))
            .route("/services", get(services::show).post(services::order))
            .route("/services/{domain}/withdraw", post(services::withdraw))
            .route("/services/{domain}/users", get(users::show).post(users::create))
            .route("/services/{domain}/user", get(users::one).post(users::act))
            .route("/services/{domain}/retention", get(settings::retention).post(settings::set_retention))
            .route("/services/{domain}/support", get(settings::support).post(settings::set_support))
            .route("/token", get(services::offer_token).post(services::issue_token))
            .fallback(async |visit: Visit| visit.not_found())
            // Such as the reload of a form's answer.
            .method_not_allowed_fallback(async || Redirect::to("/"))
            .layer(axum::middleware::from_fn_with_state(self.clone(), frame::around))
            .with_state(self)
    }

    pub async fn tidy(self: Arc<Self>) {
        loop {
            let _logged = self.store.purge_portal(self.clock.now()).await;
            tokio::time::sleep(MINUTE).await;
        }
    }

    fn origin(&self) -> String {
        self.url.origin().ascii_serialization()
    }
}
