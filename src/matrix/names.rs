//! Server names and user ids. Both hold their domain in lower case, so equality ignores ASCII case.

use std::cmp::Ordering;
use std::fmt;
use std::net::Ipv6Addr;
use std::str::FromStr;

const MAX_LENGTH: usize = 255;

/// A host with an optional port.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ServerName(Box<str>);

impl ServerName {
    pub fn parse(text: &str) -> Option<Self> {
        split_server_name(text).map(|_| Self(text.to_ascii_lowercase().into()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// An IPv6 literal keeps its brackets.
    pub fn host(&self) -> &str {
        split_server_name(&self.0).map_or(&self.0, |(host, _)| host)
    }

    pub fn port(&self) -> Option<u16> {
        split_server_name(&self.0)?.1
    }

    pub fn is(&self, other: &str) -> bool {
        self.0.eq_ignore_ascii_case(other)
    }

    /// Whether this names `host` at `port`. Without a port of its own it stands for any, as SRV records choose one.
    pub fn covers(&self, host: &str, port: u16) -> bool {
        self.host().eq_ignore_ascii_case(host) && self.port().is_none_or(|own| own == port)
    }
}

impl FromStr for ServerName {
    type Err = &'static str;

    /// For settings, where a trailing slash or surrounding space is a harmless slip.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::parse(text.trim().trim_end_matches('/'))
            .ok_or("expected a host name with an optional port, such as praxis.example, without https:// or a path")
    }
}

impl fmt::Display for ServerName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// Host and port, if `text` follows the grammar of a server name.
pub fn split_server_name(text: &str) -> Option<(&str, Option<u16>)> {
    let (host, rest) = if let Some(literal) = text.strip_prefix('[') {
        let (address, _) = literal.split_once(']')?;
        address.parse::<Ipv6Addr>().ok()?;
        text.split_at_checked(address.len() + 2)?
    } else {
        let in_host = |byte: &u8| byte.is_ascii_alphanumeric() || matches!(byte, b'.' | b'-');
        text.split_at_checked(text.bytes().take_while(in_host).count())?
    };
    if host.is_empty() || host.len() > MAX_LENGTH {
        return None;
    }
    if rest.is_empty() {
        return Some((host, None));
    }
    let port = rest.strip_prefix(':').filter(|port| port.len() <= 5 && port.bytes().all(|b| b.is_ascii_digit()))?;
    Some((host, Some(port.parse().ok()?)))
}

/// `@localpart:server`. It has no `Display` and a blank `Debug`, which keeps it out of logs.
#[derive(Clone)]
pub struct UserId {
    folded: Box<str>,
    with_capitals: Option<Box<str>>,
}

impl UserId {
    /// Takes historical localparts too. Like the homeservers, it splits at the first colon.
    pub fn parse(text: &str) -> Option<Self> {
        let (localpart, server) = text.strip_prefix('@')?.split_once(':')?;
        split_server_name(server)?;
        let sound = text.len() <= MAX_LENGTH && !localpart.is_empty() && !localpart.contains(char::is_control);
        sound.then(|| {
            let folded = format!("@{localpart}:{}", server.to_ascii_lowercase());
            Self { with_capitals: (folded != text).then(|| text.into()), folded: folded.into() }
        })
    }

    pub fn as_str(&self) -> &str {
        &self.folded
    }

    /// For calls to the homeserver, which compares domains to the letter.
    pub fn as_written(&self) -> &str {
        self.with_capitals.as_deref().unwrap_or(&self.folded)
    }

    pub fn localpart(&self) -> &str {
        self.folded.split_once(':').map_or("", |(name, _)| &name[1..])
    }

    pub fn domain(&self) -> &str {
        self.folded.split_once(':').map_or("", |(_, domain)| domain)
    }
}

impl PartialEq for UserId {
    fn eq(&self, other: &Self) -> bool {
        self.folded == other.folded
    }
}

impl Eq for UserId {}

impl PartialOrd for UserId {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for UserId {
    fn cmp(&self, other: &Self) -> Ordering {
        self.folded.cmp(&other.folded)
    }
}

impl fmt::Debug for UserId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("UserId(..)")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn server_names_follow_the_grammar() {
        assert_eq!(split_server_name("a.test"), Some(("a.test", None)));
        assert_eq!(split_server_name("a.test:8448"), Some(("a.test", Some(8448))));
        assert_eq!(split_server_name("[::1]:1"), Some(("[::1]", Some(1))));
        for bad in ["", ":1", "a:", "a:+1", "a:70000", "a:1:2", "a b", "a/b", "a@b", "[x]", "[::1]x", "ä.test", "a\n"]
        {
            assert_eq!(split_server_name(bad), None, "{bad:?}");
        }
    }

    #[test]
    fn a_user_id_splits_at_the_first_colon_and_folds_its_domain() {
        let user = UserId::parse("@Bob:Klinik.TEST:8448").unwrap();
        assert_eq!((user.as_str(), user.domain()), ("@Bob:klinik.test:8448", "klinik.test:8448"));
        assert_eq!(user.as_written(), "@Bob:Klinik.TEST:8448");
        assert_eq!(Some(user), UserId::parse("@Bob:klinik.test:8448"));
        for bad in ["bob:a.test", "@bob", "@:a.test", "@e:outside.test:klinik.test", "@e\0:a.test"] {
            assert!(UserId::parse(bad).is_none(), "{bad:?}");
        }
    }
}
