//! The one classifier: method and path in, endpoint out, without allocating.
//!
//! The routes come from Synapse's and Dendrite's routers. What gets inspected is matched loosely (any prefix, case,
//! encoding or tail); what gets exempted is matched to the letter.

use http::Method;

use super::path::{Segment, has_dot_segment, has_empty_room_id, has_unclear_slash, is_under, segments};

pub const USER_INFO: &str = "/_matrix/federation/v1/openid/userinfo";
pub const SERVER_VERSION: &str = "/_matrix/federation/v1/version";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Endpoint<'a> {
    /// Has a dot segment, or segments that the homeservers would split differently.
    Traversal,
    /// Outside the public part of a homeserver.
    Private,
    WellKnown,
    /// A page that a browser opens by itself, such as a step of single sign-on.
    Browser,
    /// Server-server, but unsigned by design: keys, version and OpenID user info.
    Unsigned,
    /// The contact management and information APIs.
    OwnApi,
    /// The Org-Admin's API.
    OrgAdmin,
    /// The steps of the insured persons' login that we serve.
    Login,
    Client(Client<'a>),
    Federation(Federation<'a>),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Client<'a> {
    Invite,
    CreateRoom,
    Upgrade {
        room: Segment<'a>,
    },
    /// Joining, leaving, kicking and banning, which can all redeem a third-party invite.
    Membership,
    /// A state event if it has a state key.
    Event {
        room: Segment<'a>,
        kind: Segment<'a>,
        state_key: Option<Segment<'a>>,
    },
    Redact {
        room: Segment<'a>,
        event: Segment<'a>,
    },
    Profile {
        user: Segment<'a>,
    },
    RoomDirectory,
    /// Reading whether a room is in the directory.
    RoomListing,
    PublishRoom {
        room: Segment<'a>,
    },
    UserSearch,
    Presence,
    AccountData {
        kind: Segment<'a>,
    },
    Register,
    Login,
    LoginToken,
    UrlPreview,
    Versions,
    Download {
        server: Segment<'a>,
    },
    /// The unauthenticated media API, which peers and `<img>` tags use too.
    LegacyDownload {
        server: Segment<'a>,
    },
    Upload {
        server: Option<Segment<'a>>,
    },
    Sync,
    /// The long poll that came before `/sync`.
    EventStream,
    OpenIdToken,
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Federation<'a> {
    /// `v1`: the body is the event.
    BareInvite,
    /// `v2` and later wrap the event. In Dendrite's `v3`, `last` is the invitee and not an event id.
    Invite {
        last: Segment<'a>,
    },
    ThirdPartyInvite,
    Transaction,
    /// A peer's user joins or leaves.
    Membership,
    RoomDirectory,
    Profile,
    Other,
}

#[derive(Clone, Copy)]
enum On {
    Read,
    Write,
    Any,
}

/// The first segments after the version prefix, padded with empty ones.
type Head<'a> = [Segment<'a>; 5];
type ClientRoute = (On, &'static [&'static str], for<'a> fn(Head<'a>) -> Client<'a>);
type FederationRoute = (On, &'static [&'static str], for<'a> fn(Head<'a>) -> Federation<'a>);

