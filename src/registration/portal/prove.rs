//! The first step: the proof. Its last request may come from another browser, and only the one that began gets it.

use std::collections::HashMap;
use std::time::Duration;

use axum::Form;
use axum::extract::{Path, Query};
use axum::response::{IntoResponse, Redirect};
use http::StatusCode;
use serde::{Deserialize, Serialize};

use super::enrol::Progress;
use super::frame::About;
use super::page::{Block, Flaw, Page, Text};
use super::tickets::{Limit, Ticket};
use super::visit::{Answer, BROWSER_COOKIE, TOO_OFTEN, Visit, browser_id, set_cookie};
use crate::clock::{HOUR, MINUTE};
use crate::pki::{hex, random, secrets_match};
use crate::registration::accounts::{is_reset, plain};
use crate::registration::proof::{Challenge, Setback};
use crate::store::onboarding::Organisation;
use crate::telemetry::logs::warn_throttled;
use crate::ti::jose::random_token;

pub const CALLBACK_PATH: &str = "/register/callback";
const MAILS: Limit = Limit("mails", 3, HOUR);
const CODES: Limit = Limit("kim-codes", 5, HOUR.saturating_mul(2));

pub type Fields = HashMap<String, String>;

pub fn field<'a>(fields: &'a Fields, name: &str) -> &'a str {
    fields.get(name).map_or("", String::as_str)
}

#[derive(Deserialize, Serialize)]
struct State {
    browser: String,
    challenge: Challenge,
}

impl Ticket for State {
    const KIND: &str = "state";
    const LIFETIME: Duration = MINUTE.saturating_mul(15);
}

#[derive(Deserialize, Serialize)]
struct Link {
    browser: String,
    code: String,
    organisation: Organisation,
}

impl Ticket for Link {
    const KIND: &str = "link";
    const LIFETIME: Duration = HOUR;
}

pub fn setback(setback: Setback) -> Text {
    match setback {
        Setback::NoInstitution => [
            "Das ist keine Einrichtung des Gesundheitswesens. Nutzen Sie die SMC-B oder die KIM-Adresse Ihrer Einrichtung, nicht die einer Person.",
            "This is not an institution of healthcare. Use your organisation's SMC-B or KIM address, not a person's.",
        ],
        Setback::UnknownAddress => [
            "Das Verzeichnis kennt diese KIM-Adresse nicht, oder nicht eindeutig. Bitte prüfen Sie die Schreibweise.",
            "The directory does not have this KIM address, or has it twice. Please check its spelling.",
        ],
        Setback::Cancelled => [
            "Der Authenticator hat abgebrochen. Bitte beginnen Sie neu.",
            "The Authenticator gave up. Please start again.",
        ],
        Setback::Failed => [
            "Der Nachweis ließ sich nicht prüfen. Bitte versuchen Sie es später erneut, oder wenden Sie sich an Ihren Anbieter.",
            "The proof could not be checked. Please try again later, or contact your provider.",
        ],
    }
}

pub fn title(visit: &Visit) -> Page {
    visit.page(["Einrichtung registrieren", "Register your organisation"]).step(1)
}

pub fn choices(visit: &Visit, mut page: Page, address: &str, flaw: Option<Flaw>) -> Page {
    page = page.text([
        "Weisen Sie nach, dass Sie für eine Einrichtung des Gesundheitswesens handeln. Danach legen Sie ein Konto an und bestellen Ihren Messenger. Sie brauchen dafür ein Telefon mit einer App für Einmalcodes.",
        "Prove that you act for an institution of healthcare. Then you create an account and order your messenger. You will need a phone with an app for one-time codes.",
    ]);
    if visit.portal.central_idp.is_some() {
        page = page
            .heading(["Mit der Institutionskarte (SMC-B)", "With your institution's card (SMC-B)"])
            .text([
                "Auf diesem Rechner muss der Authenticator der gematik eingerichtet sein.",
                "gematik's Authenticator must be set up on this computer.",
            ])
            .form(visit.language.form(
                "smcb",
                "/register/card",
                ["Mit der Karte fortfahren", "Continue with the card"],
            ));
    }
    if visit.portal.kim.is_some() {
        let form = visit.language.form("kim", "/register/kim", ["KIM-Mail senden", "Send the KIM mail"]);
        let form = form.field(
            "kim_address",
            "email",
            ["KIM-Adresse Ihrer Einrichtung", "Your organisation's KIM address"],
            address,
        );
        page = page.heading(["Mit einer KIM-Mail", "With a KIM mail"]).form(form.flaw(flaw));
    }
    page.link("/login", ["Sie haben schon ein Konto? Anmelden", "You have an account? Log in"])
}

