//! From a proof to the organisation's one account. It exists only once its second factor has worked.

use std::time::Duration;

use axum::Form;
use axum::response::{IntoResponse, Redirect};
use http::StatusCode;
use qrcode::QrCode;
use qrcode::render::svg;
use serde::{Deserialize, Serialize};

use super::frame::About;
use super::page::{Block, Flaw, Page, Text};
use super::prove::{Fields, choices, field, setback, title};
use super::tickets::Ticket;
use super::visit::{Answer, Visit};
use crate::clock::HOUR;
use crate::pki::random;
use crate::registration::accounts::{self, Weakness};
use crate::registration::proof::Setback;
use crate::store::onboarding::{Credentials, Organisation};

const NAME_TAKEN: Flaw = ("username", ["Dieser Name ist vergeben.", "This name is taken."]);
const HAS_ACCOUNT: Text = [
    "Ihre Einrichtung hat schon ein Konto. Melden Sie sich damit an. Ist der Zugang verloren, kann Ihr Anbieter ihn zurücksetzen.",
    "Your organisation has an account already. Log in with it. If its access is lost, your provider can reset it.",
];

/// How far a browser has come. `replaces` is the mark of an account that the operator has reset.
#[derive(Deserialize, Serialize)]
pub enum Progress {
    AwaitsCard { link: String },
    AwaitsMail { code: String },
    Failed(Setback),
    HasAccount { is_reinstated: bool },
    Proven { organisation: Organisation, replaces: Option<String> },
    Chosen { organisation: Organisation, replaces: Option<String>, credentials: Credentials },
}

impl Ticket for Progress {
    const KIND: &str = "progress";
    const LIFETIME: Duration = HOUR;
}

impl Progress {
    pub async fn of(visit: &Visit) -> anyhow::Result<Option<Self>> {
        if let Some(browser) = &visit.browser { visit.portal.get(browser).await } else { Ok(None) }
    }
}

pub async fn show(visit: Visit) -> Answer {
    let start = match Progress::of(&visit).await? {
        Some(Progress::Proven { organisation, .. }) => {
            return Ok(account_page(&visit, &organisation, "", None).into_response());
        }
        Some(Progress::Chosen { credentials, .. }) => return Ok(totp_page(&visit, &credentials, None)?.into_response()),
        Some(Progress::Failed(reason)) => title(&visit).alert(setback(reason)),
        Some(Progress::HasAccount { is_reinstated: false }) => {
            title(&visit).alert(HAS_ACCOUNT).button("/login", ["Anmelden", "Log in"])
        }
        Some(Progress::HasAccount { is_reinstated: true }) => title(&visit)
            .notice([
                "Der neue Nachweis ist erbracht. Ihre Dienste werden wieder eingetragen.",
                "The new proof is in. Your services are being listed again.",
            ])
            .button("/services", ["Zu Ihren Diensten", "To your services"]),
        Some(_) => {
            title(&visit).link("/register/wait", ["Zurück zum begonnenen Nachweis", "Back to the proof that you began"])
        }
        None => title(&visit),
    };
    Ok(choices(&visit, start, "", None).into_response())
}

fn account_page(visit: &Visit, organisation: &Organisation, username: &str, flaw: Option<Flaw>) -> Page {
    let who = format!("{} {}", organisation.name, organisation.telematik_id);
    let form = visit.language.form("account", "/register/account", ["Weiter", "Continue"]);
    let form = form
        .field("username", "text", ["Benutzername", "Username"], username)
        .autocomplete("username")
        .field("password", "password", ["Passwort", "Password"], "")
        .autocomplete("new-password")
        .hint([
            "Mindestens 12 Zeichen aus drei Arten (klein, groß, Ziffern, Sonderzeichen), oder ein Satz ab 20 Zeichen.",
            "At least 12 characters of three kinds (small, capital, digits, symbols), or a phrase of 20 or more.",
        ]);
    visit
        .page(["Konto anlegen", "Create your account"])
        .step(2)
        .notice([format!("Nachgewiesen: {}", who.trim()), format!("Proven: {}", who.trim())])
        .text([
            "Mit diesem einen Konto verwalten Sie alle Messenger Ihrer Einrichtung.",
            "With this one account you manage all of your organisation's messengers.",
        ])
        .form(form.flaw(flaw))
}

pub async fn choose(visit: Visit, Form(form): Form<Fields>) -> Answer {
    let (
        Some(browser),
        Some(Progress::Proven { organisation, replaces } | Progress::Chosen { organisation, replaces, .. }),
    ) = (&visit.browser, Progress::of(&visit).await?)
    else {
        return Ok(lost(&visit).into_response());
    };
    let (typed, password) = (field(&form, "username"), field(&form, "password"));
    let refuse = |flaw| Ok(account_page(&visit, &organisation, typed, Some(flaw)).into_response());
    let Some(username) = accounts::username(typed) else {
        return refuse((
            "username",
            ["Nehmen Sie 3 bis 64 Buchstaben, Ziffern oder . _ - @", "Use 3 to 64 letters, digits or . _ - @"],
        ));
    };
    if is_taken(&visit, &username, &organisation).await? {
        return refuse(NAME_TAKEN);
    }
    match accounts::check_password(password, &username) {
        Err(Weakness::Length) => {
            return refuse((
                "password",
                ["Das Passwort braucht 12 bis 256 Zeichen.", "The password needs 12 to 256 characters."],
            ));
        }
        Err(Weakness::Guessable) => {
            return refuse((
                "password",
                ["Dieses Passwort ist zu leicht zu erraten.", "This password is too easy to guess."],
            ));
        }
        Ok(()) => {}
    }
    let password_hash = accounts::hash_password(password.into()).await?;
    let credentials = Credentials { username, password_hash, totp_secret: random::<20>()?.into() };
    visit.portal.put(browser, &Progress::Chosen { organisation, replaces, credentials }).await?;
    Ok(Redirect::to("/register").into_response())
}

