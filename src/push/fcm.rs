//! Firebase Cloud Messaging, HTTP v1.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow};
use http::StatusCode;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::sync::Mutex;
use tokio::time::Instant;

use super::app::{Failure, Wakeup, json_of};
use crate::clock::{HOUR, MINUTE, Timestamp};
use crate::files;
use crate::http::client::{BaseUrl, Client, parse, web_url};
use crate::matrix::path::encode;
use crate::ti::jose::jws::{self, RsaKey};

const SCOPE: &str = "https://www.googleapis.com/auth/firebase.messaging";
/// Wake-ups that wait together share one failed login.
const AFTER_A_FAILURE: Duration = Duration::from_millis(500);

#[derive(Deserialize)]
struct Account {
    project_id: String,
    client_email: String,
    private_key: String,
    private_key_id: Option<String>,
    token_uri: String,
}

enum Login {
    None,
    Valid { token: Arc<str>, renew_at: Timestamp },
    Failed { at: Instant, cause: String },
}

pub struct Fcm {
    account: Account,
    key: RsaKey,
    url: String,
    login: Mutex<Login>,
}

impl Fcm {
    pub fn read(file: &Path, base: &BaseUrl) -> anyhow::Result<Self> {
        let expected = || {
            format!(
                "{} is not a service account's JSON, with project_id, client_email, private_key and token_uri",
                file.display()
            )
        };
        let account: Account = serde_json::from_str(&files::read_text(file)?).ok().with_context(expected)?;
        web_url(&account.token_uri).map_err(|flaw| anyhow!("token_uri: {flaw}"))?;
        Ok(Self {
            key: jws::rsa_key_from_pem(account.private_key.as_bytes()).context("private_key")?,
            url: base.join(&format!("/v1/projects/{}/messages:send", encode(&account.project_id))),
            account,
            login: Mutex::new(Login::None),
        })
    }

    pub async fn send(&self, client: &Client, wakeup: &Wakeup, now: Timestamp) -> Result<(), Failure> {
        let (priority, prio) = if wakeup.is_urgent { ("HIGH", "high") } else { ("NORMAL", "low") };
        let message = json!({ "message": { "token": wakeup.pushkey, "android": { "priority": priority }, "data": { "prio": prio } } });
        let post = |token: &str| client.post(&self.url).bearer(token).json(&message).send();
        let token = self.token(client, None, now).await?;
        let mut reply = post(&token).await?;
        if reply.status() == StatusCode::UNAUTHORIZED {
            reply = post(&self.token(client, Some(&token), now).await?).await?;
        }
        if reply.status().is_success() {
            return Ok(());
        }
        let error = json_of(&reply)["error"].take();
        let details = || error["details"].as_array().into_iter().flatten();
        let code =
            details().map(|detail| &detail["errorCode"]).find(|code| code.is_string()).unwrap_or(&error["status"]);
        let mut faulty_fields = details().flat_map(|detail| detail["fieldViolations"].as_array()).flatten();
        let blames_token = faulty_fields.any(|fault| fault["field"] == "message.token")
            || error["message"].as_str().is_some_and(|text| text.contains("not a valid FCM registration token"));
        // A bare 404 or SENDER_ID_MISMATCH may mean that our project is the wrong one.
        Err(if code == "UNREGISTERED" || (code == "INVALID_ARGUMENT" && blames_token) {
            Failure::Dead
        } else {
            Failure::of(&reply, code)
        })
    }

    async fn token(&self, client: &Client, rejected: Option<&str>, now: Timestamp) -> anyhow::Result<Arc<str>> {
        let mut login = self.login.lock().await;
        match &*login {
            Login::Valid { token, renew_at } if now < *renew_at && Some(&**token) != rejected => {
                return Ok(token.clone());
            }
            Login::Failed { at, cause } if at.elapsed() < AFTER_A_FAILURE => anyhow::bail!("{cause}"),
            _ => {}
        }
        let outcome = self.log_in(client, now).await.context("the service account's login");
        *login = match &outcome {
            Ok((token, renew_at)) => Login::Valid { token: token.clone(), renew_at: *renew_at },
            Err(error) => Login::Failed { at: Instant::now(), cause: format!("{error:#}") },
        };
        Ok(outcome?.0)
    }

    async fn log_in(&self, client: &Client, now: Timestamp) -> anyhow::Result<(Arc<str>, Timestamp)> {
        let Account { client_email, token_uri, private_key_id, .. } = &self.account;
        let claims = json!({ "iss": client_email, "scope": SCOPE, "aud": token_uri, "iat": now.seconds(), "exp": now.plus(HOUR).seconds() });
        let header = [("typ", "JWT")].into_iter().chain(private_key_id.as_deref().map(|id| ("kid", id))).collect();
        let assertion = jws::sign(&self.key, header, claims.to_string().as_bytes())?;
        let form = [("grant_type", "urn:ietf:params:oauth:grant-type:jwt-bearer"), ("assertion", &assertion)];
        let grant: Value = parse(&client.post(token_uri).form(&form).send().await?)?;
        let lifetime = grant["expires_in"].as_u64().map_or(HOUR, Duration::from_secs);
        let token = grant["access_token"].as_str().context("the answer has no access_token")?;
        Ok((token.into(), now.plus(lifetime - (MINUTE * 5).min(lifetime / 2))))
    }
}