fn refuse(visit: &Visit, text: Text, status: StatusCode) -> Answer {
    Ok(choices(visit, title(visit).alert(text).status(status), "", None).into_response())
}

/// Each proof has a cookie of its own, so nobody can have planted it.
async fn begun(visit: &Visit, cookie: &str, progress: Progress, organisation: Option<&Organisation>) -> Answer {
    let browser = browser_id(cookie);
    visit.portal.put(&browser, &progress).await?;
    Ok((set_cookie(BROWSER_COOKIE, cookie), About::of(&browser, organisation, None), Redirect::to("/register/wait"))
        .into_response())
}

pub async fn by_card(visit: Visit) -> Answer {
    let Some(idp) = &visit.portal.central_idp else { return Ok(visit.not_found().into_response()) };
    if !visit.is_welcome().await? {
        return refuse(&visit, TOO_OFTEN, StatusCode::TOO_MANY_REQUESTS);
    }
    let (cookie, state) = (random_token()?, random_token()?);
    let Ok((link, challenge)) =
        idp.begin(&state).await.inspect_err(|error| warn_throttled!("a proof by card cannot begin: {error:#}"))
    else {
        return refuse(&visit, setback(Setback::Failed), StatusCode::BAD_GATEWAY);
    };
    visit.portal.put(&state, &State { browser: browser_id(&cookie), challenge }).await?;
    begun(&visit, &cookie, Progress::AwaitsCard { link }, None).await
}

pub async fn callback(visit: Visit, Query(query): Query<Fields>) -> Answer {
    let portal = &visit.portal;
    let Some((idp, State { browser, challenge })) =
        portal.central_idp.as_ref().zip(portal.take(field(&query, "state")).await?)
    else {
        return Ok(dead_link(&visit).into_response());
    };
    let outcome = match query.get("code").filter(|_| !query.contains_key("error")) {
        None => Err(Setback::Cancelled),
        Some(code) => match idp.redeem(code, &challenge).await {
            Ok(card) => portal.institutions.admit(
                &card.id_nummer,
                &[card.profession_oid],
                &card.organization_name.unwrap_or_default(),
            ),
            Err(error) => {
                warn_throttled!("a proof by card failed: {error:#}");
                Err(Setback::Failed)
            }
        },
    };
    conclude(&visit, &browser, outcome).await
}

async fn conclude(visit: &Visit, browser: &str, outcome: Result<Organisation, Setback>) -> Answer {
    let (portal, about) = (&visit.portal, About::of(browser, outcome.as_ref().ok(), None));
    let progress = match outcome.clone() {
        Err(setback) => Progress::Failed(setback),
        Ok(organisation) => {
            let account = portal.store.account_of(&organisation.telematik_id).await?;
            let is_reinstated = account.as_ref().is_some_and(|account| account.needs_proof);
            if is_reinstated {
                portal.store.reinstate(&organisation.telematik_id).await?;
            }
            match account {
                Some(account) if !is_reset(&account) => Progress::HasAccount { is_reinstated },
                account => Progress::Proven {
                    organisation,
                    replaces: account.map(|account| account.credentials.password_hash),
                },
            }
        }
    };
    portal.put(browser, &progress).await?;
    let page = match outcome {
        Err(reason) => title(visit).alert(setback(reason)).link("/register", ["Neu beginnen", "Start again"]).status(StatusCode::FORBIDDEN),
        Ok(_) if visit.browser.as_deref() == Some(browser) => return Ok((about, Redirect::to("/register")).into_response()),
        Ok(_) => title(visit).notice([
            "Der Nachweis ist erbracht. Machen Sie in dem Browser weiter, in dem Sie begonnen haben. Dieses Fenster können Sie schließen.",
            "The proof is in. Go on in the browser in which you began. You can close this window.",
        ]),
    };
    Ok((about, page).into_response())
}