const CLIENT: &[ClientRoute] = &[
    (On::Any, &["sync"], |_| Client::Sync),
    (On::Write, &["rooms", "*", "invite"], |_| Client::Invite),
    (On::Write, &["rooms", "*", "state"], |s| Client::Event { room: s[1], kind: s[3], state_key: Some(s[4]) }),
    (On::Write, &["rooms", "*", "send"], |s| Client::Event { room: s[1], kind: s[3], state_key: None }),
    (On::Write, &["rooms", "*", "redact"], |s| Client::Redact { room: s[1], event: s[3] }),
    (On::Write, &["rooms", "*", "upgrade"], |s| Client::Upgrade { room: s[1] }),
    (On::Write, &["rooms", "*", "join"], |_| Client::Membership),
    (On::Write, &["rooms", "*", "leave"], |_| Client::Membership),
    (On::Write, &["rooms", "*", "kick"], |_| Client::Membership),
    (On::Write, &["rooms", "*", "ban"], |_| Client::Membership),
    (On::Write, &["rooms", "*", "unban"], |_| Client::Membership),
    (On::Write, &["join"], |_| Client::Membership),
    (On::Write, &["createRoom"], |_| Client::CreateRoom),
    (On::Read, &["profile"], |s| Client::Profile { user: s[1] }),
    (On::Any, &["publicRooms"], |_| Client::RoomDirectory),
    (On::Write, &["directory", "list", "appservice"], |s| Client::PublishRoom { room: s[4] }),
    (On::Write, &["directory", "list"], |s| Client::PublishRoom { room: s[3] }),
    (On::Read, &["directory", "list"], |_| Client::RoomListing),
    (On::Any, &["user_directory"], |_| Client::UserSearch),
    (On::Write, &["presence"], |_| Client::Presence),
    (On::Write, &["user", "*", "account_data"], |s| Client::AccountData { kind: s[3] }),
    (On::Write, &["user", "*", "openid"], |_| Client::OpenIdToken),
    (On::Read, &["events"], |_| Client::EventStream),
    (On::Write, &["register"], |_| Client::Register),
    (On::Any, &["login", "get_token"], |_| Client::LoginToken),
    (On::Any, &["login", "token"], |_| Client::LoginToken),
    (On::Write, &["login"], |_| Client::Login),
    (On::Any, &["media", "download"], |s| Client::Download { server: s[2] }),
    (On::Any, &["media", "thumbnail"], |s| Client::Download { server: s[2] }),
    (On::Any, &["media", "preview_url"], |_| Client::UrlPreview),
    (On::Any, &["media", "upload"], |s| upload(s[2])),
];

const MEDIA: &[ClientRoute] = &[
    (On::Any, &["download"], |s| Client::LegacyDownload { server: s[1] }),
    (On::Any, &["thumbnail"], |s| Client::LegacyDownload { server: s[1] }),
    (On::Any, &["preview_url"], |_| Client::UrlPreview),
    (On::Any, &["upload"], |s| upload(s[1])),
];

const FEDERATION: &[FederationRoute] = &[
    (On::Write, &["send"], |_| Federation::Transaction),
    (On::Write, &["invite"], |s| Federation::Invite { last: s[2] }),
    (On::Write, &["send_join"], |_| Federation::Membership),
    (On::Write, &["send_leave"], |_| Federation::Membership),
    (On::Any, &["exchange_third_party_invite"], |_| Federation::ThirdPartyInvite),
    (On::Any, &["3pid"], |_| Federation::ThirdPartyInvite),
    (On::Any, &["publicRooms"], |_| Federation::RoomDirectory),
    (On::Any, &["query", "profile"], |_| Federation::Profile),
];

