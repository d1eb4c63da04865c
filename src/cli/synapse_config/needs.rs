//! Each key that Synapse needs, with its reason, and how it joins the operator's own value.

use std::net::Ipv4Addr;
use std::path::PathBuf;

use serde_json::json;
use serde_yaml_ng::{Mapping, Value};

use super::Flags;
use crate::cli::serve::way_out::FORWARD_CA;
use crate::config::serve::ServeFlags;
use crate::http::client::dial::literal;
use crate::proxy::policy::{Profile, room};

const SHORTEST_PASSWORD: u64 = 12;

pub struct Need {
    pub key: &'static str,
    pub value: Value,
    pub reason: String,
    pub is_comment: bool,
}

pub struct Needs {
    pub all: Vec<Need>,
    pub forward_ca: PathBuf,
}

struct Builder<'a> {
    own: &'a Mapping,
    all: Vec<Need>,
}

impl Builder<'_> {
    /// The operator's sub-keys stay where we have none. Anything else is replaced.
    fn set(&mut self, key: &'static str, value: serde_json::Value, reason: &str) -> &mut Need {
        let value = over(self.own(key), serde_yaml_ng::to_value(value).unwrap_or_default());
        self.all.push_mut(Need { key, value, reason: reason.into(), is_comment: false })
    }

    /// The operator's entries stay, and come first. One that `is_same` as ours is joined with it.
    fn add(&mut self, key: &'static str, entry: serde_json::Value, is_same: impl Fn(&Value) -> bool, reason: &str) {
        let (mut entries, entry) = (self.entries(key), serde_yaml_ng::to_value(entry).unwrap_or_default());
        match entries.iter_mut().find(|own| is_same(own)) {
            Some(own) => *own = over(own.clone(), entry),
            None => entries.push(entry),
        }
        self.set(key, json!(null), reason).value = entries.into();
    }

    /// A list with the operator's entries, and none of ours.
    fn keep(&mut self, key: &'static str, reason: &str) {
        self.set(key, json!(null), reason).value = self.entries(key).into();
    }

    fn own(&self, key: &str) -> Value {
        self.own.get(key).cloned().unwrap_or_default()
    }

    fn entries(&self, key: &str) -> Vec<Value> {
        self.own(key).as_sequence().cloned().unwrap_or_default()
    }
}

fn over(own: Value, ours: Value) -> Value {
    let (Value::Mapping(mut own), Some(ours)) = (own, ours.as_mapping()) else { return ours };
    for (key, value) in ours {
        own.insert(key.clone(), over(own.get(key).cloned().unwrap_or_default(), value.clone()));
    }
    own.into()
}

pub fn of(flags: &Flags, own: &Mapping) -> anyhow::Result<Needs> {
    let (serve, mut needs) = (&flags.serve, Builder { own, all: Vec::new() });
    let created = || serve.storage.data_dir.join(format!("{FORWARD_CA}.crt"));
    let forward_ca = std::path::absolute(serve.forward.forward_ca_cert.clone().unwrap_or_else(created))?;
    way_in(&mut needs, serve);
    way_out(&mut needs, serve, &forward_ca.display().to_string());
    approval(&mut needs, serve);
    accounts(&mut needs, flags)?;

    let days = format!("{}d", flags.media_retention_days.unwrap_or(183));
    let reason = "A_22811. The proxy cannot tie a file in an encrypted room to that room. With this, Synapse deletes every \
        file that nobody has fetched for so long, in busy rooms too. --media-retention-days switches it on.";
    let lifetimes = json!({ "local_media_lifetime": days, "remote_media_lifetime": days });
    needs.set("media_retention", lifetimes, reason).is_comment = flags.media_retention_days.is_none();
    let reason =
        "A_22813. Synapse's usual log names users and rooms. Copy examples/synapse/quiet-log.yaml, and name it:";
    needs.set("log_config", json!("/etc/matrix-synapse/quiet-log.yaml"), reason).is_comment = true;
    Ok(Needs { all: needs.all, forward_ca })
}

fn way_in(needs: &mut Builder<'_>, serve: &ServeFlags) {
    let target = serve.homeserver.target();
    let (place, at) = match serve.homeserver.socket() {
        Some(path) => ("path", json!(path)),
        None => ("port", json!(target.port)),
    };
    let is_same = |own: &Value| serde_json::to_value(&own[place]).is_ok_and(|own| own == at);
    let own = needs.entries("listeners").into_iter().find(is_same).unwrap_or_default();
    let mut listener = json!({ "type": "http", place: at, "x_forwarded": true });
    if place == "port" {
        listener["tls"] = target.tls_name.is_some().into();
        if own["bind_addresses"].is_null() && own["bind_address"].is_null() {
            // Where a name leads, we cannot know.
            let named = if target.host == "localhost" { Ipv4Addr::LOCALHOST } else { Ipv4Addr::UNSPECIFIED };
            listener["bind_addresses"] = json!([literal(&target.host).unwrap_or(named.into())]);
        }
    }
    let mut resources: Vec<serde_json::Value> = serde_yaml_ng::from_value(own["resources"].clone()).unwrap_or_default();
    let is_served = |name: &&str| {
        resources.iter().any(|it| it["names"].as_array().is_some_and(|names| names.contains(&json!(name))))
    };
    let missing: Vec<_> = ["client", "federation"].into_iter().filter(|name| !is_served(name)).collect();
    resources.extend((!missing.is_empty()).then(|| json!({ "names": missing })));
    listener["resources"] = resources.into();
    let reason = "The proxy's --homeserver. Nothing else may be able to reach a listener (ML-132863). Without x_forwarded, \
        all clients would share the proxy's address, and so one rate limit.";
    needs.add("listeners", listener, is_same, reason);
    if let Some(url) = &serve.public_url {
        needs.set("public_baseurl", json!(url.join("/")), "The proxy's --public-url.");
    }
    needs.set("max_upload_size", json!(serve.rules.max_upload_size), "The proxy's --max-upload-size, in bytes.");
}

