"""Each rule of each profile: a request that passes, one that is refused, and the two ways to relax it."""

import json
import time
from dataclasses import dataclass, field
from typing import Any

import pytest

from harness import web
from harness.fake_homeserver import login
from harness.fake_peer import invite_event, x_matrix
from harness.process import run
from harness.rig import CLIENT, INSURER, INVITE, NURSE, OTHER_INSURER, PEER, QUERY, THIRD, UNLISTED, Rig

ROOM = f"{CLIENT}/rooms/!room:{INSURER}"
VERSION = "/_matrix/federation/v1/version"
GATEWAY = f"push.{PEER}"
# We are an insurer here, or `insured-apart` would have nothing to refuse.
CALLER, OPEN, CLOSED = (f"@{name}:{INSURER}" for name in ("insured-1", "open", "closed"))
ALL, TODAY = ("classic", "pro", "epa"), ("pro", "epa")


@dataclass
class Call:
    """From a client, unless it is `signed` by the peer or leaves through a `tunnel`."""

    method: str
    target: str
    body: Any = None
    headers: dict[str, str] = field(default_factory=dict)
    signed: bool = False
    tunnel: str | None = None

    def play(self, rig):
        """The response, and whether the request reached the other side."""
        other_side = rig.peer if self.tunnel else rig.homeserver
        other_side.requests.clear()
        if self.tunnel:
            response = web.exchange(rig.proxy.tunnel(self.tunnel), self.method, self.target, self.body, self.headers)
        elif self.signed:
            response = rig.signed(self.method, self.target, self.body)
        else:
            headers = login("insured-1") | {"X-TIM-User-Agent": "App,1.0"} | self.headers
            response = rig.proxy.request(self.method, self.target, self.body, headers)
        return response, any(request.target == self.target for request in other_side.requests)


@dataclass
class Case:
    rule: str
    profiles: tuple[str, ...]
    passes: Call
    refused: Call
    status: int = 403
    errcode: str | None = "M_FORBIDDEN"
    error: str | None = None


def get(target, **headers):
    return Call("GET", target, headers=headers)


def create(**body):
    return Call("POST", f"{CLIENT}/createRoom", body)


def invite(user):
    return Call("POST", f"{ROOM}/invite", {"user_id": user})


def peer_invite(invitee, inviter=NURSE):
    return Call("PUT", INVITE, {"event": invite_event(inviter, invitee)}, signed=True)


def outbound(host):
    return Call("GET", QUERY, headers=x_matrix(INSURER, PEER), tunnel=f"{host}:443")


def reaction(key):
    return Call("PUT", f"{ROOM}/send/m.reaction/1", {"m.relates_to": {"rel_type": "m.annotation", "key": key}})


def presence(length):
    return Call("PUT", f"{CLIENT}/presence/{CALLER}/status", {"status_msg": "ä" * length})


def join_rule(rule):
    return Call("PUT", f"{ROOM}/state/m.room.join_rules/", {"join_rule": rule})


def history(visibility):
    return Call("PUT", f"{ROOM}/state/m.room.history_visibility/", {"history_visibility": visibility})


def room_of_size(size):
    return Call("POST", f"{CLIENT}/createRoom", b'{"name":"' + b"x" * (size - 11) + b'"}')