fn upload(server: Segment<'_>) -> Client<'_> {
    Client::Upload { server: Some(server).filter(|server| !server.0.is_empty()) }
}

pub fn classify<'a>(method: &Method, path: &'a str) -> Endpoint<'a> {
    if has_dot_segment(path) || has_unclear_slash(path) {
        return Endpoint::Traversal;
    }
    let Some(below) = path.strip_prefix("/_matrix/") else {
        return if path.starts_with("/.well-known/") {
            Endpoint::WellKnown
        } else if path.starts_with("/_synapse/client/") {
            Endpoint::Browser
        } else if is_under(path, "/tim-contact-mgmt") || is_under(path, "/tim-information") {
            Endpoint::OwnApi
        } else if is_under(path, "/tim-admin") {
            Endpoint::OrgAdmin
        } else if is_under(path, "/tim-login") {
            Endpoint::Login
        } else {
            Endpoint::Private
        };
    };
    let writes = !matches!(*method, Method::GET | Method::HEAD | Method::OPTIONS);
    let mut rest = segments(below);
    let api = rest.next().unwrap_or_default();
    if api.resembles("client") {
        if writes && has_empty_room_id(below) {
            return Endpoint::Traversal;
        }
        match route(CLIENT, writes, rest.clone()) {
            Some(client) => Endpoint::Client(client),
            None if rest.next().is_some_and(|first| first.resembles("versions")) => Endpoint::Client(Client::Versions),
            None if is_browser_step(below) => Endpoint::Browser,
            None => Endpoint::Client(Client::Other),
        }
    } else if api.resembles("federation") {
        if matches!(path, SERVER_VERSION | USER_INFO) {
            return Endpoint::Unsigned;
        }
        Endpoint::Federation(match route(FEDERATION, writes, rest.clone()) {
            Some(Federation::Invite { .. }) if rest.next().is_some_and(|v| v.resembles("v1")) => Federation::BareInvite,
            found => found.unwrap_or(Federation::Other),
        })
    } else if api.resembles("media") {
        Endpoint::Client(route(MEDIA, writes, rest).unwrap_or(Client::Other))
    } else if below.starts_with("key/") {
        Endpoint::Unsigned
    } else if ["static", "consent", "saml2"].iter().any(|page| is_under(below, page)) {
        Endpoint::Browser
    } else {
        Endpoint::Client(Client::Other)
    }
}

