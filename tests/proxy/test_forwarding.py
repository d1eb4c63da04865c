"""What the homeserver gets of a request, and the client of its answer."""

import re
from http.client import IncompleteRead

import pytest
from h2.errors import ErrorCodes

from harness import web
from harness.fake_homeserver import LONG_POLL, FakeHomeserver
from harness.process import eventually
from harness.recorder import Reply, chunked
from harness.rig import CLIENT, OWN, THIRD, UPLOAD

PATH = f"{CLIENT}/capabilities"


def test_the_target_goes_on_byte_for_byte(proxy, homeserver, send):
    targets = [
        f"{CLIENT}/rooms/%21a%3ab.test/state/m.room.name/",
        f"{CLIENT}/rooms/!a:b.test/event/$x%2Fy+z",
        f"{CLIENT}/directory/room/%23%C3%A4%c3%a4:b.test",
        f"{CLIENT}/rooms/!a:b.test/state/m.room.topic//",
        f"{CLIENT}/sync?filter=%7B%22a%22%3A1%7D&b=+&&b=%20&c",
        f"{CLIENT}/sync?",
        f"{CLIENT}/sync?next=/../x?y",
    ]
    assert [send("GET", target).status for target in targets] == [200] * len(targets)
    assert [request.target for request in homeserver.requests] == targets


def test_method_body_and_fields_go_on_and_the_answer_comes_back(proxy, homeserver, send):
    homeserver.answer = lambda _: Reply(418, b"\x00\xff", {"Content-Type": "image/png", "ETag": '"1"'})
    fields = [("Host", f"{proxy.host}:8448"), ("Authorization", "Bearer x"), ("X-Twice", "a"), ("X-Twice", "b")]
    response = send("POST", UPLOAD, bytes(range(256)), fields)
    assert (response.status, response.body, response.headers["ETag"]) == (418, b"\x00\xff", '"1"')
    assert response.headers["Content-Type"] == "image/png"
    [got] = homeserver.requests
    assert (got.method, got.body, got.headers["Content-Length"]) == ("POST", bytes(range(256)), "256")
    assert got.headers.get_all("Host") == [f"{proxy.host}:8448"]
    assert (got.headers["Authorization"], got.headers.get_all("X-Twice")) == ("Bearer x", ["a", "b"])


def test_a_clients_forwarding_fields_are_replaced(proxy, homeserver, send):
    dropped = {"Forwarded": "for=192.0.2.1", "X-Real-IP": "192.0.2.1", "X-Forwarded-Host": "other.test"}
    send("GET", PATH, headers=dropped | {"X-Forwarded-For": "192.0.2.1", "X-Forwarded-Proto": "http"})
    [got] = homeserver.requests
    assert got.headers.get_all("X-Forwarded-For") == ["127.0.0.1"]
    assert got.headers.get_all("X-Forwarded-Proto") == ["https"]
    assert [name for name in dropped if name in got.headers] == []


def test_hop_by_hop_fields_of_a_request_stay_behind(proxy, homeserver):
    fields = {"Keep-Alive": "5", "TE": "trailers", "Upgrade": "h2c", "Proxy-Authorization": "Basic eA==", "X-Hop": "1"}
    proxy.request("GET", PATH, headers=fields | {"Connection": "X-Hop, Upgrade, X-Forwarded-For"})
    [got] = homeserver.requests
    assert [name for name in [*fields, "Connection"] if name in got.headers] == []
    assert got.headers["X-Forwarded-For"] == "127.0.0.1"


def test_hop_by_hop_fields_of_an_answer_stay_behind(proxy, homeserver, send):
    homeserver.answer = lambda _: Reply(headers={"Connection": "X-Hop", "X-Hop": "1", "Keep-Alive": "5", "X-End": "1"})
    headers = send("GET", PATH).headers
    assert (headers["X-Hop"], headers["Keep-Alive"], headers["X-End"]) == (None, None, "1")