NOT_CONTACTED = "The other party could not be contacted"
CASES = [
    Case("known-path", ALL, get("/_synapse/client/x"), get("/_synapse/metrics"), 404, "M_UNRECOGNIZED"),
    Case(
        "unambiguous",
        ALL,
        Call("POST", f"{CLIENT}/createRoom", b'{"invite":[]}'),
        Call("POST", f"{CLIENT}/createRoom", b'{"invite":[],"invite":[]}'),
        400,
        "M_BAD_JSON",
    ),
    Case("size", ALL, room_of_size(1 << 20), room_of_size((1 << 20) + 1), 413, "M_TOO_LARGE"),
    Case("client-approved", ALL, get(f"{CLIENT}/sync"), get(f"{CLIENT}/sync", **{"X-TIM-User-Agent": "Other,1.0"})),
    Case("invitee-listed", ALL, invite(NURSE), invite(f"@x:{UNLISTED}"), error=f"{UNLISTED} could not be invited"),
    Case(
        "one-invitee",
        ALL,
        create(invite=[NURSE]),
        create(invite=[NURSE, f"@pharmacist:{THIRD}"]),
        400,
        error="An error occurred when starting communication. Please contact your administrator.",
    ),
    Case(
        "no-third-party-invite",
        ALL,
        create(invite_3pid=[]),
        create(invite_3pid=[{"medium": "email", "address": f"nurse@{PEER}"}]),
    ),
    Case(
        "origin-listed",
        ALL,
        get(QUERY, **x_matrix(PEER, INSURER)),
        get(QUERY, **x_matrix(UNLISTED, INSURER)),
        error=NOT_CONTACTED,
    ),
    Case("destination-listed", ALL, outbound(PEER), outbound(f"www.{PEER}"), error=NOT_CONTACTED),
    Case(
        "invite-signed",
        ALL,
        peer_invite(OPEN),
        Call("PUT", INVITE, peer_invite(OPEN).body, x_matrix(PEER, INSURER)),
        401,
        "M_UNAUTHORIZED",
    ),
    Case("insured-apart", ALL, invite(NURSE), invite(f"@insured-2:{OTHER_INSURER}")),
    Case(
        "push-private",
        ALL,
        Call("POST", "/_matrix/push/v1/notify", {"notification": {"devices": []}}, tunnel=f"{GATEWAY}:443"),
        Call("POST", "/collect", {}, tunnel=f"{GATEWAY}:443"),
    ),
    Case("invite-permitted", ALL, peer_invite(OPEN), peer_invite(CLOSED)),
    Case("room-version", TODAY, create(room_version="9"), create(room_version="11"), 400, "M_UNSUPPORTED_ROOM_VERSION"),
    Case(
        "room-type",
        TODAY,
        create(creation_content={"type": "de.gematik.tim.roomtype.default.v1"}),
        create(creation_content={"type": "de.gematik.tim.roomtype.default.v2"}),
        400,
        "M_BAD_JSON",
    ),
    Case("public-rooms-local", ("pro",), join_rule("invite"), join_rule("public"), 400, "M_INVALID_ROOM_STATE"),
    Case("plain-relations", TODAY, reaction("👍🏽"), reaction("👍👍"), 400, "M_BAD_JSON"),
    Case("redaction-window", TODAY, Call("PUT", f"{ROOM}/redact/$new/1", {}), Call("PUT", f"{ROOM}/redact/$old/1", {})),
    Case("status-length", TODAY, presence(250), presence(251)),
    Case(
        "closed-endpoints",
        TODAY,
        Call("POST", f"{CLIENT}/register?kind=user", {}),
        Call("POST", f"{CLIENT}/register?kind=guest", {}),
    ),
    Case(
        "profile-needs-token",
        TODAY,
        get(f"{CLIENT}/profile/{CALLER}"),
        get(f"{CLIENT}/profile/{CALLER}", **web.bearer("expired")),
        401,
        "M_UNKNOWN_TOKEN",
    ),
    Case(
        "media-listed",
        TODAY,
        get(f"/_matrix/client/v1/media/download/{PEER}/file"),
        get(f"/_matrix/client/v1/media/download/{UNLISTED}/file"),
    ),
    Case("version-signed", TODAY, get(VERSION, **x_matrix(PEER, INSURER)), get(VERSION, **x_matrix(UNLISTED, INSURER))),
    Case("history-private", ("pro",), history("shared"), history("world_readable"), 400, "M_INVALID_ROOM_STATE"),
    Case("history-private", ("epa",), history("shared"), history("world_readable")),
    Case("no-public-rooms", ("epa",), create(preset="private_chat"), create(preset="public_chat")),
    Case("profile-shared-room", ("epa",), get(f"{CLIENT}/profile/{NURSE}"), get(f"{CLIENT}/profile/{CLOSED}")),
    Case(
        "no-user-search",
        ("epa",),
        Call("POST", f"{CLIENT}/search", {}),
        Call("POST", f"{CLIENT}/user_directory/search", {"search_term": "a"}),
        200,
        None,
    ),
]


def cases_of(profile):
    return [case for case in CASES if profile in case.profiles]


every_case = pytest.mark.parametrize(
    "profile, case", [pytest.param(p, case, id=f"{p}-{case.rule}") for p in ALL for case in cases_of(p)]
)