pub async fn by_mail(visit: Visit, Form(form): Form<Fields>) -> Answer {
    let (portal, typed) = (&visit.portal, field(&form, "kim_address"));
    let Some((directory, module)) = &portal.kim else { return Ok(visit.not_found().into_response()) };
    let refuse = |text, status| {
        Ok(choices(&visit, title(&visit).status(status), typed, Some(("kim_address", text))).into_response())
    };
    let Ok(address) = typed.trim().parse::<lettre::Address>() else {
        let text = [
            "Eine KIM-Adresse sieht so aus: name@anbieter.kim.telematik",
            "A KIM address looks like name@provider.kim.telematik",
        ];
        return refuse(text, StatusCode::BAD_REQUEST);
    };
    if !visit.is_welcome().await? {
        return refuse(TOO_OFTEN, StatusCode::TOO_MANY_REQUESTS);
    }
    let organisation = match directory.owner(&address, &portal.institutions).await {
        Ok(organisation) => organisation,
        Err(reason) => {
            return refuse(
                setback(reason),
                if reason == Setback::Failed { StatusCode::BAD_GATEWAY } else { StatusCode::FORBIDDEN },
            );
        }
    };
    // By its owner, as the directory finds one address under many spellings.
    if !portal.allows(&MAILS, &organisation.telematik_id).await? {
        let text = [
            "Wir haben Ihnen schon drei Mails gesendet. Bitte warten Sie eine Stunde.",
            "We have sent you three mails already. Please wait for an hour.",
        ];
        return refuse(text, StatusCode::TOO_MANY_REQUESTS);
    }
    let (cookie, id, code) = (random_token()?, uuid()?, format!("{:06}", u64::from_ne_bytes(random()?) % 1_000_000));
    portal
        .put(&id, &Link { browser: browser_id(&cookie), code: code.clone(), organisation: organisation.clone() })
        .await?;
    let link = format!("{}/register/kim/{id}", portal.origin());
    let subject =
        visit.language.pick(["Authentifizierung für den TI-Messenger", "Authentication for the TI-Messenger"]);
    let text = visit.language.pick([
        format!("Diese Mail dient der Authentifizierung Ihrer Einrichtung für den TI-Messenger.\n\nÖffnen Sie innerhalb einer Stunde diesen Link, und geben Sie den Code ein, den die Registrierungsseite Ihnen zeigt:\n\n{link}\n\nHaben Sie die Registrierung nicht selbst begonnen, dann tun Sie bitte nichts. Geben Sie keinen Code ein, den Ihnen jemand anderes nennt.\n"),
        format!("This mail is for the authentication of your organisation for the TI-Messenger.\n\nOpen this link within an hour, and enter the code that the registration page shows you:\n\n{link}\n\nIf you did not begin this registration yourself, please do nothing. Enter no code that someone else gives you.\n"),
    ]);
    if let Err(error) = module.send(&address, &subject, text).await {
        warn_throttled!("the KIM client module at --kim-smtp-url did not take a mail: {error:#}");
        return refuse(
            [
                "Die Mail ließ sich nicht senden. Bitte versuchen Sie es später erneut.",
                "The mail could not be sent. Please try again later.",
            ],
            StatusCode::BAD_GATEWAY,
        );
    }
    begun(&visit, &cookie, Progress::AwaitsMail { code }, Some(&organisation)).await
}

