//! The pages for a service's users.

use axum::Form;
use axum::extract::Query;
use axum::response::{IntoResponse, Redirect};
use http::Method;
use serde_json::{Value, json};

use super::page::{Block, Item, Link, Page, Text};
use super::prove::{Fields, field};
use super::remote::Section::Users;
use super::remote::{Managed, Service};
use crate::clock::Timestamp;
use crate::matrix::path::encode;

const PER_PAGE: usize = 50;

fn text(value: &Value) -> String {
    value.as_str().unwrap_or_default().to_owned()
}

fn with_outcome(page: Page, query: &Fields) -> Page {
    let outcome = match field(query, "done") {
        "create" => ["Der Nutzer ist angelegt.", "The user is created."],
        "block" => {
            ["Der Nutzer ist gesperrt und überall abgemeldet.", "The user is blocked, and logged out everywhere."]
        }
        "unblock" => ["Der Nutzer kann sich wieder anmelden.", "The user can log in again."],
        "logout" | "end-session" => ["Die Abmeldung ist erfolgt.", "The logout is done."],
        "delete" => ["Der Nutzer ist gelöscht.", "The user is deleted."],
        _ => return page,
    };
    page.notice(outcome)
}

pub async fn show(service: Service, Query(query): Query<Fields>) -> Managed {
    list(&service, &query, None).await
}

