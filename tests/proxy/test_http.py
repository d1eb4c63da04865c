"""The corners of HTTP."""

import subprocess
import threading

import pytest
from h2.exceptions import StreamClosedError

from harness import web
from harness.recorder import Reply
from harness.rig import CLIENT, UPLOAD

WHOAMI = f"{CLIENT}/account/whoami"


def raw(proxy, head):
    with proxy.connect() as stream:
        stream.sendall(head.encode())
        return stream.recv(4096)


def curl(proxy, *options):
    line = ["curl", "-s", "--noproxy", "*", "--http2", "--cacert", proxy.sandbox.web_ca, "-o", "/dev/null", *options]
    line += ["-w", "%{http_code} %{size_upload}", f"https://localhost:{proxy.port}{UPLOAD}"]
    return subprocess.run(line, capture_output=True, text=True, timeout=50).stdout.split()


def test_curl_gets_an_answer_that_comes_before_its_h2_upload_has_ended(rig):
    proxy, file = rig.proxy.start(max_upload_size="1MiB"), rig.file("large", bytes(20 << 20))
    assert {curl(proxy, "--data-binary", f"@{file}")[0] for _ in range(10)} == {"413"}


def test_h2_gives_the_go_ahead(rig, proxy):
    options = ["-H", "Expect: 100-continue", "--expect100-timeout", "100", "--data-binary", "content"]
    assert curl(proxy, *options) == ["200", "7"]


def test_http_1_0_gets_no_go_ahead_and_needs_no_host(proxy):
    head = f"POST {UPLOAD} HTTP/1.0\r\nExpect: 100-continue\r\nContent-Length: 2\r\n\r\n{{}}"
    assert raw(proxy, head).split()[1] == b"200"


def test_http_1_1_needs_a_host_and_the_absolute_form_overrides_it(proxy, homeserver):
    assert raw(proxy, f"GET {WHOAMI} HTTP/1.1\r\n\r\n").split()[1] == b"400"
    raw(proxy, f"GET https://{proxy.host}{WHOAMI} HTTP/1.1\r\nHost: other.test\r\n\r\n")
    assert [(it.target, it.headers["Host"]) for it in homeserver.received("whoami")] == [(WHOAMI, proxy.host)]


def test_our_own_answers_have_a_date(proxy, send):
    assert send("GET", "/unknown").headers["Date"].endswith(" GMT")


@pytest.mark.parametrize("method, status, tries", [("GET", 200, 2), ("HEAD", 200, 2), ("DELETE", 502, 1)])
def test_only_a_read_is_repeated_when_a_kept_connection_closes(proxy, homeserver, method, status, tries):
    proxy.request("GET", f"{CLIENT}/sync")
    homeserver.answer = lambda _: Reply() if len(homeserver.received("/devices")) > 1 else None
    assert proxy.request(method, f"{CLIENT}/devices/A").status == status
    assert len(homeserver.received("/devices")) == tries


def test_a_stalled_h2_upload_leaves_room_for_other_requests(rig, proxy, homeserver):
    released, client = threading.Event(), rig.h2()
    homeserver.early_answer = lambda request: Reply() if request.path == UPLOAD and released.wait(60) else None
    stalled = client.open("POST", UPLOAD, end=False)
    client.stream.settimeout(3)
    with pytest.raises((TimeoutError, StreamClosedError)):
        client.send(stalled, bytes(64 << 20))
    client.stream.settimeout(web.TIMEOUT)
    assert client.request("PUT", f"{CLIENT}/sendToDevice/m.key/1", {"messages": "m" * 700_000}).status == 200
    released.set()
