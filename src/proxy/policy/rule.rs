//! The table of rules. The policy runs from it, and `tim-proxy rules` and the docs print it.

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Profile {
    /// gemSpec_TI-Messenger-FD 1.1.1: release list and directory
    Classic,
    /// TI-M Pro: for providers of care
    Pro,
    /// TI-M ePA: for insured persons
    Epa,
}

impl Profile {
    pub fn name(self) -> &'static str {
        match self {
            Self::Classic => "classic",
            Self::Pro => "pro",
            Self::Epa => "epa",
        }
    }

    pub fn rules(self) -> impl Iterator<Item = Rule> {
        Rule::ALL.iter().copied().filter(move |rule| rule.entry().profiles.contains(&self))
    }
}

pub struct Entry {
    pub id: &'static str,
    pub profiles: &'static [Profile],
    pub holds_when: &'static str,
    pub refusal: &'static str,
    pub source: &'static str,
}

const EVERY: &[Profile] = &[Profile::Classic, Profile::Pro, Profile::Epa];
const CLASSIC: &[Profile] = &[Profile::Classic];
const CURRENT: &[Profile] = &[Profile::Pro, Profile::Epa];
const PRO: &[Profile] = &[Profile::Pro];
const EPA: &[Profile] = &[Profile::Epa];

macro_rules! rules {
    ($($rule:ident $id:literal in $profiles:ident, $source:expr, $refusal:literal, $holds_when:literal;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Rule { $($rule),* }

        impl Rule {
            pub const ALL: &[Self] = &[$(Self::$rule),*];

            pub fn entry(self) -> &'static Entry {
                match self {
                    $(Self::$rule => &Entry {
                        id: $id, profiles: $profiles, holds_when: $holds_when, refusal: $refusal, source: $source,
                    }),*
                }
            }
        }
    };
}