/// `typed` is the query, or the form that was refused.
async fn list(service: &Service, typed: &Fields, flaw: Option<(&'static str, [String; 2])>) -> Managed {
    let (language, from) = (service.language(), field(typed, "from").parse::<u32>().unwrap_or(0));
    let found = service.ask(Users, Method::GET, &format!("/users?limit={PER_PAGE}&from={from}")).await?;
    let item = |user: &Value| {
        let id = text(&user["user_id"]);
        let manage = Link {
            text: language.pick(["Verwalten", "Manage"]),
            target: service.path(&format!("user?id={}", encode(&id))),
        };
        let state = (user["blocked"] == true).then(|| (language.pick(["gesperrt", "blocked"]), "bad"));
        Block::Item(Item { name: id, detail: text(&user["display_name"]), state, links: vec![manage], form: None })
    };
    let mut page =
        with_outcome(service.page(Users), typed).with(found["users"].as_array().into_iter().flatten().map(item));
    if let Some(next) = found["next"].as_str() {
        page = page.link(service.path(&format!("users?from={}", encode(next))), ["Weitere Nutzer", "More users"]);
    }
    let form = language
        .form("user", service.path("users"), ["Nutzer anlegen", "Create the user"])
        .field("localpart", "text", ["Benutzername", "Username"], field(typed, "localpart"))
        .hint([
            "Der Teil zwischen @ und dem Doppelpunkt: Kleinbuchstaben, Ziffern und . _ -",
            "The part between @ and the colon: small letters, digits and . _ -",
        ])
        .field("display_name", "text", ["Anzeigename", "Display name"], field(typed, "display_name"))
        .optional()
        .field("password", "password", ["Passwort", "Password"], "")
        .autocomplete("new-password")
        .optional()
        .hint([
            "Ohne Passwort geht die Anmeldung nur über Single Sign-on.",
            "Without one, the user logs in by single sign-on only.",
        ]);
    Ok(page.heading(["Neuer Nutzer", "New user"]).form(form.flaw(flaw)).into_response())
}

pub async fn create(service: Service, Form(form): Form<Fields>) -> Managed {
    let password = Some(field(&form, "password")).filter(|password| !password.is_empty());
    let new = json!({ "localpart": field(&form, "localpart").trim().to_lowercase(), "display_name": field(&form, "display_name"), "password": password });
    let Err(refused) = service.call(Users, Method::POST, "/users", Some(&new)).await? else {
        return Ok(Redirect::to(&service.path("users?done=create")).into_response());
    };
    let own = |text: Text| text.map(String::from);
    let flaw = match refused.errcode.as_str() {
        "M_USER_IN_USE" => {
            ("localpart", own(["Dieser Name ist oder war vergeben.", "This name is taken, or once was."]))
        }
        "M_WEAK_PASSWORD" => {
            ("password", [format!("Das Passwort ist zu schwach ({}).", refused.text), format!("{}.", refused.text)])
        }
        _ if refused.text.contains("display_name") => {
            ("display_name", own(["Höchstens 256 Zeichen.", "256 characters at most."]))
        }
        "M_INVALID_PARAM" => {
            ("localpart", own(["Nehmen Sie nur a bis z, Ziffern und . _ -", "Use only a to z, digits and . _ -"]))
        }
        _ => ("localpart", refused.words()),
    };
    list(&service, &form, Some(flaw)).await
}

pub async fn one(service: Service, Query(query): Query<Fields>) -> Managed {
    let (language, id) = (service.language(), field(&query, "id"));
    let found = service.ask(Users, Method::GET, &format!("/users/{}/sessions", encode(id))).await?;
    let form = |form, action, button: Text| {
        language.form(form, service.path("user"), button).hidden("id", id).hidden("action", action)
    };
    let session = |device: &Value| {
        let seen = device["last_seen_ts"]
            .as_i64()
            .map(|time| Timestamp(time).civil().strftime("%Y-%m-%d %H:%M UTC").to_string());
        let end = form("", "end-session", ["Abmelden", "Log out"])
            .hidden("device", &text(&device["device_id"]))
            .style("quiet");
        let detail = format!("{} {}", text(&device["display_name"]), seen.unwrap_or_default());
        Block::Item(Item { name: text(&device["device_id"]), detail, state: None, links: Vec::new(), form: Some(end) })
    };
    let sessions: Vec<_> = found["sessions"].as_array().into_iter().flatten().map(session).collect();
    let page = with_outcome(service.page(Users), &query)
        .with([Block::Code("user-id", id.into())])
        .heading(["Angemeldete Geräte", "Logged-in devices"]);
    let page = match sessions.is_empty() {
        true => page.text(["Keine.", "None."]),
        false => page
            .with(sessions)
            .form(form("log-out-user", "logout", ["Überall abmelden", "Log out everywhere"]).style("quiet")),
    };
    let confirm = form("delete", "delete", ["Endgültig löschen", "Delete for good"]).style("danger").field(
        "confirm",
        "text",
        ["Zur Bestätigung die ganze Nutzer-ID", "To confirm, the whole user id"],
        "",
    );
    let flaw = query
        .contains_key("mismatch")
        .then_some(("confirm", ["Das ist nicht die Nutzer-ID.", "That is not the user id."]));
    Ok(page
        .heading(["Sperren", "Block"])
        .text(["Eine Sperre meldet sofort überall ab und verhindert jede Anmeldung, bis Sie sie aufheben.", "A block logs out everywhere at once, and bars every login until you lift it."])
        .form(form("block", "block", ["Sperren", "Block"]))
        .form(form("unblock", "unblock", ["Sperre aufheben", "Lift the block"]).style("quiet"))
        .heading(["Löschen", "Delete"])
        .text(["Der Nutzer verlässt alle Räume, und sein Name wird nie wieder vergeben. Das lässt sich nicht rückgängig machen.", "The user leaves every room, and their name is never given out again. That cannot be undone."])
        .form(confirm.flaw(flaw))
        .into_response())
}

pub async fn act(service: Service, Form(form): Form<Fields>) -> Managed {
    let (id, action) = (field(&form, "id"), field(&form, "action"));
    let (user, own_page) = (format!("/users/{}", encode(id)), service.path(&format!("user?id={}", encode(id))));
    let (method, path) = match action {
        "block" | "unblock" | "logout" => (Method::POST, format!("{user}/{action}")),
        "end-session" => (Method::DELETE, format!("{user}/sessions/{}", encode(field(&form, "device")))),
        "delete" if field(&form, "confirm").trim() == id => (Method::DELETE, user),
        _ => return Ok(Redirect::to(&format!("{own_page}&mismatch")).into_response()),
    };
    service.ask(Users, method, &path).await?;
    let next = if action == "end-session" { own_page + "&" } else { service.path("users?") };
    Ok(Redirect::to(&format!("{next}done={action}")).into_response())
}