@pytest.fixture(scope="module")
def rig_for(tmp_path_factory):
    """One rig, whose proxy is restarted when a test needs another profile or relaxes all rules in another way."""
    with Rig(tmp_path_factory.mktemp("rules"), INSURER) as rig:
        rig.sandbox.stage(f"listings/{OPEN}", "org")
        kinds = [f"de.gematik.tim.account.permissionconfig.{profile}.v1" for profile in TODAY]
        rig.homeserver.account_data[CLOSED] = {kind: {"defaultSetting": "block all"} for kind in kinds}
        rig.homeserver.joined_rooms = {CALLER: ["!shared"], NURSE: ["!shared"], CLOSED: ["!other"]}
        now, hour = int(time.time() * 1000), 3_600_000
        rig.homeserver.event_times = {"$new": now - 23 * hour, "$old": now - 25 * hour}
        rig.proxy.flags |= {"allowed_client_id": "App", "push_gateway": f"https://{GATEWAY}", "push_max_delay": "0s"}

        def configured(profile, **relaxed):
            flags = {"profile": profile, "report_only": None, "disable_rule": None} | relaxed
            if not flags.items() <= rig.proxy.flags.items():
                rig.proxy.restart(**flags)
            return rig

        yield configured


@pytest.mark.parametrize("profile", ALL)
def test_the_table_covers_every_rule(profile):
    rules = json.loads(run("rules", json=True, profile=profile).stdout)
    covered = ["own-domain-listed", *(case.rule for case in cases_of(profile))]
    assert sorted(covered) == sorted(rule["id"] for rule in rules)


@pytest.mark.parametrize("path", ["login", "register"])
def test_nobody_logs_in_while_the_list_lacks_our_domain(rig, path):
    run("domain", "remove", rig.domain, **rig.sandbox.directory_flags()).check_returncode()
    response = rig.proxy.start().request("POST", f"{CLIENT}/{path}", {})
    assert (response.status, response.rule) == (403, "own-domain-listed")
    assert rig.proxy.request("GET", f"{CLIENT}/sync").status == 200
    assert rig.proxy.restart(report_only="own-domain-listed").request("POST", f"{CLIENT}/{path}", {}).status == 200
    rig.sandbox.stage("outage", True)
    without_list = rig.replica("fresh").start()
    assert without_list.request("POST", f"{CLIENT}/{path}", {}).status == 200


@every_case
def test_a_rule_lets_one_request_pass_and_refuses_the_other(rig_for, profile, case):
    rig, series = rig_for(profile), f'refusals_total{{rule="{case.rule}"}}'
    before = rig.proxy.metric(series)
    response, arrived = case.passes.play(rig)
    assert (response.status, response.rule, arrived) == (200, None, True)
    response, arrived = case.refused.play(rig)
    assert (response.status, response.rule, arrived) == (case.status, case.rule, False)
    assert response.json.get("errcode") == case.errcode
    assert case.error is None or response.json["error"] == case.error
    assert response.headers["Access-Control-Allow-Origin"] == "*"
    assert rig.proxy.metric(series) == before + 1


@every_case
def test_a_report_only_rule_counts_and_forwards(rig_for, profile, case):
    rig = rig_for(profile, report_only=[case.rule for case in cases_of(profile)])
    series = f'reported_total{{rule="{case.rule}"}}'
    before = rig.proxy.metric(series)
    response, arrived = case.refused.play(rig)
    assert (response.status, response.rule, arrived) == (200, None, True)
    assert rig.proxy.metric(series) == before + 1


@every_case
def test_a_disabled_rule_forwards_without_counting(rig_for, profile, case):
    rig = rig_for(profile, disable_rule=[case.rule for case in cases_of(profile)])
    response, arrived = case.refused.play(rig)
    assert (response.status, response.rule, arrived) == (200, None, True)
    assert f'rule="{case.rule}"' not in rig.proxy.admin("/metrics").body.decode()


@pytest.mark.parametrize("flag", ["report_only", "disable_rule"])
def test_relaxing_one_rule_warns_and_leaves_the_others_in_force(rig_for, flag):
    rig = rig_for("classic")
    earlier = len(rig.proxy.records())
    rig_for("classic", **{flag: ["one-invitee"]})
    [warning] = [record for record in rig.proxy.records()[earlier:] if record["level"] == "WARN"]
    assert "one-invitee" in warning["message"]
    assert create(invite=[NURSE, f"@pharmacist:{THIRD}"]).play(rig)[0].status == 200
    assert create(invite=[NURSE, f"@x:{UNLISTED}"]).play(rig)[0].rule == "invitee-listed"


@pytest.mark.parametrize("route", ["join/!r", "rooms/!r/join", "rooms/!r/leave", "rooms/!r/kick", "rooms/!r/ban"])
def test_no_membership_call_redeems_a_third_party_invite(proxy, route):
    for body, rule in [(None, None), ({"reason": "x"}, None), ({"third_party_signed": {}}, "no-third-party-invite")]:
        assert proxy.request("POST", f"{CLIENT}/{route}", body).rule == rule
