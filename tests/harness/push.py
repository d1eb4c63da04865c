"""`tim-proxy push-gateway`, with a stand-in for each provider that checks our login as the provider would."""

import base64
import http.client
import json
import secrets
import socket
import ssl
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self
from urllib.parse import parse_qs

from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec
from h2 import events
from h2.config import H2Configuration
from h2.connection import H2Connection
from joserfc import jwt
from joserfc.jwk import ECKey, RSAKey

from . import web
from .process import Service
from .recorder import Recorder, Reply, Request
from .sandbox import PORTAL_HOST, Sandbox

NOTIFY = "/_matrix/push/v1/notify"
ANDROID, IOS, WEB = "app.android", "app.ios", "app.web"


class H2Recorder(Recorder):
    """It speaks nothing but h2, as Apple does."""

    def finish_request(self, request: Any, client_address: Any) -> None:
        assert self.tls
        self.tls.set_alpn_protocols(["h2"])
        with suppress(OSError), self.tls.wrap_socket(request, server_side=True) as stream:
            self._serve(stream)

    def _serve(self, stream: socket.socket) -> None:
        state, begun = H2Connection(H2Configuration(client_side=False, header_encoding="utf-8")), {}
        state.initiate_connection()
        while data := stream.recv(1 << 16):
            for event in state.receive_data(data):
                match event:
                    case events.RequestReceived():
                        headers = http.client.HTTPMessage()
                        for name, value in event.headers:
                            headers[str(name)] = str(value)
                        begun[event.stream_id] = Request(headers[":method"], headers[":path"], headers, stream)
                    case events.DataReceived():
                        begun[event.stream_id].body += event.data
                        state.acknowledge_received_data(event.flow_controlled_length, event.stream_id)
                    case events.StreamEnded():
                        self.requests.append(request := begun.pop(event.stream_id))
                        if reply := self.answer(request):
                            state.send_headers(event.stream_id, [(":status", str(reply.status))])
                            state.send_data(event.stream_id, json.dumps(reply.body).encode(), end_stream=True)
            stream.sendall(state.data_to_send())


class Gateway(Service):
    """`verdicts` has the providers' answers for a device token, in order. After the last they accept it."""

    def __init__(self, folder: Path, sandbox: Sandbox, **flags: Any) -> None:
        self.sandbox, self.stand_ins, identity = sandbox, ExitStack(), sandbox.identity(PORTAL_HOST)
        self.verdicts: dict[str, list[Reply]] = {}
        self.google_key, self.key = RSAKey.generate_key(2048), ECKey.generate_key("P-256")
        self.google = self.stand_ins.enter_context(Recorder(self._google, identity))
        self.apple = self.stand_ins.enter_context(H2Recorder(self._apple, identity))
        self.browsers = self.stand_ins.enter_context(Recorder(self._browsers, identity))
        defaults = {"tls_cert": identity[0], "tls_key": identity[1], "outbound_ca": sandbox.web_ca, "workers": 1}
        defaults |= {"fcm_url": self.google.url, "fcm_app": f"{ANDROID}={folder}/fcm.json"}
        defaults |= {"apns_url": self.apple.url, "apns_app": f"{IOS}={folder}/apns.toml"}
        defaults["web_push_app"] = f"{WEB}={folder}/web.toml"
        super().__init__("push-gateway", folder, ["listen", "admin_listen"], **(defaults | flags))
        account = {"project_id": "p", "client_email": "push@p.test", "token_uri": f"{self.google.url}/token"}
        account["private_key"] = self.google_key.as_pem(private=True).decode()
        (folder / "fcm.json").write_text(json.dumps(account))
        (folder / "key.p8").write_bytes(self.key.as_pem(private=True))
        (folder / "apns.toml").write_text("team-id = 'TEAM'\nkey-id = 'KEY'\nkey-file = 'key.p8'\n")
        origins = f"allowed-origins = ['{self.browsers.url}']"
        (folder / "web.toml").write_text(f"key-file = 'key.p8'\ncontact = 'mailto:push@p.test'\n{origins}\n")

    def __exit__(self, *_: object) -> None:
        self.stop()
        self.stand_ins.close()

    def notify(self, *devices: dict[str, Any], identity: tuple[Path, Path] | None = None) -> web.Response:
        context = ssl.create_default_context(cafile=self.sandbox.web_ca)
        if identity:
            context.load_cert_chain(*identity)
        stream = context.wrap_socket(web.connect(self.port), server_hostname=PORTAL_HOST)
        notification = {"event_id": "$event", "room_id": "!room:a.test", "devices": devices}
        return web.exchange(stream, "POST", NOTIFY, {"notification": notification})

    def _verdict(self, token: str) -> Reply:
        return self.verdicts[token].pop(0) if self.verdicts.get(token) else Reply()

    def _google(self, request: Request) -> Reply:
        if request.path == "/token":
            claims = jwt.decode(parse_qs(request.body.decode())["assertion"][0], self.google_key).claims
            assert claims["scope"] == "https://www.googleapis.com/auth/firebase.messaging"
            return Reply(body={"access_token": "granted", "expires_in": 3600})
        assert (request.path, request.headers["Authorization"]) == ("/v1/projects/p/messages:send", "Bearer granted")
        return self._verdict(request.json["message"]["token"])

    def _apple(self, request: Request) -> Reply:
        token = jwt.decode(request.headers["authorization"].split()[1], self.key)
        assert (token.header["kid"], token.claims["iss"], request.headers["apns-topic"]) == ("KEY", "TEAM", IOS)
        return self._verdict(request.path.removeprefix("/3/device/"))

    def _browsers(self, request: Request) -> Reply:
        token = request.headers["Authorization"].removeprefix("vapid t=").partition(",")[0]
        assert jwt.decode(token, self.key).claims["aud"] == self.browsers.url
        return self._verdict(request.path[1:])


class Device(dict[str, Any]):
    """As a notification names it. `token` is what its provider knows it by."""

    token: str
    key: ec.EllipticCurvePrivateKey
    secret: bytes

    @classmethod
    def new(cls, app_id: str, gateway: Gateway) -> Self:
        device = cls(app_id=app_id, pushkey=(token := secrets.token_hex(32)), data={})
        device.token, device.key, device.secret = (
            token,
            ec.generate_private_key(ec.SECP256R1()),
            secrets.token_bytes(16),
        )
        if app_id == WEB:
            form = serialization.Encoding.X962, serialization.PublicFormat.UncompressedPoint
            device["pushkey"] = base64.urlsafe_b64encode(device.key.public_key().public_bytes(*form)).decode()
            secret = base64.urlsafe_b64encode(device.secret).decode()
            device["data"] = {"endpoint": f"{gateway.browsers.url}/{token}", "auth": secret}
        return device

    def wake_ups(self, gateway: Gateway) -> list[Request]:
        requests = gateway.google.requests + gateway.apple.requests + gateway.browsers.requests
        return [request for request in requests if self.token.encode() in request.target.encode() + request.body]

    def pusher(self, gateway_url: str) -> dict[str, Any]:
        names = {"kind": "http", "app_display_name": "App", "device_display_name": "Phone", "lang": "de"}
        return names | self | {"data": self["data"] | {"url": gateway_url + NOTIFY}}