/// After a release such as `v3` the route starts at once, or after a namespace. Any other prefix may be of any
/// length, so there the route is looked for at every segment.
fn route<'a, T>(
    routes: &[(On, &[&str], impl Fn(Head<'a>) -> T)],
    writes: bool,
    mut rest: impl Iterator<Item = Segment<'a>>,
) -> Option<T> {
    let mut head: Head<'a> = std::array::from_fn(|_| rest.next().unwrap_or_default());
    let released = matches!(head[0].0.as_bytes(), [b'v' | b'r', b'0'..=b'9']);
    let mut in_version = released;
    while !head[0].0.is_empty() {
        if !std::mem::take(&mut in_version) {
            let found = routes.iter().find(|(on, pattern, _)| {
                matches!((on, writes), (On::Any, _) | (On::Read, false) | (On::Write, true))
                    && pattern.iter().zip(head).all(|(&word, segment)| word == "*" || segment.resembles(word))
            });
            if let Some((_, _, build)) = found {
                return Some(build(head));
            }
            if released && !head[0].0.contains('.') {
                return None;
            }
        }
        head = [head[1], head[2], head[3], head[4], rest.next().unwrap_or_default()];
    }
    None
}

/// Redirects of single sign-on, fallback pages for authentication, and links from e-mails.
fn is_browser_step(below_matrix: &str) -> bool {
    let prefixes = ["client/v3/", "client/r0/", "client/unstable/", "client/api/v1/"];
    let Some(rest) = prefixes.iter().find_map(|prefix| below_matrix.strip_prefix(prefix)) else {
        return false;
    };
    ["login/sso", "login/cas", "account_validity/renew"].iter().any(|step| is_under(rest, step))
        || (rest.starts_with("auth/") && rest.ends_with("/fallback/web"))
        || matches!(rest, "registration/email/submit_token" | "add_threepid/email/submit_token" | "pushers/remove")
}

/// Whether a browser's step begins a single sign-on, or is one at which the homeserver creates the account.
pub fn is_sign_on_step(path: &str) -> bool {
    let steps = ["sso", "cas", "callback", "authn_response", "sso_register"];
    segments(path).any(|segment| steps.iter().any(|step| segment.resembles(step)))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(request: &str) -> Endpoint<'_> {
        let (method, path) = request.split_once(' ').unwrap();
        classify(&method.parse().unwrap(), path)
    }

    #[test]
    fn an_invite_is_found_under_any_prefix_method_or_encoding() {
        for prefix in
            ["v3", "r0", "v1", "api/v1", "unstable", "v12", "unstable/org.example.msc1", "v3/org.x", "a/b/c/d/e/f"]
        {
            for tail in ["rooms/!r/invite", "rooms/!r/invite/txn", "rooms/!r/invite/", "/rooms/!r//%69nvite"] {
                for method in ["POST", "PUT", "post"] {
                    let request = format!("{method} /_matrix/client/{prefix}/{tail}");
                    assert_eq!(of(&request), Endpoint::Client(Client::Invite), "{request}");
                }
            }
        }
    }

    #[test]
    fn a_write_to_an_empty_room_id_is_refused() {
        for tail in ["invite", "join", "join/send", "state/m.room.member/@a:b"] {
            assert_eq!(of(&format!("PUT /_matrix/client/v3/rooms//{tail}")), Endpoint::Traversal, "{tail}");
        }
        for room in ["!r", "%21r"] {
            assert_eq!(of(&format!("PUT /_matrix/client/v3/rooms//{room}/invite")), Endpoint::Client(Client::Invite));
        }
    }

    #[test]
    fn parameters_that_look_like_routes_are_not_routes() {
        for request in [
            "PUT /_matrix/client/v3/devices/createRoom",
            "PUT /_matrix/client/v3/sendToDevice/rooms/invite",
            "GET /_matrix/client/v3/rooms/!r/state/m.room.member/@a:b",
            "PUT /_matrix/client/v3/pushrules/global/override/register",
        ] {
            assert_eq!(of(request), Endpoint::Client(Client::Other), "{request}");
        }
    }

    #[test]
    fn exemptions_match_to_the_letter() {
        assert_eq!(of("GET /_matrix/federation/v1/openid/userinfo"), Endpoint::Unsigned);
        assert_eq!(of("GET /_matrix/client/v3/login/sso/redirect/idp"), Endpoint::Browser);
        assert_eq!(of("GET /_matrix/client/unstable/pushers/remove"), Endpoint::Browser);
        for path in
            ["federation/v1/version/x", "federation/v1/event/version", "%66ederation/v1/version", "/federation/v1/x"]
        {
            assert_eq!(of(&format!("GET /_matrix/{path}")), Endpoint::Federation(Federation::Other), "{path}");
        }
        assert_eq!(of("GET /_matrix/client/v3/rooms/login/sso"), Endpoint::Client(Client::Other));
    }

    #[test]
    fn federation_invites_differ_by_version() {
        assert_eq!(of("PUT /_matrix/federation/v1/invite/!r/$e"), Endpoint::Federation(Federation::BareInvite));
        let last = Segment("@b:c");
        assert_eq!(of("PUT /_matrix/federation/v3/invite/!r/@b:c"), Endpoint::Federation(Federation::Invite { last }));
        assert_eq!(of("PUT /_matrix/federation/v1/send/"), Endpoint::Federation(Federation::Transaction));
    }

    #[test]
    fn the_rest_of_a_homeserver_is_private() {
        for path in
            ["/", "/_synapse/admin/v1/x", "/_synapse/clientx", "/_dendrite/admin", "//_matrix/client", "/_matrix"]
        {
            assert_eq!(of(&format!("GET {path}")), Endpoint::Private, "{path}");
        }
        assert_eq!(of("GET /_matrix/client/%2e%2e/x"), Endpoint::Traversal);
    }

    #[test]
    fn an_encoded_slash_is_refused_where_go_would_decode_it() {
        assert_eq!(of("PUT /_matrix/federation%2Fv2%2Finvite%2F!r|:x%2F$e"), Endpoint::Traversal);
        for request in ["GET /_matrix/client/v3/rooms/!r:x/event/$a%2Fb+c", "GET /_matrix/client/v3/devices/a|b"] {
            assert_eq!(of(request), Endpoint::Client(Client::Other), "{request}");
        }
    }
}
