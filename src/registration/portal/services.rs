//! An organisation's services, its orders, and its token for the directory.

use axum::extract::Path;
use axum::response::{IntoResponse, Redirect};
use axum::{Form, Json};
use http::HeaderMap;
use http::header::ACCEPT;
use serde_json::json;

use super::frame::About;
use super::page::{Block, Flaw, Item, Language, Page, Text};
use super::remote::sections;
use super::visit::{Admin, Answer};
use crate::registration::orders::{Objection, Wish};
use crate::registration::proof::INSURER;
use crate::registration::token::LIFETIME;
use crate::store::onboarding::{Order, OrderState};
use crate::ti::directory::inactive::GRACE;

const PROFILES: [(&str, Text); 3] = [
    ("pro", ["TI-Messenger Pro", "TI-Messenger Pro"]),
    ("classic", ["TI-Messenger 1.1, mit Freigabeliste", "TI-Messenger 1.1, with a release list"]),
    ("epa", ["TI-Messenger ePA, für Versicherte", "TI-Messenger ePA, for insured persons"]),
];

pub async fn show(admin: Admin) -> Answer {
    Ok(overview(&admin, &Wish::default(), None).await?.into_response())
}

async fn overview(admin: &Admin, wish: &Wish, flaw: Option<Flaw>) -> anyhow::Result<Page> {
    let (Admin { visit, account }, mut page) = (admin, admin.page(["Ihre Dienste", "Your services"]));
    let (store, language) = (&visit.portal.store, visit.language);
    let (orders, inactive) =
        (store.orders_of(&account.organisation.telematik_id).await?, store.inactive_domains().await?);
    for (domain, since) in orders.iter().filter_map(|order| inactive.get_key_value(&order.domain)) {
        let deadline = since.plus(GRACE).civil().date();
        page = page.alert([
            format!("Das Verzeichnis führt Ihre Einrichtung als inaktiv, etwa weil die SMC-B abgelaufen ist. Bleibt das so, wird {domain} nach dem {} aus der Föderation entfernt. Wenden Sie sich an den Herausgeber Ihrer Karte.", deadline.strftime("%d.%m.%Y")),
            format!("The directory has your organisation as inactive, perhaps because its SMC-B has expired. If that stays so, {domain} is removed from the federation after {deadline}. Contact the issuer of your card."),
        ]);
    }
    if account.recovery_codes_left <= 2 {
        let left = account.recovery_codes_left;
        page = page.notice([
            format!("Übrige Wiederherstellungscodes: {left}. Ihr Anbieter kann den Zugang zurücksetzen, damit Sie ihn neu einrichten."),
            format!("Recovery codes left: {left}. Your provider can reset your access, so that you set it up anew."),
        ]);
    }
    if account.needs_proof {
        let text = [
            "Ihre Einrichtung war über 30 Tage inaktiv, und Ihr Dienst ist aus der Föderation entfernt. Seine Daten sind erhalten. Mit einem neuen Nachweis geht er wieder in Betrieb.",
            "Your organisation was inactive for over 30 days, and your service is removed from the federation. Its data is kept. A new proof puts it back into service.",
        ];
        page = page.alert(text).button("/register", ["Neu nachweisen", "Give a new proof"]);
    }
    page = if orders.is_empty() {
        page.step(4).text(["Sie haben noch keinen Messenger.", "You have no messenger yet."])
    } else {
        page
    };
    page = page.with(orders.iter().map(|order| Block::Item(item(language, order))));
    if account.needs_proof {
        return Ok(page);
    }
    let is_insurer = account.organisation.profession_oid == INSURER;
    let mut form = language
        .form("order", "/services", ["Bestellen", "Order"])
        .field("domain", "text", ["Domain", "Domain"], &wish.domain)
        .hint([
            "Sie steht in jeder Adresse, wie in @empfang:praxis.example, und lässt sich nicht ändern.",
            "It is part of every address, as in @reception:praxis.example, and cannot be changed.",
        ])
        .select(
            "profile",
            ["Art des Dienstes", "Kind of service"],
            &wish.profile,
            &PROFILES[..2 + usize::from(is_insurer)],
        );
    if is_insurer {
        form = form
            .field("ik", "text", ["IK-Nummern", "IK numbers"], &wish.ik)
            .optional()
            .hint(["Nur für ePA. Trennen Sie mehrere mit Kommas.", "For ePA only. Separate several with commas."]);
    }
    Ok(page
        .heading(["Messenger bestellen", "Order a messenger"])
        .text([
            "Ihr Anbieter prüft jede Bestellung, bevor er den Dienst einrichtet.",
            "Your provider checks each order before it sets the service up.",
        ])
        .form(form.flaw(flaw)))
}

