//! A provider's own domains in the directory.

use anyhow::{Context, bail};
use http::{Method, StatusCode};
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::Value;

use super::Vzd;
use crate::http::client::{Reply, parse};
use crate::matrix::path::encode;

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Domain {
    pub domain: String,
    #[serde(rename = "telematikID", default, deserialize_with = "or_default")]
    pub telematik_id: String,
    #[serde(default, deserialize_with = "or_default")]
    pub is_insurance: bool,
    #[serde(default, alias = "iks", deserialize_with = "numbers", skip_serializing_if = "Vec::is_empty")]
    pub ik: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tim_anbieter: Option<String>,
    /// Where the directory may follow a redirect of the domain's `.well-known`.
    #[serde(default, deserialize_with = "or_default", skip_serializing_if = "Vec::is_empty")]
    pub redirect_domains: Vec<String>,
}

fn or_default<'de, D: Deserializer<'de>, T: Deserialize<'de> + Default>(input: D) -> Result<T, D::Error> {
    Option::deserialize(input).map(Option::unwrap_or_default)
}

fn numbers<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<String>, D::Error> {
    Ok(ik_numbers(&Value::deserialize(input)?).collect())
}

/// The directory gives IK numbers as strings or as numbers.
pub fn ik_numbers(field: &Value) -> impl Iterator<Item = String> {
    let text = |ik: &Value| ik.as_str().map(|ik| ik.trim().to_owned()).or_else(|| Some(format!("{:09}", ik.as_u64()?)));
    field.as_array().into_iter().flatten().filter_map(text)
}

/// An IK number as a person types it.
pub fn parse_ik(text: &str) -> Result<String, &'static str> {
    let digits: String = text.split_whitespace().collect();
    let is_ik = digits.len() == 9 && digits.bytes().all(|digit| digit.is_ascii_digit());
    is_ik.then_some(digits).ok_or("expected an IK number of nine digits")
}

impl Vzd {
    pub async fn add_domain(&self, domain: &Domain) -> anyhow::Result<Domain> {
        let body = serde_json::to_value(domain)?;
        parse(explained(&self.call(Method::POST, "/federation", |call| call.json(&body)).await?)?)
    }

    pub async fn domains(&self) -> anyhow::Result<Vec<Domain>> {
        parse(explained(&self.call(Method::GET, "/federation", |call| call.limit(super::MAX_LIST_SIZE)).await?)?)
    }

    pub async fn remove_domain(&self, domain: &str) -> anyhow::Result<()> {
        explained(&self.call(Method::DELETE, &format!("/federation/{}", encode(domain)), |call| call).await?).map(drop)
    }

    /// `federationCheck`: our domains whose organisation is inactive.
    pub async fn inactive_domains(&self) -> anyhow::Result<Vec<Domain>> {
        #[derive(Deserialize)]
        #[serde(rename_all = "camelCase")]
        struct Check {
            inactive_organization_domains: Option<Vec<Domain>>,
        }
        let reply = self.call(Method::GET, "/federationCheck", |call| call.limit(super::MAX_LIST_SIZE)).await?;
        if explained(&reply)?.status() == StatusCode::NO_CONTENT {
            return Ok(Vec::new());
        }
        Ok(parse::<Check>(&reply).context("federationCheck")?.inactive_organization_domains.unwrap_or_default())
    }
}

/// Turns a failure into words, with the directory's own.
fn explained(reply: &Reply) -> anyhow::Result<&Reply> {
    let meaning = match reply.status().as_u16() {
        200..300 => return Ok(reply),
        400 => "the directory rejected the request",
        401 => "the directory did not accept our token",
        403 => "the directory does not allow this; the domain may belong to another provider",
        404 => "the directory has no such domain",
        409 => "the domain is in the federation already",
        _ => "the directory failed",
    };
    let error: Value = serde_json::from_slice(reply.body()).unwrap_or_default();
    let text = |value: &Value| value.as_str().map(|text| text.replace(char::is_control, " "));
    let fields = error["errors"].as_array().into_iter().flatten();
    let fields = fields
        .filter_map(|field| Some(format!("{}: {}", text(&field["attributeName"])?, text(&field["attributeError"])?)));
    let details: String =
        text(&error["message"]).into_iter().chain(fields).map(|detail| format!("; {detail}")).collect();
    bail!(DomainError { status: reply.status(), text: format!("{meaning} ({}{details})", reply.status().as_u16()) })
}

#[derive(Debug, thiserror::Error)]
#[error("{text}")]
pub struct DomainError {
    pub status: StatusCode,
    text: String,
}
