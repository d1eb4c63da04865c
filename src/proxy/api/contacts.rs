//! `I_TiMessengerContactManagement`: each user's release list.

use std::sync::Arc;

use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::routing::get;
use axum::{Json, Router};
use bytes::Bytes;
use http::StatusCode;
use serde_json::{Value, json};

use super::{ApiError, Backends, Owner};
use crate::matrix::json::{self, Object, Unreadable};
use crate::matrix::names::UserId;
use crate::store::{MAX_RELEASES, Release};

const BASE: &str = "/tim-contact-mgmt";
const MAX_DISPLAY_NAME: usize = 1024;

type Answer<T = Json<Value>> = Result<T, ApiError>;
type Api = State<Arc<Backends>>;

pub fn routes() -> Router<Arc<Backends>> {
    Router::new()
        .route(BASE, get(info))
        .route(&format!("{BASE}/contacts"), get(list).post(create).put(update))
        // A localpart may hold a slash, and not every client encodes it.
        .route(&format!("{BASE}/contacts/{{*mxid}}"), get(show).delete(remove))
}

/// `path` without its `/v1.0` or `/v1.0.N`.
pub fn without_version(path: &str) -> String {
    let Some(rest) = path.strip_prefix(BASE).and_then(|rest| rest.strip_prefix("/v1.0")) else { return path.into() };
    let (patch, route) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
    let is_number = |digits: &str| !digits.is_empty() && digits.bytes().all(|digit| digit.is_ascii_digit());
    if patch.is_empty() || patch.strip_prefix('.').is_some_and(is_number) {
        format!("{BASE}{route}")
    } else {
        path.into()
    }
}

async fn info(_: Owner) -> Json<Value> {
    let description = "Contact Management des TI-Messengers";
    Json(json!({ "title": "I_TiMessengerContactManagement", "description": description, "version": "1.0.2" }))
}

async fn list(State(api): Api, Owner(owner): Owner) -> Answer {
    let releases = api.store.releases(&owner, api.clock.now()).await.map_err(ApiError::database)?;
    Ok(Json(json!({ "contacts": releases.iter().map(contact).collect::<Vec<_>>() })))
}

async fn create(State(api): Api, Owner(owner): Owner, body: Bytes) -> Answer {
    let release = parse(&body)?;
    if !api.store.put_release(&owner, &release).await.map_err(ApiError::database)? {
        return Err(ApiError::bad_request(format!("A user may have {MAX_RELEASES} contacts at most")));
    }
    Ok(Json(contact(&release)))
}

async fn update(State(api): Api, Owner(owner): Owner, body: Bytes) -> Answer {
    let release = parse(&body)?;
    let existed = api.store.update_release(&owner, &release, api.clock.now()).await.map_err(ApiError::database)?;
    existed.then(|| Json(contact(&release))).ok_or_else(missing)
}

async fn show(State(api): Api, Owner(owner): Owner, mxid: Result<Path<String>, PathRejection>) -> Answer {
    let release = api.store.release(&owner, &named(mxid)?, api.clock.now()).await.map_err(ApiError::database)?;
    release.map(|release| Json(contact(&release))).ok_or_else(missing)
}

async fn remove(State(api): Api, Owner(owner): Owner, mxid: Result<Path<String>, PathRejection>) -> Answer<StatusCode> {
    let existed = api.store.delete_release(&owner, &named(mxid)?, api.clock.now()).await.map_err(ApiError::database)?;
    existed.then_some(StatusCode::NO_CONTENT).ok_or_else(missing)
}

fn missing() -> ApiError {
    ApiError::not_found("There is no contact with this mxid")
}

fn named(mxid: Result<Path<String>, PathRejection>) -> Answer<UserId> {
    mxid.ok().and_then(|mxid| UserId::parse(&mxid)).ok_or_else(|| ApiError::bad_request("'mxid' must be a user id"))
}

fn contact(release: &Release) -> Value {
    let mut settings = json!({ "start": release.start });
    if let Some(end) = release.end {
        settings["end"] = end.into();
    }
    json!({ "displayName": release.display_name, "mxid": release.contact.as_str(), "inviteSettings": settings })
}

fn parse(body: &[u8]) -> Answer<Release> {
    read(body).map_err(|error| ApiError::bad_request(error.to_string()))
}

fn read(body: &[u8]) -> Result<Release, Unreadable> {
    let body = Object::parse(body)?;
    let (mxid, name) = (body.require("mxid")?, body.require("displayName")?);
    let contact = UserId::parse(&mxid.string()?).ok_or(mxid.expected("a user id, such as @name:praxis.example"))?;
    let display_name = name.string()?;
    // PostgreSQL cannot store NUL.
    if display_name.chars().count() > MAX_DISPLAY_NAME || display_name.contains('\0') {
        return Err(name.expected("text of 1024 characters at most, without NUL"));
    }
    let settings = body.require("inviteSettings")?.object()?;
    let (start, end) = (seconds(settings.require("start")?)?, settings.get("end")?.map(seconds).transpose()?);
    if end.is_some_and(|end| end < start) {
        return Err(Unreadable::Expected("end", "'start' or later"));
    }
    Ok(Release { contact, display_name, start, end })
}

fn seconds(time: json::Value<'_>) -> Result<i64, Unreadable> {
    let digits = time.string().unwrap_or_else(|_| time.raw().into());
    digits.parse().ok().filter(|seconds| *seconds >= 0).ok_or(time.expected("whole seconds since 1970"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_this_apis_versions_are_dropped() {
        for version in ["", "/v1.0", "/v1.0.2", "/v1.0.17"] {
            assert_eq!(without_version(&format!("{BASE}{version}/contacts")), format!("{BASE}/contacts"));
        }
        for version in ["/v1.01", "/v1.0.", "/v2.0"] {
            assert_ne!(without_version(&format!("{BASE}{version}/contacts")), format!("{BASE}/contacts"));
        }
    }

    #[test]
    fn a_malformed_contact_names_its_field() {
        let good = r#"{"displayName":"A","mxid":"@a:x.test","inviteSettings":{"start":"5","end":9}}"#;
        assert_eq!(parse(good.as_bytes()).map(|release| (release.start, release.end)).unwrap(), (5, Some(9)));
        for (from, to, field) in [
            (r#""A""#, "1", "displayName"),
            (r#""A""#, r#""\u0000""#, "displayName"),
            ("@a:", "a:", "mxid"),
            (r#""5""#, "1.5", "start"),
            (r#""5""#, "99999999999999999999", "start"),
            ("9}", "4}", "end"),
            ("inviteSettings", "settings", "inviteSettings"),
        ] {
            assert!(parse(good.replace(from, to).as_bytes()).unwrap_err().message.contains(field), "{to}");
        }
    }
}
