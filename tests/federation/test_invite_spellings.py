"""Whatever Synapse takes for an invite, the proxy refuses when the invitee is not listed.

Synapse can only invite a user whom it reaches. So the invitee is one of its own, and the proxy in front of it goes by
another name and has a list without Synapse's domain.

The spellings follow Synapse's router (rest/client/room.py, `client_patterns`), which matches the raw path and then
percent-decodes the parameters, and its use of Python's JSON parser. Near misses are included in case it grows laxer.
"""

import json
import secrets
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product

import pytest

from harness import web
from harness.proxy import Proxy
from harness.recorder import chunked
from harness.web import escaped

PREFIXES = ["v3", "r0", "unstable", "api/v1", "v1", "v2_alpha", "v4", "V3", "unstable/org.matrix.msc4140", "/v3"]
METHODS = ["POST", "PUT", "GET", "PATCH", "post"]
FRAMINGS = ["chunked", "token-in-query", "text/plain", "application/x-www-form-urlencoded"]
REFUSING_RULES = {"invitee-listed", "unambiguous", "no-third-party-invite", "known-path"}

# In paths and bodies, ROOM, USER and TXN stand for values that are filled in later.
MEMBER_EVENT = '{"type":"m.room.member","state_key":"USER","content":{"membership":"invite"}}'
ROUTES = {
    "invite": ("POST", "rooms/ROOM/invite", '{"user_id":"USER"}'),
    "invite-transaction": ("PUT", "rooms/ROOM/invite/TXN", '{"user_id":"USER"}'),
    "state": ("PUT", "rooms/ROOM/state/m.room.member/USER", '{"membership":"invite"}'),
    "create": ("POST", "createRoom", '{"invite":["USER"]}'),
    "create-transaction": ("PUT", "createRoom/TXN", '{"invite":["USER"]}'),
    "initial-state": ("POST", "createRoom", f'{{"initial_state":[{MEMBER_EVENT}]}}'),
}
OTHER_SHAPES = {
    "invite": ['{"user_id":["USER"]}', '{"user_id":"USER","medium":"email"}', '{"user_id":"USER","address":""}'],
    "state": ['{"membership":"INVITE"}', '{"membership":["invite"]}', '{"membership":"invite","is_direct":true}'],
    "create": ['{"invite":{"USER":1}}', '{"invite":"USER"}', '{"invite":["USER","USER"]}', '{"invite":[["USER"]]}'],
    "initial-state": [
        f'{{"initial_state":[{MEMBER_EVENT.replace("invite", "leave")},{MEMBER_EVENT}]}}',
        '{"initial_state":[{"type":"x","type":"m.room.member","state_key":"USER","content":{"membership":"invite"}}]}',
        '{"initial_state":[{"type":"m.room.member","state_key":"USER","content":[["membership","invite"]]}]}',
        f'{{"initial_state":{MEMBER_EVENT}}}',
    ],
}


def percent(text):
    return "".join(f"%{byte:02x}" for byte in text.encode())


def unicode_escaped(text):
    return "".join(f"\\u{ord(character):04x}" for character in text)


@dataclass(frozen=True)
class Spelling:
    method: str
    path: str
    body: str
    prefix: str = "v3"
    in_path: Callable[[str], str] = escaped
    in_body: Callable[[str], str] = str
    charset: str = "utf-8"
    framing: str = "json"

    def send(self, user, room, invitee):
        path = self.path.replace("TXN", secrets.token_hex(8)).replace("USER", self.in_path(invitee.id))
        target = f"/_matrix/client/{self.prefix}/{path.replace('ROOM', self.in_path(room))}"
        body, headers = self.body.replace("USER", self.in_body(invitee.id)).encode(self.charset), web.bearer(user.token)
        if self.framing == "chunked":
            body, headers["Transfer-Encoding"] = b"".join(chunked([body[:5], body[5:]])), "chunked"
        elif self.framing == "token-in-query":
            target, headers = f"{target}?access_token={user.token}", {}
        elif self.framing != "json":
            headers["Content-Type"] = self.framing
        return user.server.request(self.method, target, body, headers)


def by_prefix_and_method(plain):
    return [replace(plain, prefix=prefix, method=method) for prefix, method in product(PREFIXES, METHODS)]