def test_h2_cookies_are_joined(rig, proxy, homeserver):
    rig.h2().request("GET", PATH, headers=[("Cookie", "a=1"), ("Cookie", "b=2")])
    assert homeserver.requests[0].headers.get_all("Cookie") == ["a=1; b=2"]


@pytest.mark.parametrize("method, status, length", [("HEAD", 200, "5"), ("GET", 204, None), ("GET", 304, None)])
def test_an_answer_without_a_body_leaves_the_connections_usable(rig, proxy, homeserver, method, status, length):
    def over_http1(method, target):
        web.write_request(stream, method, target)
        return web.read_response(stream, method)

    homeserver.answer = lambda request: Reply(200 if "next" in request.target else status, b"hello")
    stream = rig.own(proxy.connect())
    for send in (over_http1, rig.h2().request):
        response = send(method, PATH)
        assert (response.status, response.body, response.headers["Content-Length"]) == (status, b"", length)
        assert send("GET", f"{PATH}?next").body == b"hello"
    assert len({request.connection for request in homeserver.requests}) == 1


def test_a_body_of_unknown_length_goes_on_whole(rig, proxy, homeserver):
    parts = [b"a" * 70_000, b"b", b"c" * 300_000]
    assert proxy.request("POST", UPLOAD, b"".join(chunked(parts)), {"Transfer-Encoding": "chunked"}).status == 200
    client = rig.h2()
    upload = client.open("POST", UPLOAD, end=False)
    client.send(upload, b"".join(parts))
    assert client.response(upload).status == 200
    assert [(got.whole, got.body) for got in homeserver.requests] == [(True, b"".join(parts))] * 2


def test_a_chunked_answer_comes_back_whole(proxy, homeserver, send):
    parts = [b"a" * 70_000, b"b", b"c" * 300_000]
    homeserver.answer = lambda _: Reply(body=iter(parts))
    assert send("GET", PATH).body == b"".join(parts)


def test_an_answer_that_breaks_off_does_not_look_whole(proxy, homeserver, send):
    def breaking():
        yield b"a" * 100_000
        raise ConnectionAbortedError

    homeserver.answer = lambda _: Reply(body=breaking())
    with pytest.raises((OSError, IncompleteRead)):
        send("GET", PATH)


def test_expect_gets_its_go_ahead(proxy, homeserver):
    with proxy.connect() as stream:
        web.write_request(stream, "POST", UPLOAD, headers={"Expect": "100-continue", "Content-Length": "5"})
        assert stream.recv(100) == b"HTTP/1.1 100 Continue\r\n\r\n"
        stream.sendall(b"hello")
        assert web.read_response(stream).status == 200
    assert homeserver.requests[0].body == b"hello"


def test_expect_gets_a_refusal_in_place_of_the_go_ahead(proxy):
    with proxy.connect() as stream:
        web.write_request(stream, "POST", UPLOAD, headers={"Expect": "100-continue", "Content-Length": str(1 << 30)})
        assert stream.recv(100).startswith(b"HTTP/1.1 413")


def test_pipelined_requests_are_each_judged_and_answered_in_order(proxy, homeserver):
    homeserver.answer = lambda request: Reply(201, request.body)
    post = "POST {} HTTP/1.1\r\nHost: x\r\nContent-Length: 5\r\n{}\r\n{}".format
    with proxy.connect() as stream:
        requests = [post(UPLOAD, "", "one.."), post("/x", "", "two.."), post(UPLOAD, "Connection: close\r\n", "three")]
        stream.sendall("".join(requests).encode())
        answers = stream.makefile("rb").read().decode()
    assert re.findall(r"(?<=HTTP/1.1 )\d+|one\.\.|two\.\.|three", answers) == ["201", "one..", "404", "201", "three"]


def test_connections_to_the_homeserver_are_kept(proxy, homeserver, send):
    assert [send("GET", PATH).status for _ in range(5)] == [200] * 5
    assert len({request.connection for request in homeserver.requests}) == 1


