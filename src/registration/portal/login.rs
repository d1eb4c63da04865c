//! Logging in with both factors, and out.

use axum::Form;
use axum::extract::Query;
use axum::response::{IntoResponse, Redirect};
use http::StatusCode;

use super::frame::About;
use super::page::{Flaw, Page};
use super::prove::{Fields, field};
use super::tickets::Limit;
use super::visit::{Answer, SESSION_COOKIE, Session, TOO_OFTEN, Visit, set_cookie};
use crate::clock::MINUTE;
use crate::registration::accounts;
use crate::ti::jose::random_token;

/// A stranger at one address locks only that address out.
const FROM_ONE_ADDRESS: Limit = Limit("login-here", 10, MINUTE.saturating_mul(15));
const FROM_ANYWHERE: Limit = Limit("login", 100, MINUTE.saturating_mul(15));
/// By someone who has the password.
const CODES: Limit = Limit("login-codes", 10, MINUTE.saturating_mul(15));

fn with_form(visit: &Visit, page: Page, username: &str, flaw: Option<Flaw>) -> Page {
    let form = visit.language.form("login", "/login", ["Anmelden", "Log in"]);
    let form = form
        .field("username", "text", ["Benutzername", "Username"], username)
        .autocomplete("username")
        .field("password", "password", ["Passwort", "Password"], "")
        .autocomplete("current-password")
        .field("code", "text", ["Code aus der App", "Code from the app"], "")
        .autocomplete("one-time-code")
        .hint([
            "Oder ein Wiederherstellungscode. Jeder Code gilt einmal; warten Sie sonst auf den nächsten.",
            "Or a recovery code. Each code works once, so you may have to wait for the next.",
        ]);
    page.form(form.flaw(flaw))
        .link("/register", ["Noch kein Konto? Einrichtung registrieren", "No account yet? Register your organisation"])
}

fn title(visit: &Visit) -> Page {
    visit.page(["Anmelden", "Log in"])
}

pub async fn show(visit: Visit, Query(query): Query<Fields>) -> Page {
    let page = title(&visit);
    let page = if query.contains_key("expired") {
        page.notice(["Ihre Sitzung ist abgelaufen.", "Your session has expired."])
    } else {
        page
    };
    with_form(&visit, page, "", None)
}

pub async fn log_in(visit: Visit, Form(form): Form<Fields>) -> Answer {
    let (portal, typed) = (&visit.portal, field(&form, "username"));
    let refuse = |text, status| {
        Ok(with_form(&visit, title(&visit).status(status), typed, Some(("password", text))).into_response())
    };
    let username = &accounts::username(typed).unwrap_or_default();
    let here = &format!("{} {username}", visit.address);
    if !(visit.is_welcome().await?
        && portal.allows(&FROM_ONE_ADDRESS, here).await?
        && portal.allows(&FROM_ANYWHERE, username).await?)
    {
        return refuse(TOO_OFTEN, StatusCode::TOO_MANY_REQUESTS);
    }
    let account = portal.store.account_named(username).await?;
    let has_password = accounts::password_matches(account.as_ref(), field(&form, "password").into()).await?;
    // One answer for every flaw, so that a guess learns nothing.
    let account = match account.filter(|_| has_password) {
        Some(account)
            if portal.allows(&CODES, username).await?
                && accounts::use_code(&portal.store, &account, field(&form, "code"), portal.clock.now()).await? =>
        {
            account
        }
        _ => {
            return refuse(
                ["Benutzername, Passwort oder Code stimmt nicht.", "The username, the password or the code is wrong."],
                StatusCode::FORBIDDEN,
            );
        }
    };
    for (limit, who) in [(&FROM_ONE_ADDRESS, here), (&FROM_ANYWHERE, username), (&CODES, username)] {
        portal.forgive(limit, who).await?;
    }
    let cookie = random_token()?;
    portal.put(&cookie, &Session::of(&account, portal.clock.now())).await?;
    let about = About::of(&cookie, Some(&account.organisation), None);
    Ok((set_cookie(SESSION_COOKIE, &cookie), about, Redirect::to("/services")).into_response())
}

pub async fn log_out(visit: Visit) -> Answer {
    if let Some(cookie) = &visit.session {
        visit.portal.take::<Session>(cookie).await?;
    }
    Ok((set_cookie(SESSION_COOKIE, ""), Redirect::to("/login")).into_response())
}
