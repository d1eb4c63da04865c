//! Who may use which endpoint.

use http::header::USER_AGENT;
use http::{HeaderMap, StatusCode};

use super::{Verdict, require};
use crate::matrix::endpoint::{Client, Endpoint};
use crate::matrix::error::MatrixError;
use crate::matrix::path::{is_under, query_values};
use crate::matrix::version::MatrixVersion;

/// The version of Matrix that `pro` and `epa` build on.
pub const TI_MESSENGER_VERSION: MatrixVersion = MatrixVersion { major: 1, minor: 11 };

/// Whether `--allow-path` names `path`. The root stands for itself alone, or it would open the admin API.
pub fn is_allowed_path(path: &str, allowed: &[String]) -> bool {
    allowed.iter().any(|prefix| if prefix == "/" { path == "/" } else { is_under(path, prefix) })
}

pub fn known_path(endpoint: Endpoint<'_>, is_allowed_path: bool) -> Verdict {
    let is_known = match endpoint {
        Endpoint::Traversal => false,
        Endpoint::Private => is_allowed_path,
        _ => true,
    };
    require(is_known, MatrixError::unrecognized)
}

/// Whether only a TI-Messenger client has reason to call this endpoint, and can name itself when it does.
pub fn needs_approved_client(endpoint: Endpoint<'_>) -> bool {
    match endpoint {
        Endpoint::Client(client) => !matches!(client, Client::Versions | Client::LegacyDownload { .. }),
        other => other == Endpoint::OwnApi,
    }
}

pub fn client_approved(headers: &HeaderMap, allowed: &[String]) -> Verdict {
    let (mut values, position) = match headers.get_all("x-tim-user-agent").iter() {
        current if current.size_hint().0 > 0 => (current, 0),
        _ => (headers.get_all(USER_AGENT).iter(), 6),
    };
    let only = values.next().filter(|_| values.next().is_none());
    let id = only.and_then(|value| value.as_bytes().split(|byte| *byte == b',').nth(position));
    let is_approved = id.is_some_and(|id| allowed.iter().any(|allowed| allowed.as_bytes() == id.trim_ascii()));
    require(is_approved, || MatrixError::forbidden("This client is not approved"))
}

/// Stage 1 between servers, in both directions.
pub fn party_listed(is_listed: bool) -> Verdict {
    require(is_listed, || MatrixError::forbidden("The other party could not be contacted"))
}

pub fn no_guests(query: &str) -> Verdict {
    require(query_values(query, "kind").all(|kind| kind != "guest"), || {
        MatrixError::forbidden("Guests cannot register")
    })
}

pub fn closed() -> Verdict {
    require(false, MatrixError::unrecognized)
}

pub fn own_domain_listed(is_listed: bool) -> Verdict {
    require(is_listed, || MatrixError::forbidden("This service is not part of the federation"))
}

pub fn media_listed(is_listed: bool) -> Verdict {
    require(is_listed, || MatrixError::forbidden("The media is on a server outside the federation"))
}

pub fn no_directory_for_peers() -> Verdict {
    require(false, || MatrixError::forbidden("The room directory is not available over federation"))
}

pub fn profile_shared_room(shares_room: bool) -> Verdict {
    require(shares_room, || MatrixError::forbidden("A profile is visible only to those who share a room"))
}

pub fn no_user_search() -> Verdict {
    require(false, || MatrixError { status: StatusCode::OK, body: r#"{"results":[],"limited":false}"#.into() })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_client_id_is_read_from_either_header() {
        let approved = |fields: &[(&'static str, &str)]| {
            let headers = fields.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect();
            client_approved(&headers, &["App".into()]).is_ok()
        };
        let older = ("user-agent", "1.0,1.1.1,Messenger-Client,mobil,iOS,18, App,praxis.test");
        assert!(approved(&[("x-tim-user-agent", "App, iOS 18"), ("user-agent", "Mozilla")]) && approved(&[older]));
        assert!(!approved(&[("x-tim-user-agent", "Other"), older]) && !approved(&[("user-agent", "App")]));
        assert!(!approved(&[("x-tim-user-agent", "App"), ("x-tim-user-agent", "Other")]) && !approved(&[]));
    }

    #[test]
    fn the_root_allows_nothing_below_it() {
        let allows = |path| is_allowed_path(path, &["/".into(), "/health".into()]);
        assert!(allows("/") && allows("/health/x"));
        assert!(!allows("/_synapse/admin") && !allows("//_synapse/admin") && !allows("//"));
    }
}
