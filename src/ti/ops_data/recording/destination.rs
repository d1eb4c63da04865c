//! Where a process hands its batches in.

use std::sync::Arc;

use anyhow::{Context, anyhow, ensure};
use bytes::Bytes;
use http::StatusCode;

use crate::http::client::{Call, Reply, expect_success, parse, send_with_token};
use crate::ti::directory::Registration;
use crate::ti::ops_data::format::status::{Answer, Status};
use crate::ti::ops_data::reporting::intake::{Intake, Refusal};

pub const RECORDS_PATH: &str = "/internal/v1/operating-data/records";
pub const STATUS_PATH: &str = "/internal/v1/operating-data/status";

pub enum Destination {
    Own(Arc<Intake>),
    Registration(Box<Registration>),
}

impl Destination {
    pub async fn hand_in(&self, batch: Bytes) -> Result<(), Refusal> {
        let registration = match self {
            Self::Own(intake) => return intake.accept(&batch, None).await,
            Self::Registration(registration) => registration,
        };
        let reply =
            post(registration, RECORDS_PATH, |call| call.body("application/octet-stream", batch.clone())).await?;
        // Only the intake says 422. Any other refusal may be that of a load balancer, and pass.
        if reply.status() == StatusCode::UNPROCESSABLE_ENTITY {
            let reason = serde_json::from_slice::<serde_json::Value>(reply.body()).unwrap_or_default();
            return Err(Refusal::Invalid(anyhow!("{}", reason["errorMessage"])));
        }
        Ok(expect_success(&reply).map(drop).context("the registration service")?)
    }

    /// `None` if the registration service collects no operating data.
    pub async fn tell(&self, status: &Status) -> anyhow::Result<Option<Answer>> {
        let registration = match self {
            Self::Own(intake) => return Ok(Some(intake.note(status.clone(), None).await?)),
            Self::Registration(registration) => registration,
        };
        let status = serde_json::to_value(status)?;
        let reply = post(registration, STATUS_PATH, |call| call.json(&status)).await?;
        (reply.status() != StatusCode::NOT_FOUND).then(|| parse(&reply).context("the registration service")).transpose()
    }
}

async fn post(registration: &Registration, path: &str, fill: impl Fn(Call) -> Call) -> anyhow::Result<Reply> {
    let Registration { url, token, client } = registration;
    let reply = send_with_token(token, || fill(client.post(&url.join(path)))).await;
    let reply = reply.with_context(|| format!("the registration service at {url}"))?;
    ensure!(reply.status() != StatusCode::UNAUTHORIZED, "{url} rejected the token in --registration-token-file");
    Ok(reply)
}
