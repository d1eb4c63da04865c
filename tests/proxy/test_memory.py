"""Large bodies stream through, at the pace of the slower side."""

import time

import pytest

from harness import web
from harness.process import eventually, memory_kib
from harness.recorder import Reply
from harness.rig import CLIENT, OWN, UPLOAD

MIB = 1 << 20
DOWNLOAD = f"/_matrix/client/v1/media/download/{OWN}/file"


@pytest.fixture
def growth_mib(proxy):
    """How far the peak of resident memory lies above that of a proxy that has served one request."""
    proxy.request("GET", f"{CLIENT}/capabilities")
    before = memory_kib(proxy.pid)
    return lambda: (memory_kib(proxy.pid, "VmHWM") - before) / 1024


def test_a_90_mib_upload_adds_under_20_mib(homeserver, growth_mib, send):
    content = bytes(range(256)) * (90 * MIB // 256)
    assert send("POST", UPLOAD, content).status == 200
    arrived_intact = homeserver.requests[-1].body == content
    assert arrived_intact
    assert growth_mib() < 20


@pytest.mark.parametrize("protocol", ["http/1.1", "h2"])
def test_a_stalled_200_mib_download_adds_under_20_mib(rig, proxy, homeserver, growth_mib, protocol):
    written_at = []

    def content():
        for _ in range(200):
            written_at.append(time.monotonic())
            yield bytes(MIB)

    homeserver.answer = lambda _: Reply(body=content(), headers={"Content-Length": str(200 * MIB)})
    if protocol == "h2":
        client = rig.h2()
        download = client.open("GET", DOWNLOAD)
        client.flush()
    else:
        web.write_request(stream := rig.own(proxy.connect()), "GET", DOWNLOAD)
    eventually(lambda: written_at and time.monotonic() - written_at[-1] > 1, "the homeserver is held back")
    assert len(written_at) < 200
    response = client.response(download) if protocol == "h2" else web.read_response(stream)
    assert len(response.body) == 200 * MIB
    assert growth_mib() < 20


def test_a_date_stays_out_of_the_h2_header_table(rig, proxy, homeserver):
    """Each entry there would pin the head that it came in, and every answer to a long poll has a new date."""
    client = rig.h2()
    client.response(number := client.open("GET", f"{CLIENT}/sync"))
    assert [field[0] for field in client.heads[number] if not field.indexable] == ["date"]
