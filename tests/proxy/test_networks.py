"""Networks as sites have them: web proxies, storage hosts, odd certificates and shared addresses."""

import base64
import json
import select
import signal
import socket
import socketserver
import ssl
import threading

import pytest

from harness import web
from harness.certificates import self_signed
from harness.fake_homeserver import ADMIN_TOKEN, login
from harness.fake_peer import x_matrix
from harness.process import eventually, reserve_port, run
from harness.recorder import Recorder
from harness.rig import CLIENT, OWN, PEER, QUERY, THIRD, UNLISTED, UPLOAD

STORAGE = f"www.{PEER}"


class WebProxy(socketserver.ThreadingTCPServer):
    """It tunnels to loopback alone."""

    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), socketserver.BaseRequestHandler)
        self.heads, self.url = [], f"http://127.0.0.1:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def finish_request(self, near, _):
        self.heads.append(head := near.recv(4096).decode())
        with socket.create_connection(("127.0.0.1", int(head.split()[1].rpartition(":")[2]))) as far:
            near.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
            while data := (source := select.select([near, far], [], [])[0][0]).recv(1 << 16):
                (far if source is near else near).sendall(data)


def test_a_dead_srv_target_fails_the_connect_and_a_live_one_gets_no_byte_before_the_rules(rig):
    dead, silent = rig.own(reserve_port()), rig.own(socket.create_server(("127.0.0.1", 0)))
    rig.proxy.flags["connect_to"] += [
        f"{n}.test:1=127.0.0.1:{s.getsockname()[1]}" for n, s in enumerate([dead, silent])
    ]
    with pytest.raises(ConnectionRefusedError):
        rig.proxy.start().tunnel("0.test:1", PEER)
    tunnel = rig.proxy.tunnel("1.test:1", UNLISTED)
    assert web.exchange(tunnel, "GET", QUERY, headers=x_matrix(OWN, UNLISTED)).rule == "destination-listed"
    with silent.accept()[0] as opened:
        assert opened.recv(1) == b""


@pytest.mark.parametrize(
    "method, path, destination, passes",
    [
        ("GET", "/blob", PEER, True),
        ("PUT", "/blob", PEER, False),
        ("GET", QUERY, PEER, False),
        ("GET", "/b", UNLISTED, False),
    ],
)
def test_a_redirected_download_reaches_an_allowed_host_without_its_signature(rig, method, path, destination, passes):
    def fetch():
        return web.exchange(rig.proxy.tunnel(f"{STORAGE}:443"), method, path, headers=x_matrix(OWN, destination))

    rig.proxy.start()
    assert fetch().rule == "destination-listed"
    rig.proxy.restart(allow_outbound=STORAGE)
    assert fetch().status == (200 if passes else 403)
    assert [request.headers["Authorization"] for request in rig.peer.received(path)] == [None] * passes


def test_a_self_signed_certificate_counts_for_its_own_names(rig):
    identity = self_signed(rig.folder, PEER)
    port = rig.own(Recorder(identity=identity)).port
    rig.proxy.flags["connect_to"] = [f"{domain}:8448=127.0.0.1:{port}" for domain in (PEER, THIRD)]
    rig.proxy.start()
    assert rig.query_to(PEER, f"{PEER}:8448").status == 502
    rig.proxy.restart(outbound_ca=identity[0])
    assert [rig.query_to(domain, f"{domain}:8448").status for domain in (PEER, THIRD)] == [200, 502]


@pytest.mark.parametrize("length, is_taken", [(b"", True), (b"Content-Length: 9\r\n", False)])
def test_an_answer_may_end_without_close_notify_unless_it_is_short(rig, proxy, peer, length, is_taken):
    peer.answer = lambda request: request.connection.sendall(b"HTTP/1.1 200 OK\r\n%b\r\n{}" % length)
    try:
        body = rig.query_to(PEER, f"{PEER}:8448").body
    except (OSError, web.http.client.HTTPException):
        body = None
    assert (body == b"{}") == is_taken


def test_the_way_out_may_be_a_web_proxy(rig):
    gate = rig.own(WebProxy())
    rig.proxy.start(
        outbound_proxy=gate.url,
        outbound_proxy_login_file=rig.file("login", "tim:se:cret\n"),
        no_proxy=[THIRD, "127.0.0.1"],
    )
    assert rig.query_to(PEER, f"{PEER}:8448").status == 200
    [head] = [head for head in gate.heads if f":{rig.peer.port} " in head]
    assert f"basic {base64.b64encode(b'tim:se:cret').decode()}".lower() in head.lower()
    gate.heads.clear()
    assert rig.query_to(THIRD, f"{THIRD}:8448").status == 502
    assert rig.proxy.request("GET", f"{CLIENT}/sync").status == 200
    assert gate.heads == []


