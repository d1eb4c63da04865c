//! The addresses of the services that we call.

use std::fmt;
use std::str::FromStr;

use url::Url;

use super::dial::{ChosenBy, Target};

/// An http or https URL that paths are appended to.
#[derive(Clone, Debug)]
pub struct BaseUrl(Url);

impl BaseUrl {
    pub fn join(&self, path: &str) -> String {
        format!("{self}{path}")
    }

    pub fn has_path(&self) -> bool {
        !self.0.path().trim_matches('/').is_empty()
    }

    pub fn target(&self) -> Target {
        let host = self.0.host_str().unwrap_or_default().to_owned();
        let tls_name = (self.0.scheme() == "https").then(|| host.clone());
        Target { host, port: self.0.port_or_known_default().unwrap_or(443), tls_name, chosen_by: ChosenBy::Operator }
    }
}

impl FromStr for BaseUrl {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let url = web_url(text)?;
        if url.query().is_some() || url.fragment().is_some() {
            return Err("expected a URL without ? or #");
        }
        Ok(Self(url))
    }
}

impl fmt::Display for BaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.as_str().trim_end_matches('/'))
    }
}

pub fn web_url(text: &str) -> Result<Url, &'static str> {
    let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
    let url = url.ok_or("expected a URL that starts with http:// or https://")?;
    if !url.username().is_empty() || url.password().is_some() {
        return Err("expected a URL without a user name or password");
    }
    Ok(url)
}
