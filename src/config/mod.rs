//! Settings: the groups of flags that subcommands share. They are plain data, and `cli` builds from them.

pub mod discovery;
pub mod layers;
pub mod list;
pub mod listening;
pub mod login;
pub mod network;
pub mod onboarding;
pub mod ops_data;
pub mod org_admin;
pub mod push;
pub mod registration;
pub mod rules;
pub mod serve;
pub mod storage;
pub mod telemetry;
pub mod trust;
pub mod values;

/// The context of an error that a setting is to blame for. Such an error exits 2.
#[derive(Debug, thiserror::Error)]
#[error("--{0}")]
pub struct Setting(pub &'static str);

impl Setting {
    pub fn error(self, problem: impl Into<String>) -> anyhow::Error {
        anyhow::Error::msg(problem.into()).context(self)
    }

    /// For a flag that another one makes necessary.
    pub fn require<'a, T>(self, value: &'a Option<T>, with: &str) -> anyhow::Result<&'a T> {
        value.as_ref().ok_or_else(|| self.error(format!("it is needed with {with}")))
    }
}

/// The known name that `typed` was most likely meant to be.
fn nearest<'a>(typed: &str, known: impl IntoIterator<Item = &'a str>) -> &'a str {
    let likeness = |name: &str| strsim::jaro_winkler(name, &typed.to_lowercase());
    known.into_iter().max_by(|one, other| likeness(one).total_cmp(&likeness(other))).unwrap_or_default()
}