/// Version 4.
fn uuid() -> anyhow::Result<String> {
    let mut bytes = random::<16>()?;
    (bytes[6], bytes[8]) = (bytes[6] & 0x0f | 0x40, bytes[8] & 0x3f | 0x80);
    Ok([0..4, 4..6, 6..8, 8..10, 10..16].map(|part| hex(&bytes[part])).join("-"))
}

pub async fn wait(visit: Visit) -> Answer {
    let page = match Progress::of(&visit).await? {
        Some(Progress::AwaitsCard { link }) => title(&visit)
            .text(["Öffnen Sie den Authenticator, und bestätigen Sie dort mit Ihrer SMC-B.", "Open the Authenticator, and confirm there with your SMC-B."])
            .button(link, ["Authenticator öffnen", "Open the Authenticator"]),
        Some(Progress::AwaitsMail { code }) => title(&visit)
            .text(["Wir haben Ihnen eine KIM-Mail gesendet. Öffnen Sie den Link darin, und geben Sie dort diesen Code ein:", "We have sent you a KIM mail. Open the link in it, and enter this code there:"])
            .with([Block::Code("code", code)]),
        _ => return Ok(Redirect::to("/register").into_response()),
    };
    let page = page.text([
        "Lassen Sie diese Seite offen. Danach geht es hier von selbst weiter.",
        "Keep this page open. Afterwards it goes on by itself.",
    ]);
    Ok(page.link("/register", ["Anders nachweisen", "Prove it another way"]).reloading().into_response())
}

fn dead_link(visit: &Visit) -> Page {
    let text = ["Dieser Link ist abgelaufen oder wurde schon benutzt.", "This link has expired, or has been used."];
    title(visit).alert(text).link("/register", ["Neu beginnen", "Start again"]).status(StatusCode::BAD_REQUEST)
}

fn code_page(visit: &Visit, id: &str, link: &Link, flaw: Option<Flaw>) -> Page {
    let (form, name) = (
        visit.language.form("kim-code", format!("/register/kim/{id}"), ["Bestätigen", "Confirm"]),
        &link.organisation.telematik_id,
    );
    let form = form.field("code", "text", ["Die sechs Ziffern", "The six digits"], "").hint([
        "Sie stehen auf der Seite, auf der Sie die Mail angefordert haben.",
        "They are on the page on which you asked for the mail.",
    ]);
    title(visit)
        .text([
            format!("Sie weisen die Einrichtung mit der Telematik-ID {name} nach."),
            format!("You are proving the organisation with the Telematik-ID {name}."),
        ])
        .form(form.flaw(flaw))
}

/// Uses nothing up, as a mail scanner may follow the link.
pub async fn ask_code(visit: Visit, Path(id): Path<String>) -> Answer {
    let link = visit.portal.get::<Link>(&id).await?;
    Ok(link.map_or_else(|| dead_link(&visit), |link| code_page(&visit, &id, &link, None)).into_response())
}

pub async fn check_code(visit: Visit, Path(id): Path<String>, Form(form): Form<Fields>) -> Answer {
    let portal = &visit.portal;
    let Some(link) = portal.get::<Link>(&id).await? else { return Ok(dead_link(&visit).into_response()) };
    let may_try = portal.allows(&CODES, &id).await?;
    if may_try && !secrets_match(plain(field(&form, "code")).as_bytes(), link.code.as_bytes()) {
        return Ok(code_page(&visit, &id, &link, Some(("code", ["Das ist nicht der Code.", "That is not the code."])))
            .into_response());
    }
    match portal.take::<Link>(&id).await?.filter(|_| may_try) {
        Some(link) => conclude(&visit, &link.browser, Ok(link.organisation)).await,
        None => Ok(dead_link(&visit).into_response()),
    }
}
