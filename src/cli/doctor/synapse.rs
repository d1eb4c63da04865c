//! The settings of `synapse-config`, as far as a running Synapse shows them. No probe changes anything.

use http::Method;
use serde_json::{Value, json};

use super::{Check, Doctor, Good};
use crate::proxy::homeserver::Homeserver;
use crate::proxy::policy::{Profile, room};

const CLIENT: &str = "/_matrix/client/v3";

pub async fn check(doctor: &Doctor<'_>) -> Vec<Check> {
    let Ok(homeserver) = doctor.own_homeserver() else { return Vec::new() };
    if !matches!(homeserver.may_be_dendrite().await, Ok(false)) {
        return Vec::new();
    }
    let probe = Probe(&homeserver);
    let mut lacks = probe.as_anyone(doctor).await;
    if homeserver.has_admin_token() {
        lacks.extend(probe.as_admin(doctor).await);
    }
    let warning = |lack| Check::warning("Synapse", format!("{lack}; see `tim-proxy synapse-config`"));
    let mut checks: Vec<_> = lacks.into_iter().map(warning).collect();
    if checks.is_empty() {
        let seen = if homeserver.has_admin_token() { "it shows" } else { "it shows without an admin token" };
        checks.push(Check::new("Synapse", Ok(Good(format!("the settings that {seen} are right"))), ""));
    }
    if probe.takes_passwords().await {
        let text =
            "a password alone logs in, and A_22936 asks for two factors; see examples/synapse/two-factor-login.yaml";
        checks.push(Check::warning("login", text.into()));
    }
    checks
}

struct Probe<'a>(&'a Homeserver);

impl Probe<'_> {
    async fn ask(&self, method: Method, path: &str) -> (u16, Value) {
        let reply = self.0.call(method, path).json(&json!({})).send().await;
        reply
            .map(|it| (it.status().as_u16(), serde_json::from_slice(it.body()).unwrap_or_default()))
            .unwrap_or_default()
    }

    async fn takes_passwords(&self) -> bool {
        let (_, login) = self.ask(Method::GET, &format!("{CLIENT}/login")).await;
        login["flows"].as_array().is_some_and(|flows| flows.iter().any(|flow| flow["type"] == "m.login.password"))
    }

    async fn as_anyone(&self, doctor: &Doctor<'_>) -> Vec<String> {
        let mut lacks = Vec::new();
        if self.ask(Method::GET, "/_matrix/client/unstable/org.matrix.msc3814.v1/dehydrated_device").await.0 == 404 {
            lacks.push("experimental_features.msc3814_enabled is off".into());
        }
        if self.ask(Method::GET, &format!("{CLIENT}/register/available?username=tim-proxy-doctor")).await.0 == 200 {
            lacks.push("enable_registration is on".into());
        }
        let has_no_policy = |policy: Value| policy["m.minimum_length"].is_null();
        if self.takes_passwords().await && self.0.password_policy().await.is_ok_and(has_no_policy) {
            lacks.push("password_config.policy is not set (A_23611)".into());
        }
        let (_, client) = self.ask(Method::GET, "/.well-known/matrix/client").await;
        if let (Some(theirs), Some(ours)) = (client["m.homeserver"]["base_url"].as_str(), &doctor.flags.public_url)
            && theirs.parse::<url::Url>().ok() != ours.join("/").parse().ok()
        {
            lacks.push("public_baseurl is not --public-url".into());
        }
        lacks
    }

    async fn as_admin(&self, doctor: &Doctor<'_>) -> Vec<String> {
        let (rules, mut lacks) = (&doctor.flags.rules, Vec::new());
        let get = async |path: &str| self.0.client_as_admin(Method::GET, path, None).await.unwrap_or_default();
        let capabilities = get(&format!("{CLIENT}/capabilities")).await;
        if let Some(version) = capabilities["capabilities"]["m.room_versions"]["default"].as_str()
            && !rules.room_version.iter().any(|allowed| allowed == version)
        {
            lacks.push(format!(
                "default_room_version is {}, and not {}",
                version.escape_debug(),
                room::default_version(&rules.room_version)
            ));
        }
        if let Some(limit) = get("/_matrix/media/v3/config").await["m.upload.size"].as_u64()
            && limit != rules.max_upload_size
        {
            lacks.push(format!("max_upload_size is {limit} bytes, and --max-upload-size is {}", rules.max_upload_size));
        }
        if rules.profile() != Profile::Epa && self.finds_nobody().await == Some(true) {
            lacks.push("user_directory.search_all_users is off".into());
        }
        if self.newest_file_needs_token().await == Some(true) {
            lacks.push("enable_authenticated_media was on when the last file was uploaded (A_26263)".into());
        }
        lacks
    }

    /// The admin shares a room with nobody, so only that setting lets it find another user.
    async fn finds_nobody(&self) -> Option<bool> {
        let (admin, page) = (self.0.admin_user().await.ok()?, self.0.accounts(0, 20, "").await.ok()?);
        let other = page.users.iter().find(|user| user.name != admin.as_written() && !user.locked)?;
        // A new Synapse fills its directory in the background.
        (!self.0.is_updating().await).then_some(())?;
        let search = json!({ "search_term": other.name });
        let found =
            self.0.client_as_admin(Method::POST, &format!("{CLIENT}/user_directory/search"), Some(&search)).await;
        Some(found.ok()?["results"].as_array()?.is_empty())
    }

    /// Of the user who has the most.
    async fn newest_file_needs_token(&self) -> Option<bool> {
        let get = async |path: &str| self.0.admin_get::<Value>(path).await.ok().flatten();
        let top = get("/v1/statistics/users/media?limit=1&order_by=media_count&dir=b").await?;
        let user = crate::matrix::path::encode(top["users"][0]["user_id"].as_str()?);
        get(&format!("/v1/users/{user}/media?limit=1&order_by=created_ts&dir=b")).await?["media"][0]["authenticated"]
            .as_bool()
    }
}
