//! The pages for a service's retention and support contacts.

use axum::Form;
use axum::extract::Query;
use axum::response::{IntoResponse, Redirect};
use http::Method;
use serde_json::{Value, json};

use super::page::{Flaw, Page};
use super::prove::{Fields, field};
use super::remote::Section::{Retention, Support};
use super::remote::{Managed, Service};

fn with_outcome(page: Page, query: &Fields) -> Page {
    if query.contains_key("saved") { page.notice(["Gespeichert.", "Saved."]) } else { page }
}

pub async fn retention(service: Service, Query(query): Query<Fields>) -> Managed {
    let chosen = service.ask(Retention, Method::GET, "/retention").await?;
    let (enabled, days) = (chosen["enabled"].to_string(), chosen["inactive_days"].to_string());
    Ok(retention_form(&service, with_outcome(service.page(Retention), &query), &enabled, &days, None).into_response())
}

fn retention_form(service: &Service, page: Page, enabled: &str, days: &str, flaw: Option<Flaw>) -> Page {
    let states = [("true", ["Löschen", "Delete them"]), ("false", ["Behalten", "Keep them"])];
    let form = service
        .language()
        .form("retention", service.path("retention"), ["Speichern", "Save"])
        .select("enabled", ["Unbenutzte Räume", "Idle rooms"], enabled, &states)
        .field(
            "inactive_days",
            "number",
            ["Nach so vielen Tagen ohne Aktivität", "After so many days without activity"],
            days,
        )
        .hint([
            "Vorgesehen sind 183. Eine kürzere Frist trifft auch bestehende Räume, beim nächsten Lauf.",
            "The rule is 183. A shorter period also hits existing rooms, at the next run.",
        ]);
    page.text([
        "Ein Raum, in dem lange nichts geschieht, wird mit allen Nachrichten endgültig gelöscht. Dateien in verschlüsselten Räumen lassen sich keinem Raum zuordnen; fragen Sie dazu Ihren Anbieter.",
        "A room in which nothing happens for long is deleted for good, with all its messages. Files in encrypted rooms cannot be tied to a room; ask your provider about them.",
    ])
    .form(form.flaw(flaw))
}

pub async fn set_retention(service: Service, Form(form): Form<Fields>) -> Managed {
    let (enabled, days) = (field(&form, "enabled"), field(&form, "inactive_days"));
    let wish = json!({ "enabled": enabled.parse::<bool>().ok(), "inactive_days": days.trim().parse::<u32>().ok() });
    if service.call(Retention, Method::PUT, "/retention", Some(&wish)).await?.is_ok() {
        return Ok(Redirect::to(&service.path("retention?saved")).into_response());
    }
    let flaw = ("inactive_days", ["Geben Sie eine ganze Zahl ab 1 an.", "Give a whole number from 1 up."]);
    Ok(retention_form(&service, service.page(Retention), enabled, days, Some(flaw)).into_response())
}

async fn document(service: &Service) -> Result<Value, Box<Page>> {
    Ok(service
        .call(Support, Method::GET, "/support", None)
        .await?
        .ok()
        .filter(Value::is_object)
        .unwrap_or_else(|| json!({})))
}

fn contacts(document: &Value) -> impl Iterator<Item = &Value> {
    document["contacts"].as_array().into_iter().flatten()
}

fn addresses(contact: &Value) -> impl Iterator<Item = &str> {
    ["email_address", "matrix_id"].into_iter().filter_map(|name| contact[name].as_str())
}

pub async fn support(service: Service, Query(query): Query<Fields>) -> Managed {
    let document = document(&service).await?;
    let (lines, help) =
        (contacts(&document).flat_map(addresses).collect::<Vec<_>>().join("\n"), document["support_page"].as_str());
    Ok(support_form(&service, with_outcome(service.page(Support), &query), &lines, help.unwrap_or_default(), None)
        .into_response())
}

fn support_form(service: &Service, page: Page, lines: &str, help: &str, flaw: Option<Flaw>) -> Page {
    let form = service
        .language()
        .form("support", service.path("support"), ["Speichern", "Save"])
        .field("contacts", "textarea", ["Kontakte", "Contacts"], lines)
        .optional()
        .hint([
            "In jeder Zeile eine E-Mail-Adresse oder eine Nutzer-ID.",
            "An e-mail address or a user id on each line.",
        ])
        .field("support_page", "url", ["Hilfeseite", "Help page"], help)
        .optional();
    page.text([
        "Die Apps zeigen Ihren Nutzern, wo sie Hilfe bekommen. Diese Angaben sind öffentlich.",
        "The apps show your users where to get help. These details are public.",
    ])
    .form(form.flaw(flaw))
}

pub async fn set_support(service: Service, Form(form): Form<Fields>) -> Managed {
    let (lines, help, mut document) =
        (field(&form, "contacts"), field(&form, "support_page").trim(), document(&service).await?);
    // A role that was set through the API stays with its address.
    let contact = |address: &str| {
        let known = contacts(&document).find(|contact| addresses(contact).any(|known| known == address));
        let role = known.and_then(|contact| contact["role"].as_str()).unwrap_or("m.role.admin");
        json!({ "role": role, if address.starts_with('@') { "matrix_id" } else { "email_address" }: address })
    };
    document["contacts"] = lines.split_whitespace().map(contact).collect();
    document["support_page"] = help.into();
    if let Some(fields) = document.as_object_mut() {
        fields.retain(|_, value| *value != "" && *value != json!([]));
    }
    let method = if help.is_empty() && lines.trim().is_empty() { Method::DELETE } else { Method::PUT };
    let flaw = match service.call(Support, method, "/support", Some(&document)).await? {
        Ok(_) => return Ok(Redirect::to(&service.path("support?saved")).into_response()),
        Err(refused) if refused.text.starts_with("'support_page'") => {
            ("support_page", ["Die Adresse muss mit https:// beginnen.", "The address must start with https://."])
        }
        Err(_) => (
            "contacts",
            [
                "Eine Zeile ist weder E-Mail-Adresse noch Nutzer-ID.",
                "A line is neither an e-mail address nor a user id.",
            ],
        ),
    };
    Ok(support_form(&service, service.page(Support), lines, help, Some(flaw)).into_response())
}