def by_path(plain):
    words = plain.path.split("/")
    paths = [plain.path + tail for tail in ["/", "//", "/x", "?", "?x=/../sync", ";x", "%2F", "%0A", "#x"]]
    paths += [plain.path.replace("TXN", name) for name in ["", "%2F", "sync", "TXN%2F..%2Fx"] if "TXN" in words]
    paths += [plain.path.replace("/state/", "/send/"), plain.path.replace("/", "//"), f"x/../{plain.path}"]
    for (index, word), change in product(enumerate(words), [percent, str.upper, lambda word: percent(percent(word))]):
        if not word.isupper():
            paths.append("/".join([*words[:index], change(word), *words[index + 1 :]]))
    return [replace(plain, path=path) for path in paths] + [replace(plain, in_path=way) for way in [str, percent]]


def by_body(plain):
    [(key, value)] = json.loads(plain.body).items()
    members, harmless = plain.body[1:-1], json.dumps({key: type(value)()})[1:-1]
    bodies = [
        f"{{{harmless},{members}}}",
        f"{{{members},{harmless}}}",
        f"{{{harmless},{members.replace(key, unicode_escaped(key), 1)}}}",
        f"{{{members},{harmless.replace(key, key.upper())}}}",
        plain.body.replace(key, unicode_escaped(key), 1),
        plain.body.replace(key, key.upper(), 1),
        plain.body.replace('"invite"', f'"{unicode_escaped("invite")}"'),
        f" \r\n\t{json.dumps(json.loads(plain.body), indent=2)}\n",
        *(f'{{"x":{odd},{members}}}' for odd in ["NaN", "1e999", "9" * 40, '"\\ud800"', "[" * 200 + "]" * 200]),
        f'{{"\\ud800":1,{members}}}',
        f"{{{members},}}",
        f"{plain.body}{{}}",
        f"[{plain.body}]",
    ]
    return [
        *(replace(plain, body=body) for body in bodies),
        *(replace(plain, charset=charset) for charset in ["utf-8-sig", "utf-16"]),
        *(replace(plain, framing=framing) for framing in FRAMINGS),
        replace(plain, in_body=unicode_escaped),
    ]


@pytest.fixture(scope="module")
def strangers_proxy(praxis, elsewhere, tmp_path_factory):
    with Proxy(tmp_path_factory.mktemp("proxy"), "idp.example", praxis.synapse.port, elsewhere) as proxy:
        yield proxy.start()


def is_refusal(response):
    # What is not valid HTTP gets its 400 before any rule is asked.
    return response.rule in REFUSING_RULES or (response.status == 400 and "Server" not in response.headers)


def synapse_invites(spelling, inviter, room, invitee):
    """Leaves `room` without the invite."""
    response = spelling.send(inviter, room, invitee)
    target = response.json.get("room_id", room) if response.status == 200 else room
    is_invited = inviter.membership(target, invitee) == "invite"
    if is_invited and target == room:
        inviter.call("POST", f"rooms/{escaped(room)}/kick", {"user_id": invitee.id})
    return is_invited


@pytest.mark.parametrize("route", ROUTES)
def test_each_spelling_that_synapse_accepts_is_refused(route, praxis, strangers_proxy):
    inviter, invitee = praxis.user("inviter").at(praxis.synapse), praxis.user("invitee")
    room, plain = inviter.create_room(), Spelling(*ROUTES[route])
    groups = {
        "prefixes and methods": by_prefix_and_method(plain),
        "paths": by_path(plain),
        "bodies": by_body(plain) + [replace(plain, body=body) for body in OTHER_SHAPES.get(route, [])],
    }
    assert plain.send(inviter.at(strangers_proxy), room, invitee).rule == "invitee-listed"

    for group, spellings in groups.items():
        unusual = [spelling for spelling in dict.fromkeys(spellings) if spelling != plain]
        accepted = [spelling for spelling in unusual if synapse_invites(spelling, inviter, room, invitee)]
        assert len(accepted) >= 3, f"too few {group} are invites for this test to mean anything"
        before, outside = invitee.invitations(), inviter.at(strangers_proxy)
        assert [spelling for spelling in accepted if not is_refusal(spelling.send(outside, room, invitee))] == []
        assert invitee.invitations() == before


@pytest.mark.parametrize("route", ROUTES)
def test_the_plain_spelling_passes_for_a_listed_invitee(route, praxis):
    inviter, invitee = praxis.user("inviter"), praxis.user("invitee")
    assert synapse_invites(Spelling(*ROUTES[route]), inviter, inviter.create_room(), invitee)