rules! {
    KnownPath "known-path" in EVERY, "FD 5.1.2, 5.1.2.1.7", "404 M_UNRECOGNIZED",
        "The path is under /_matrix/, /.well-known/, /_synapse/client/, our own APIs or --allow-path, and has no dot \
         segment or unclear slash.";
    Unambiguous "unambiguous" in EVERY, "FD 5.1.2.1.8", "400 M_NOT_JSON, M_BAD_JSON",
        "An inspected body is a JSON object that every homeserver reads as we do.";
    Size "size" in EVERY, "FD 5.1.2.1.8", "413 M_TOO_LARGE",
        "An inspected client body has 1 MiB at most, a transaction 16 MiB, an upload --max-upload-size, and any \
         other body the larger of the last two.";
    ClientApproved "client-approved" in EVERY, "FD 5.1.2.1.2", "403 M_FORBIDDEN",
        "The client id is one of --allowed-client-id. Preflights, discovery, a browser's own steps and \
         unauthenticated downloads are exempt.";
    OwnDomainListed "own-domain-listed" in EVERY, "FD A_23094, Dienst ML-123571", "403 M_FORBIDDEN",
        "A login or registration, also by single sign-on, finds our domain on the list, or there is no usable list.";
    InviteeListed "invitee-listed" in EVERY, "FD 5.1.2.1.8.1.1", "403 M_FORBIDDEN",
        "Each user whom a client invites is on our domain or a listed one.";
    OneInvitee "one-invitee" in EVERY, "FD 5.1.2.1.8.1.2, † A_25368-01", "400 M_FORBIDDEN",
        "createRoom invites one user at most, counting initial_state.";
    NoThirdPartyInvite "no-third-party-invite" in EVERY, "FD 5.1.2.1.8.1.1", "403 M_FORBIDDEN",
        "Nobody is invited by e-mail address or phone number, which has no domain to check.";
    OriginListed "origin-listed" in EVERY, "FD 5.1.2.1.8.2.1", "401 M_UNAUTHORIZED, 403 M_FORBIDDEN",
        "An inbound federation request has a listed origin, and no destination but us. Keys, version and \
         openid/userinfo are exempt.";
    DestinationListed "destination-listed" in EVERY, "FD 5.1.2.1.8.2.1", "403 M_FORBIDDEN",
        "An outbound request's destination is listed and the host belongs to it. An unsigned one goes to a listed \
         domain, its delegate or --allow-outbound.";
    InviteSigned "invite-signed" in EVERY, "FD 5.1.2.1.8.2", "401 M_UNAUTHORIZED",
        "An inbound invite's request is signed by its origin, and the inviter is on that origin.";
    InsuredApart "insured-apart" in EVERY, "ePA A_25704, A_25705", "403 M_FORBIDDEN",
        "Inviter and invitee are not both on insurance domains. Under epa our domain always is one.";
    PushPrivate "push-private" in EVERY, "FD A_22808", "403 M_FORBIDDEN",
        "A notification goes only to a --push-gateway, reduced to ids, counts, priority and devices, after a random \
         delay. Nothing else goes there.";
    InviteReleased "invite-permitted" in CLASSIC, "FD 5.1.2.1.8.2.2, 5.1.2.1.8.2.3", "403 M_FORBIDDEN",
        "The invitee of an inbound invite has released the inviter, or is in the directory as an organisation, or \
         both are in it as practitioners.";
    InviteConfigured "invite-permitted" in CURRENT, "ePA 5.3.1.3, A_25044-01, A_25258-01, † A_26021-01", "403 M_FORBIDDEN, 400 M_BAD_JSON",
        "The invitee's permission configuration allows a local or inbound invite. A configuration is well-formed \
         when it is written.";
    VersionSigned "version-signed" in CURRENT, "† A_26331", "401 M_UNAUTHORIZED, 403 M_FORBIDDEN",
        "A request for /_matrix/federation/v1/version has a listed origin. The homeserver checks its signature.";
    HistoryPrivate "history-private" in CURRENT, "† A_25481", "400 M_INVALID_ROOM_STATE, under epa 403 M_FORBIDDEN",
        "A room that is not public starts with the history visibility invited, unless it asks for another. No room \
         that federates, and under epa none at all, is or turns world_readable.";
    RoomVersion "room-version" in CURRENT, "† A_26202, A_26203", "400 M_UNSUPPORTED_ROOM_VERSION",
        "A room is created or upgraded as one of --room-version. Where none is asked for, one is filled in.";
    RoomType "room-type" in CURRENT, "† A_28596", "400 M_BAD_JSON",
        "A new room's type is not de.gematik.tim.roomtype.default.v2.";
    PublicRoomsLocal "public-rooms-local" in PRO, "† A_26515-01, A_26518, A_26520, A_28271, A_28590", "400 M_INVALID_ROOM_STATE, 401, 403 M_FORBIDDEN",
        "A public room is created with m.federate false, no room turns public later, the room directory and a \
         room's listing need a token, and peers cannot read the directory.";
    PlainRelations "plain-relations" in CURRENT, "† A_25395-02, A_26228-01", "400 M_BAD_JSON",
        "A reaction is one emoji, and no event is part of a thread.";
    RedactionWindow "redaction-window" in CURRENT, "† A_28358", "403 M_FORBIDDEN",
        "A redacted event is 24 hours old at most, and no kick or ban redacts (MSC4293).";
    StatusLength "status-length" in CURRENT, "† other implementations", "403 M_FORBIDDEN",
        "A presence message has 250 characters at most.";
    ClosedEndpoints "closed-endpoints" in CURRENT, "† A_26344, other implementations", "403 M_FORBIDDEN, 404 M_UNRECOGNIZED",
        "No guest registers, login/get_token and preview_url are closed, and /versions names nothing above v1.11.";
    ProfileNeedsToken "profile-needs-token" in CURRENT, "† A_26289", "401",
        "A profile look-up carries a valid access token.";
    MediaListed "media-listed" in CURRENT, "† A_26328", "403 M_FORBIDDEN",
        "The server in a media path is ours or listed.";
    NoPublicRooms "no-public-rooms" in EPA, "ePA A_25996, † A_26015-02", "403 M_FORBIDDEN",
        "No room is or turns public, by preset or visibility, no join rule but invite is set, and there is no room \
         directory.";
    ProfileSharedRoom "profile-shared-room" in EPA, "ePA A_26290", "403 M_FORBIDDEN",
        "A profile is one's own, or that of a user in a shared room. A peer needs a member in one of that user's \
         rooms.";
    NoUserSearch "no-user-search" in EPA, "ePA A_26375", "200 without results",
        "The user directory finds nobody.";
}

impl Rule {
    pub fn id(self) -> &'static str {
        self.entry().id
    }

    /// Whether its facts come from Synapse's admin API.
    pub fn needs_admin_api(self) -> bool {
        matches!(self, Self::InviteConfigured | Self::PublicRoomsLocal | Self::ProfileSharedRoom)
    }
}