def test_the_variable_https_proxy_is_not_read(rig):
    gate = rig.own(WebProxy())
    rig.proxy.environment = dict.fromkeys(["HTTPS_PROXY", "https_proxy", "HTTP_PROXY"], gate.url)
    rig.proxy.start()
    assert (rig.query_to(PEER, f"{PEER}:8448").status, gate.heads) == (200, [])


def test_a_homeserver_that_distrusts_the_forward_ca_is_named_in_the_log(rig, proxy):
    own, proxy.forward_ca = proxy.forward_ca, rig.sandbox.web_ca
    with pytest.raises(ssl.SSLCertVerificationError):
        proxy.tunnel(f"{PEER}:8448")
    eventually(lambda: "TLS with the homeserver failed" in proxy.log_file.read_text(), "the log says so")
    proxy.forward_ca = own
    assert rig.query_to(PEER, f"{PEER}:8448").status == 200


def test_the_homeserver_may_listen_on_a_unix_socket(rig, homeserver, tmp_path_factory):
    path = tmp_path_factory.mktemp("s") / "main.sock"
    listener = rig.own(socket.create_server(str(path), family=socket.AF_UNIX))

    def answer():
        while (stream := listener.accept()[0]) and b"/sync" not in stream.recv(4096):
            stream.close()
        stream.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\nunix")

    threading.Thread(target=answer, daemon=True).start()
    assert rig.proxy.start(homeserver=f"unix:{path}").request("GET", f"{CLIENT}/sync").body == b"unix"


def test_the_root_can_be_opened_alone(rig):
    proxy = rig.proxy.start(allow_path="/")
    assert [proxy.request("GET", path).status for path in ("/", "/index.html", "/_synapse/admin/v1/x")] == [
        200,
        404,
        404,
    ]


@pytest.mark.parametrize("by_signal", [False, True])
def test_a_new_admin_token_is_taken_without_a_restart(rig, by_signal):
    token = rig.file("expiring", "expired")
    proxy = rig.proxy.start(profile="pro", homeserver_admin_token_file=token)
    assert rig.invite().status >= 500
    failures = proxy.metric("admin_token_failures_total")
    token.write_text(ADMIN_TOKEN)
    if by_signal:
        proxy.send(signal.SIGHUP)
    assert (failures > 0, rig.invite().status) == (True, 200)


def test_our_calls_in_a_users_name_carry_their_agent_and_address(rig, homeserver):
    proxy = rig.proxy.start(profile="pro")
    proxy.request("GET", f"{CLIENT}/profile/@a:{OWN}", headers=login("doctor") | {"User-Agent": "Phone"})
    fields = homeserver.received("whoami")[-1].headers
    assert [fields[name] for name in ("User-Agent", "X-Forwarded-For", "X-Forwarded-Proto")] == [
        "Phone",
        "127.0.0.1",
        "https",
    ]


def test_one_network_cannot_take_all_connections(rig):
    proxy = rig.proxy.start(max_connections_per_address=2, proxy_protocol_from="127.0.0.1/32")

    def connect(address):
        stream = web.connect(proxy.port)
        stream.sendall(f"PROXY TCP6 {address} ::1 1 2\r\n".encode())
        try:
            stream = rig.own(web.secure(stream, rig.sandbox.web_ca, proxy.host))
        except OSError:
            return None
        web.write_request(stream, "GET", f"{CLIENT}/sync")
        return stream if web.read_response(stream).status == 200 else None

    streams = [connect(f"2001:db8:{rest}") for rest in (":1", ":2", "0:1::1", ":3")]
    assert [bool(stream) for stream in streams] == [True, True, True, False]
    streams[0].close()
    eventually(lambda: connect("2001:db8::3"), "a place is free")


def test_the_access_log_names_routes_and_nobody(rig):
    proxy = rig.proxy.start(access_log=True)
    proxy.request(
        "POST", f"{CLIENT}/rooms/!secret:{OWN}/invite?access_token=secret", {"user_id": f"@secret:{UNLISTED}"}
    )
    proxy.request("POST", f"{UPLOAD}?filename=secret", b"12345")
    refused, upload = eventually(lambda: (got := [it for it in proxy.records() if "route" in it])[1:] and got, "both")
    assert (refused["route"], refused["status"], refused["rule"]) == (f"{CLIENT}/rooms/*/invite", 403, "invitee-listed")
    assert (upload["received"], upload["sent"], "secret" in proxy.log_file.read_text()) == (5, 2, False)


def test_a_domain_keeps_its_redirect_domains(rig):
    flags = rig.sandbox.directory_flags()
    run("domain", "add", "new.test", telematik_id="1-1", redirect_domain="www.new.test", **flags).check_returncode()
    listed = json.loads(run("domain", "list", json=True, **flags).stdout)
    assert [entry["redirectDomains"] for entry in listed if entry["domain"] == "new.test"] == [["www.new.test"]]
