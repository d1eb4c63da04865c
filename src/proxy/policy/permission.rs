//! A user's permission configuration: whose invites they accept under `pro` and `epa`.

use super::Profile;
use crate::matrix::json::{Object, Unreadable, Value};
use crate::matrix::names::UserId;

const PRO_TYPE: &str = "de.gematik.tim.account.permissionconfig.pro.v1";
const EPA_TYPE: &str = "de.gematik.tim.account.permissionconfig.epa.v1";

pub fn account_data_type(profile: Profile) -> &'static str {
    if profile == Profile::Epa { EPA_TYPE } else { PRO_TYPE }
}

pub fn is_account_data_type(kind: &str) -> bool {
    [PRO_TYPE, EPA_TYPE].contains(&kind)
}

#[derive(Clone, Copy, Debug, PartialEq, clap::ValueEnum)]
pub enum DefaultSetting {
    AllowAll,
    BlockAll,
}

#[derive(Debug)]
pub struct Permissions {
    default: DefaultSetting,
    users: Vec<UserId>,
    servers: Vec<String>,
    insured_persons: bool,
}

impl Permissions {
    pub fn parse(config: &Object<'_>) -> Result<Self, Unreadable> {
        let setting = config.require("defaultSetting")?;
        let default = match setting.string()?.as_str() {
            "allow all" => DefaultSetting::AllowAll,
            "block all" => DefaultSetting::BlockAll,
            _ => return Err(setting.expected("\"allow all\" or \"block all\"")),
        };
        let users = exceptions(config, "userExceptions")?;
        if users.iter().any(|user| !user.starts_with('@')) {
            return Err(Unreadable::Expected("userExceptions", "keyed by user ids"));
        }
        let groups = config.array("groupExceptions")?;
        if !groups.iter().all(|group| names_insured_persons(*group)) {
            return Err(Unreadable::Expected("groupExceptions", "a list of known groups: isInsuredPerson"));
        }
        Ok(Self {
            default,
            users: users.iter().filter_map(|user| UserId::parse(user)).collect(),
            servers: exceptions(config, "serverExceptions")?,
            insured_persons: !groups.is_empty(),
        })
    }

    /// What holds for a user who has stored `config`. One that predates our check on writing and is malformed blocks
    /// everyone, as nobody knows whom it meant to block.
    pub fn stored(config: Option<&str>, fallback: DefaultSetting) -> Self {
        let only = |default| Self { default, users: Vec::new(), servers: Vec::new(), insured_persons: false };
        match config.map(|json| Object::parse(json.as_bytes())) {
            None => only(fallback),
            // Deleted account data reads as an empty object.
            Some(Ok(config)) if config.members("").next().is_none() => only(fallback),
            Some(config) => config.and_then(|config| Self::parse(&config)).unwrap_or(only(DefaultSetting::BlockAll)),
        }
    }

    pub fn allow(&self, inviter: &UserId, inviter_is_insured: bool) -> bool {
        let is_exception = self.users.contains(inviter)
            || self.servers.iter().any(|server| server.eq_ignore_ascii_case(inviter.domain()))
            || (self.insured_persons && inviter_is_insured);
        (self.default == DefaultSetting::AllowAll) != is_exception
    }
}

fn exceptions(config: &Object<'_>, field: &'static str) -> Result<Vec<String>, Unreadable> {
    let Some(exceptions) = config.object(field)? else { return Ok(Vec::new()) };
    let names = exceptions.members(field).map(|(name, value)| value.is_object().then(|| name.into_owned()));
    names.collect::<Option<_>>().ok_or(Unreadable::Expected(field, "an object whose values are objects"))
}

fn names_insured_persons(group: Value<'_>) -> bool {
    let name = group.object().and_then(|group| group.require("groupName")).unwrap_or(group);
    name.is("isInsuredPerson")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn allows(config: &str, insured: bool) -> bool {
        Permissions::stored(Some(config), DefaultSetting::AllowAll).allow(&UserId::parse("@a:x.test").unwrap(), insured)
    }

    #[test]
    fn any_matching_exception_inverts_the_default() {
        for (exceptions, matches) in [
            (r#""userExceptions":{"@a:X.test":{}}"#, true),
            (r#""userExceptions":{"@b:x.test":{}}"#, false),
            (r#""serverExceptions":{"X.test":{}},"userExceptions":{"@a:x.test":{}}"#, true),
            (r#""serverExceptions":{"x.test:8448":{}}"#, false),
            (r#""groupExceptions":["isInsuredPerson"]"#, true),
            (r#""groupExceptions":[{"groupName":"isInsuredPerson"}]"#, true),
        ] {
            assert_eq!(
                allows(&format!(r#"{{"defaultSetting":"block all",{exceptions}}}"#), true),
                matches,
                "{exceptions}"
            );
            assert_eq!(
                allows(&format!(r#"{{"defaultSetting":"allow all",{exceptions}}}"#), true),
                !matches,
                "{exceptions}"
            );
        }
        assert!(allows(r#"{"defaultSetting":"allow all","groupExceptions":["isInsuredPerson"]}"#, false));
    }

    #[test]
    fn a_malformed_configuration_names_its_field_and_blocks_if_stored() {
        for (rest, field) in [
            (r#""allow""#, "defaultSetting"),
            (r#""allow all","userExceptions":["@a:x"]"#, "userExceptions"),
            (r#""allow all","userExceptions":{"a":{}}"#, "userExceptions"),
            (r#""allow all","serverExceptions":{"x":true}"#, "serverExceptions"),
            (r#""allow all","groupExceptions":[{"groupName":"doctors"}]"#, "groupExceptions"),
        ] {
            let config = format!(r#"{{"defaultSetting":{rest}}}"#);
            let error = Permissions::parse(&Object::parse(config.as_bytes()).unwrap()).unwrap_err();
            assert!(error.to_string().contains(field), "{error}");
            assert!(!allows(&config, false));
        }
        assert!(allows("{}", false));
    }
}
