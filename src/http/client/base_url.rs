//! The addresses of the services that we call.

use std::fmt;
use std::str::FromStr;

use url::Url;

use super::dial::{ChosenBy, Target};
use std::path::{Path, PathBuf};

/// An http or https URL that paths are appended to.
#[derive(Clone, Debug)]
pub struct BaseUrl {
    url: Url,
    socket: Option<PathBuf>,
}

/// Stands for a Unix socket in URLs. DNS never has this name.
const SOCKET_URL: &str = "http://unix-socket.invalid";

impl BaseUrl {
    /// Also takes `unix:/path`, which needs [`super::dial::Dialer::unix_socket`].
    pub fn or_socket(text: &str) -> Result<Self, &'static str> {
        let Some(path) = text.trim().strip_prefix("unix:") else { return text.parse() };
        let path = PathBuf::from(path.strip_prefix("//").unwrap_or(path));
        if !path.is_absolute() {
            return Err("expected an absolute path, as in unix:/run/synapse/main.sock");
        }
        Ok(Self { socket: Some(path), ..SOCKET_URL.parse()? })
    }

    pub fn socket(&self) -> Option<&Path> {
        self.socket.as_deref()
    }

    pub fn join(&self, path: &str) -> String {
        format!("{}{path}", self.url.as_str().trim_end_matches('/'))
    }

    pub fn has_path(&self) -> bool {
        !self.url.path().trim_matches('/').is_empty()
    }

    pub fn target(&self) -> Target {
        let host = self.url.host_str().unwrap_or_default().to_owned();
        let tls_name = (self.url.scheme() == "https").then(|| host.clone());
        Target { host, port: self.url.port_or_known_default().unwrap_or(443), tls_name, chosen_by: ChosenBy::Operator }
    }
}

impl FromStr for BaseUrl {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let url = web_url(text)?;
        if url.query().is_some() || url.fragment().is_some() {
            return Err("expected a URL without ? or #");
        }
        Ok(Self { url, socket: None })
    }
}

impl fmt::Display for BaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.socket {
            Some(path) => write!(f, "unix:{}", path.display()),
            None => f.write_str(&self.join("")),
        }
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
