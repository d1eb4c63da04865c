"""What the further parts of the service cost."""

import json
import re
import socket
from functools import partial

from joserfc.jwk import RSAKey

from harness import web
from harness.process import Service, eventually, memory_kib
from harness.provider import Provider
from harness.push import NOTIFY
from harness.recorder import Recorder, Reply, Request
from lab import LOAD_CORE, OWN, Lab, Rows, on_proxy_core, reset_peak
from load import MESSAGE, Load, cpu_us, interleaved

RECORDS, STATUS = "/internal/v1/operating-data/records", "/internal/v1/operating-data/status"


def recording(lab: Lab) -> Rows:
    lab.publish_list(1, 10)
    homeserver, receiver = lab.homeserver(), lab.enter_context(Recorder())
    proxies = [
        lab.proxy(homeserver),
        lab.proxy(homeserver, ops_data_url=receiver.url, ci_id="CI-1", ops_data_interval="1440m"),
    ]
    before = [cpu_us(proxy.pid) for proxy in proxies]
    interleaved(*(partial(MESSAGE.on, proxy) for proxy in proxies), turns=25)
    # The records reach the database between the turns, so all of a process's time counts.
    eventually(lambda: proxies[1].metric("ops_data_recorded_lines_total") == 25 * MESSAGE.requests, "all are recorded")
    eventually(lambda: proxies[1].metric("ops_data_spool_bytes") == 0, "all are handed in")
    off, on = ((cpu_us(it.pid) - cpu) / 25 / MESSAGE.requests for it, cpu in zip(proxies, before, strict=True))
    yield "CPU µs for a message: not recorded, recorded", off, on


def report(lab: Lab) -> Rows:
    """A registration service gets one real batch of records many times over."""
    lab.publish_list(1, 10)
    batch = _one_batch(lab)
    sizes = [_peak_mib_for(lab, batch, lines) for lines in (1_000_000, 10_000_000)]
    yield "Peak MiB of the whole process: a file of 1,000,000 lines, 10,000,000", sizes[0], sizes[1]


def _one_batch(lab: Lab) -> bytes:
    def answer(request: Request) -> Reply:
        return Reply(body=lab.list_file.read_bytes() if request.method == "GET" else {"wants_census": False})

    intake, token = lab.enter_context(Recorder(answer)), lab.sandbox.data / "client-secret"
    MESSAGE.on(
        lab.proxy(lab.homeserver(), federation_list=None, registration_url=intake.url, registration_token_file=token)
    )
    return max((it.body for it in eventually(lambda: intake.received(RECORDS)[2:], "batches are in")), key=len)


def _peak_mib_for(lab: Lab, batch: bytes, lines: int) -> float:
    counts: list[int] = []

    def count_lines(request: Request) -> Reply:
        left, found = int(request.headers["Content-Length"]), 0
        while left and (part := request.unread.read(min(left, 1 << 20))):
            left, found = left - len(part), found + part.count(b"\n")
        counts.append(found)
        return Reply()

    receiver = lab.enter_context(Recorder())
    receiver.early_answer = count_lines
    flags = {"ops_data_url": receiver.url, "ci_id": "CI-1", "ops_data_interval": "1m"}
    with Provider(lab.folder / f"provider-{lines}", lab.sandbox, {}, provision_command="/bin/true", **flags) as service:
        with on_proxy_core():
            service.start()
        stream = web.secure(web.connect(service.port), lab.sandbox.web_ca, "localhost")
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

        def post(path: str, body: object) -> None:
            web.write_request(stream, "POST", path, body, web.bearer((service.folder / "token").read_text()))
            if (response := web.read_response(stream)).status >= 300:
                raise RuntimeError(response.body)

        # A batch of 48 KiB has more than 1,500 records.
        for number in range(lines // 1500):
            if number % 100 == 0:
                # As a proxy with a backlog does, this keeps the interval open.
                post(STATUS, {"source": "0" * 24, "complete_until": 0})
            post(RECORDS, re.sub(rb'"[0-9a-f]{8}-', b'"%08x-' % number, batch, count=1))
        post(STATUS, {"source": "0" * 24})
        eventually(lambda: max(counts, default=0) >= lines, "the file has arrived", 600)
        return memory_kib(service.pid, "VmHWM") / 1024


def push(lab: Lab) -> Rows:
    """HAProxy stands in for Google, over h2 and with an answer after 50 ms."""
    port, (certificate, key) = lab.free_port(), lab.sandbox.identity(OWN)
    reply = "status 200 content-type application/json string"
    lab.haproxy(
        port,
        LOAD_CORE,
        f"""timeout tarpit 50ms
        http-request return {reply} '{{"access_token": "granted"}}' if {{ path /token }}
        http-request tarpit {reply} '{{}}'""",
    )
    url, pem = f"https://localhost:{port}", RSAKey.generate_key(2048).as_pem(private=True).decode()
    account = {"project_id": "p", "client_email": "push@p.test", "private_key": pem, "token_uri": f"{url}/token"}
    (file := lab.folder / "fcm.json").write_text(json.dumps(account))
    flags = {"tls_cert": certificate, "tls_key": key, "outbound_ca": lab.sandbox.web_ca, "workers": 1}
    gateway = Service(
        "push-gateway", lab.folder, ["listen", "admin_listen"], fcm_url=url, fcm_app=f"app={file}", **flags
    )
    with on_proxy_core():
        lab.enter_context(gateway).start()
    body = json.dumps({"notification": {"event_id": "$e", "devices": [{"app_id": "app", "pushkey": "k" * 160}]}})
    costs, peaks = [], []
    for requests in (20_000, 200_000):
        reset_peak(gateway)
        costs.append(Load(NOTIFY, {}, requests, "--h1 --clients=400", "POST", body.encode()).on(gateway))
        peaks.append(memory_kib(gateway.pid, "VmHWM") / 1024)
    if gateway.metric('push_wakeups_total{provider="fcm",result="sent"}') != 220_000:
        raise RuntimeError("not every notification has reached the provider")
    yield "Notifications a second: 20,000 in all, 200,000", costs[0].per_second, costs[1].per_second
    yield "CPU µs: 20,000 in all, 200,000", costs[0].cpu_us, costs[1].cpu_us
    yield "Peak MiB: 20,000 in all, 200,000", peaks[0], peaks[1]


QUESTIONS = [recording, report, push]