fn way_out(needs: &mut Builder<'_>, serve: &ServeFlags, forward_ca: &str) {
    let mut address = serve.forward.forward_listen;
    if address.ip().is_unspecified() {
        tracing::warn!(
            "--forward-listen names no address, so correct https_proxy and http_proxy if Synapse is elsewhere"
        );
        address.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    let url = json!(format!("http://{address}"));
    needs.set(
        "https_proxy",
        url.clone(),
        "The way out: the proxy's --forward-listen. Let a firewall close every other.",
    );
    needs.set("http_proxy", url, "The same for plain HTTP.");
    needs.keep("no_proxy_hosts", "Every request passes the proxy, but for the hosts that you name here.");
    let reason = "The proxy answers for each peer with a certificate from this CA, and verifies the real peer itself.";
    needs.add("federation_custom_ca_list", json!(forward_ca), |own| own == forward_ca, reason);
    let reason = "Keys come from each peer itself. The default, matrix.org, is outside the federation.";
    needs.set("trusted_key_servers", json!([]), reason);
}

fn approval(needs: &mut Builder<'_>, serve: &ServeFlags) {
    let version = room::default_version(&serve.rules.room_version);
    needs.set(
        "default_room_version",
        json!(version),
        "Synapse's own default is newer than TI-Messenger clients must know.",
    );
    let reason = "Keys for a user who is logged out wait in a dehydrated device, as gematik's test suite expects.";
    needs.set("experimental_features", json!({ "msc3814_enabled": true }), reason);
    let reason = "A_26263. Older clients download without a token. So anyone who knows a file's random id can fetch it, \
        also from outside the federation. Only end-to-end encryption then protects its content.";
    needs.set("enable_authenticated_media", json!(false), reason);
    if serve.rules.profile() != Profile::Epa {
        let reason = "ML-123896. All users of an organisation find each other.";
        needs.set("user_directory", json!({ "enabled": true, "search_all_users": true }), reason);
        let reason =
            "Users may list a public room in the directory, which Synapse denies by default. The first match counts.";
        let is_catch_all =
            |own: &Value| own.as_mapping().is_some_and(|rule| rule.len() == 1) && own["action"] == "allow";
        needs.add("room_list_publication_rules", json!({ "action": "allow" }), is_catch_all, reason);
    }
    if !needs.entries("app_service_config_files").is_empty() {
        tracing::warn!("your application services are kept; none of them may bridge to another protocol");
    }
    needs.keep("app_service_config_files", "No bridges to other protocols (Dienst 3.4).");
}

fn accounts(needs: &mut Builder<'_>, flags: &Flags) -> anyhow::Result<()> {
    needs.set("enable_registration", json!(false), "The organisation decides who gets an account (FD 3.2).");
    needs.set("allow_guest_access", json!(false), "Nor are there guests.");
    let shortest =
        needs.own("password_config")["policy"]["minimum_length"].as_u64().unwrap_or(0).max(SHORTEST_PASSWORD);
    let policy = json!({ "policy": {
        "enabled": true, "minimum_length": shortest,
        "require_digit": true, "require_lowercase": true, "require_uppercase": true, "require_symbol": true,
    }});
    let reason = match flags.merge.is_empty() {
        true => {
            "A_23611. This would drop your pepper and lock everyone out, so add it to your own file, or use --merge:"
        }
        false => {
            "A_23611. A password alone is not the two factors of A_22936: see examples/synapse/two-factor-login.yaml."
        }
    };
    needs.set("password_config", policy, reason).is_comment = flags.merge.is_empty();
    if let Some(provider) = crate::cli::serve::login::synapse_provider(&flags.serve)? {
        let reason = "A_25488. The proxy logs insured persons in at their insurer. Synapse reaches its token endpoint through \
            the forward listener, so the proxy must be up when Synapse starts. The user id is the insurance number (A_25706).";
        needs.add(
            "oidc_providers",
            provider.clone(),
            |own| own["idp_id"].as_str() == provider["idp_id"].as_str(),
            reason,
        );
        needs.set(
            "sso",
            json!({ "update_profile_information": true }),
            "A_25707. The display name follows each login.",
        );
    }
    Ok(())
}
