"""A Synapse that keeps its own default limits."""

import pytest

from harness.process import eventually
from harness.synapse import SPEED
from harness.user import accepted

DOMAIN = "vorgabe-kasse.test"


@pytest.fixture(scope="module")
def site(federation):
    site = federation.site(DOMAIN)
    site.proxy.flags["max_upload_size"] = "50MiB"
    site.synapse.launch(site.proxy, settings={key: None for key in SPEED if key.startswith("rc_")})
    site.proxy.flags["max_upload_size"] = None
    site.wait()
    return site


def test_an_upload_beyond_synapses_limit_gets_a_413_and_raises_no_alarm(site):
    user = site.user("insured")
    response = user.request("POST", "/_matrix/media/v3/upload", bytes(60 << 20))
    assert (response.status, response.json["errcode"]) == (413, "M_TOO_LARGE")
    assert 'upstream="homeserver"} 1' not in site.proxy.admin("/metrics").body.decode()


def test_the_sweep_waits_out_the_rate_limit(site):
    user = site.user("insured")
    rooms = [eventually(lambda: user.request("POST", "createRoom", {}).json.get("room_id"), "it may") for _ in range(4)]
    # Uses up what Synapse allows this user at once.
    assert 429 in [user.request("PUT", f"rooms/{rooms[0]}/send/a.b/{number}", {}).status for number in range(15)]
    with site.proxy_with(orphan_sweep_interval="1s") as proxy:
        eventually(lambda: not user.joined_rooms(), "the user has left every room", 120)
        assert proxy.metric("sweep_failures_total") == 0


def test_a_moderator_redacts_a_fresh_event_that_they_may_not_read(apotheke):
    author, moderator = apotheke.user("author"), apotheke.user("moderator")
    room = author.create_room(power_level_content_override={"users": {author.id: 100, moderator.id: 50}})
    event = author.send(room, "Before the moderator came")
    author.bring_in(room, moderator)
    assert moderator.request("GET", f"rooms/{room}/event/{event}").status == 404
    accepted(moderator.request("PUT", f"rooms/{room}/redact/{event}/1", {}))