def test_a_connection_that_the_homeserver_closed_is_not_used_again(proxy, homeserver, send):
    for _ in range(3):
        assert send("POST", UPLOAD, b"x").status == 200
        homeserver.drop_connections()
        eventually(lambda: not homeserver.connections, "the homeserver has closed")
    assert len(homeserver.requests) == 3


def test_a_request_that_was_sent_is_never_repeated(proxy, homeserver, send):
    send("GET", PATH)
    homeserver.answer = lambda _: None
    assert send("POST", UPLOAD, b"x").status == 502
    assert len(homeserver.received(UPLOAD)) == 1


def test_an_answer_before_the_uploads_end_reaches_the_client(rig, proxy, homeserver):
    homeserver.early_answer = lambda request: Reply(401) if request.method == "POST" else None
    announced = {"Content-Length": "1000000"}
    assert proxy.request("POST", UPLOAD, b"start", announced).status == 401
    client = rig.h2()
    assert client.response(client.open("POST", UPLOAD, announced, end=False)).status == 401
    assert client.request("GET", PATH).status == 200


@pytest.mark.parametrize("how", ["http/1.1 closes", "h2 closes", "h2 cancels"])
def test_a_client_that_leaves_ends_its_long_poll(rig, proxy, homeserver, how):
    if how.startswith("h2"):
        client = rig.h2()
        stream, poll = client.stream, client.open("GET", LONG_POLL)
        client.flush()
    else:
        web.write_request(stream := proxy.connect(), "GET", LONG_POLL)
    eventually(lambda: homeserver.requests, "the poll waits")
    assert not homeserver.abandoned_polls
    if how.endswith("cancels"):
        client.cancel(poll)
        client.flush()
    else:
        stream.close()
    eventually(lambda: homeserver.abandoned_polls, "the homeserver sees the hang-up")


def test_a_long_poll_does_not_hold_up_other_streams(rig, proxy, homeserver):
    client = rig.h2()
    poll = client.open("GET", LONG_POLL)
    assert client.request("GET", PATH).status == 200
    homeserver.wake.set()
    assert client.response(poll).json == {"next_batch": "woken"}


@pytest.mark.parametrize("code", [ErrorCodes.CANCEL, ErrorCodes.NO_ERROR], ids=lambda code: code.name)
@pytest.mark.parametrize("fields", [{}, {"Content-Length": "200000"}], ids=["unknown length", "known length"])
def test_a_cancelled_h2_upload_never_arrives_as_whole(rig, proxy, homeserver, fields, code):
    begun = []
    homeserver.early_answer = begun.append
    client = rig.h2()
    upload = client.open("POST", UPLOAD, fields, end=False)
    client.send(upload, b"x" * 100_000, end=False)
    eventually(lambda: begun, "the upload has begun")
    client.cancel(upload, code)
    client.flush()
    [got] = eventually(lambda: homeserver.requests, "the upload has ended")
    assert not got.whole


@pytest.mark.parametrize("certified, status", [(OWN, 200), (THIRD, 502)])
def test_an_https_homeserver_is_verified(rig, certified, status):
    homeserver = rig.own(FakeHomeserver(OWN, rig.peer, rig.sandbox.identity(certified)))
    route = f"synapse.{OWN}:443=127.0.0.1:{homeserver.port}"
    rig.proxy.start(homeserver=f"https://synapse.{OWN}", connect_to=[route])
    assert rig.proxy.request("GET", PATH).status == status
    assert len(homeserver.requests) == (status == 200)


def test_an_allowed_path_opens_only_what_is_below_it(rig, homeserver):
    rig.proxy.start(allow_path="/health")
    paths = {"/health": 200, "/health/deep": 200, "/healthy": 404, "/health/../x": 404, "/health/%2e%2e/x": 404}
    assert {path: rig.proxy.request("GET", path).status for path in paths} == paths
    assert [request.target for request in homeserver.requests] == ["/health", "/health/deep"]