fn item(language: Language, order: &Order) -> Item {
    let (state, colour) = match order.state {
        OrderState::Ordered => (["wartet auf Freigabe", "waits for approval"], ""),
        OrderState::Creating | OrderState::Listing => (["wird eingerichtet", "being set up"], ""),
        OrderState::Failed => (["gestört; bitte Anbieter fragen", "failed; ask your provider"], "bad"),
        OrderState::Active => (["in Betrieb", "in service"], "good"),
        OrderState::Suspended => (["ausgesetzt", "suspended"], "bad"),
        OrderState::Unlisting | OrderState::Removing => (["wird entfernt", "being removed"], "bad"),
        OrderState::Removed => (["entfernt", "removed"], "bad"),
        OrderState::Rejected => (["abgelehnt", "rejected"], "bad"),
    };
    let withdraw = || {
        language.form("", format!("/services/{}/withdraw", order.domain), ["Zurückziehen", "Withdraw"]).style("quiet")
    };
    Item {
        name: order.domain.clone(),
        detail: PROFILES
            .iter()
            .find(|(id, _)| *id == order.profile)
            .map(|(_, name)| language.pick(*name))
            .unwrap_or_default(),
        state: Some((language.pick(state), colour)),
        links: if order.state == OrderState::Active { sections(language, &order.domain).into() } else { Vec::new() },
        form: (order.state == OrderState::Ordered).then(withdraw),
    }
}

pub async fn order(admin: Admin, Form(wish): Form<Wish>) -> Answer {
    let (portal, organisation) = (&admin.visit.portal, &admin.account.organisation);
    let flaw = match portal.orders.place(&wish, organisation, &portal.federation).await? {
        Ok(order) => {
            let (events, now) = (portal.events.clone(), portal.clock.now());
            let message = format!("{} is ordered, and waits for `tim-proxy order approve`", order.domain);
            tokio::spawn(async move { events.inform("order-placed", &message, now).await });
            return Ok((About::of(&order.id, Some(organisation), Some(&order.domain)), Redirect::to("/services"))
                .into_response());
        }
        Err(Objection::NoDomain) => (
            "domain",
            [
                "Geben Sie nur den Namen an, etwa praxis.example, ohne https:// und ohne Umlaute.",
                "Give the name alone, such as praxis.example, without https:// or umlauts.",
            ],
        ),
        Err(Objection::DomainTaken) => (
            "domain",
            ["Diese Domain ist schon bestellt oder in Betrieb.", "This domain is ordered or in service already."],
        ),
        Err(Objection::TooMany) => (
            "domain",
            [
                "Zu viele Ihrer Bestellungen warten noch auf Freigabe.",
                "Too many of your orders still wait for approval.",
            ],
        ),
        Err(Objection::NoProfile) => ("profile", ["Bitte wählen Sie eine Art.", "Please choose a kind."]),
        Err(Objection::NoInsurer) => (
            "profile",
            [
                "Nur ein Kostenträger kann einen Dienst für Versicherte bestellen.",
                "Only an insurer can order a service for insured persons.",
            ],
        ),
        Err(Objection::NoIk) => (
            "ik",
            [
                "ePA braucht mindestens eine IK-Nummer aus neun Ziffern.",
                "ePA needs at least one IK number of nine digits.",
            ],
        ),
        Err(Objection::IkTaken) => (
            "ik",
            [
                "Eine dieser IK-Nummern gehört zu einem anderen Dienst.",
                "One of these IK numbers belongs to another service.",
            ],
        ),
    };
    Ok(overview(&admin, &wish, Some(flaw)).await?.into_response())
}

pub async fn withdraw(admin: Admin, Path(domain): Path<String>) -> Answer {
    let is_withdrawn = !domain.contains('\0')
        && admin.visit.portal.store.withdraw_order(&domain, &admin.account.organisation.telematik_id).await?;
    Ok(if is_withdrawn { Redirect::to("/services").into_response() } else { admin.visit.not_found().into_response() })
}

fn token_page(admin: &Admin) -> Page {
    admin.page(["Zugang zum Verzeichnis", "Access to the directory"]).text([
        "Mit diesem Token (RegService-OpenID-Token) pflegt Ihr Org-Admin-Client die Einträge Ihrer Einrichtung im Verzeichnis. Es gilt eine Stunde. Geben Sie es nicht weiter.",
        "With this token (RegService OpenID token), your Org-Admin client edits your organisation's entries in the directory. It lasts an hour. Do not pass it on.",
    ])
}

pub async fn offer_token(admin: Admin) -> Page {
    match admin.visit.portal.signer {
        Some(_) => {
            token_page(&admin).form(admin.visit.language.form("token", "/token", ["Token erzeugen", "Create a token"]))
        }
        None => admin.visit.not_found(),
    }
}

pub async fn issue_token(admin: Admin, headers: HeaderMap) -> Answer {
    let Some(signer) = &admin.visit.portal.signer else { return Ok(admin.visit.not_found().into_response()) };
    let token = signer.issue(&admin.account)?;
    let accepted = headers.get(ACCEPT).and_then(|field| field.to_str().ok()).unwrap_or_default();
    Ok(match accepted.contains("application/json") && !accepted.starts_with("text/html") {
        true => Json(json!({ "access_token": token, "token_type": "Bearer", "expires_in": LIFETIME.as_secs() }))
            .into_response(),
        false => token_page(&admin).with([Block::Code("regservice-token", token)]).into_response(),
    })
}