async fn is_taken(visit: &Visit, username: &str, organisation: &Organisation) -> anyhow::Result<bool> {
    let holder = visit.portal.store.account_named(username).await?;
    Ok(holder.is_some_and(|holder| holder.organisation.telematik_id != organisation.telematik_id))
}

fn totp_page(visit: &Visit, credentials: &Credentials, flaw: Option<Flaw>) -> anyhow::Result<Page> {
    let link = accounts::totp(&credentials.totp_secret, &credentials.username)?
        .to_url()
        .map_err(|_| anyhow::anyhow!("no link for TOTP"))?;
    let picture = QrCode::new(&link)?.render::<svg::Color<'_>>().build();
    let picture = picture[picture.find("<svg").unwrap_or(0)..].to_owned();
    let form = visit.language.form("totp", "/register/totp", ["Konto anlegen", "Create the account"]);
    let form =
        form.field("code", "text", ["Der Code aus der App", "The code from the app"], "").autocomplete("one-time-code");
    Ok(visit
        .page(["Zweiten Faktor einrichten", "Set up the second factor"])
        .step(3)
        .text([
            "Scannen Sie dieses Bild mit einer App für Einmalcodes (TOTP).",
            "Scan this picture with an app for one-time codes (TOTP).",
        ])
        .with([Block::Picture(visit.language.pick(["QR-Code für die App", "QR code for the app"]), picture)])
        .link(link, ["Die App ist auf diesem Gerät? Hier öffnen", "The app is on this device? Open it here"])
        .text(["Oder tippen Sie diesen Schlüssel ab:", "Or type this key:"])
        .with([Block::Code("totp-key", totp_rs::Secret::from(credentials.totp_secret.clone()).to_base32())])
        .form(form.flaw(flaw)))
}

pub async fn confirm(visit: Visit, Form(form): Form<Fields>) -> Answer {
    let (Some(browser), Some(Progress::Chosen { organisation, replaces, credentials })) =
        (&visit.browser, Progress::of(&visit).await?)
    else {
        return Ok(lost(&visit).into_response());
    };
    let (portal, about) = (&visit.portal, About::of(browser, Some(&organisation), None));
    let totp = accounts::totp(&credentials.totp_secret, &credentials.username)?;
    let Some(step) = accounts::step_of(&totp, field(&form, "code"), portal.clock.now()) else {
        let text = [
            "Der Code stimmt nicht. Prüfen Sie auch die Uhrzeit des Telefons.",
            "The code is wrong. Check the phone's clock too.",
        ];
        return Ok((about, totp_page(&visit, &credentials, Some(("code", text)))?).into_response());
    };
    if is_taken(&visit, &credentials.username, &organisation).await? {
        return Ok(
            (about, account_page(&visit, &organisation, &credentials.username, Some(NAME_TAKEN))).into_response()
        );
    }
    let codes = accounts::new_recovery_codes()?;
    let digests: Vec<_> = codes.iter().map(|code| accounts::recovery_digest(code)).collect();
    let is_created = portal.store.put_account(&organisation, &credentials, step, &digests, replaces.as_deref()).await?;
    let _logged = portal.take::<Progress>(browser).await;
    let page = if is_created {
        visit
            .page(["Ihr Konto ist angelegt", "Your account is ready"])
            .step(3)
            .notice([
                "Drucken Sie diese Codes aus, und verwahren Sie sie sicher. Sie sehen sie nur dieses eine Mal.",
                "Print these codes, and keep them safe. You see them only this once.",
            ])
            .with([Block::Code("recovery-codes", codes.join("\n"))])
            .text([
                "Ist das Telefon verloren, ersetzt jeder von ihnen einmal den Code der App.",
                "If the phone is lost, each of them replaces the app's code once.",
            ])
    } else {
        title(&visit).alert(HAS_ACCOUNT).status(StatusCode::CONFLICT)
    };
    Ok((about, page.button("/login", ["Weiter zur Anmeldung", "Continue to log in"])).into_response())
}

fn lost(visit: &Visit) -> Page {
    let text = [
        "Dieser Browser hat keinen gültigen Nachweis. Bitte beginnen Sie neu.",
        "This browser has no valid proof. Please start again.",
    ];
    choices(visit, title(visit).alert(text).status(StatusCode::FORBIDDEN), "", None)
}
