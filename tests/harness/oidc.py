"""An OpenID provider. Given a client's TLS certificate, it takes only that client's pushed requests."""

import base64
import hashlib
import secrets
import ssl
import time
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit

from joserfc import jwt
from joserfc.jwk import ECKey

from .recorder import Recorder, Reply, Request

Parameters = dict[str, str]


class Provider(Recorder):
    def __init__(self, issuer: str, identity: tuple[Path, Path], client_certificate: Path | None = None) -> None:
        super().__init__(self._route, identity)
        assert self.tls
        self.is_strict = client_certificate is not None
        if client_certificate:
            # Optional, because browsers come without one.
            self.tls.verify_mode = ssl.CERT_OPTIONAL
            self.tls.load_verify_locations(client_certificate)
        self.issuer, self.key = issuer, ECKey.generate_key("P-256", {"kid": "only"})
        # The claims of whoever logs in next.
        self.person: dict[str, str] = {}
        self.pushed: dict[str, Parameters] = {}
        self.codes: dict[str, Parameters] = {}

    def _route(self, request: Request) -> Reply:
        if request.path == "/jwks":
            return Reply(200, {"keys": [self.key.as_dict(private=False)]})
        if request.path == "/authorize":
            return self._authorize(dict(parse_qsl(urlsplit(request.target).query)))
        if self.is_strict and not (isinstance(request.connection, ssl.SSLSocket) and request.connection.getpeercert()):
            return Reply(401, {"error": "invalid_client"})
        return {"/par": self._push, "/token": self._token}[request.path](dict(parse_qsl(request.body.decode())))

    def _push(self, form: Parameters) -> Reply:
        uri = f"urn:ietf:params:oauth:request_uri:{secrets.token_hex(8)}"
        self.pushed[uri] = form
        return Reply(201, {"request_uri": uri, "expires_in": 90})

    def _authorize(self, query: Parameters) -> Reply:
        pushed = self.pushed.pop(query.get("request_uri", ""), None) if self.is_strict else query
        says_more = self.is_strict and set(query) != {"client_id", "request_uri"}
        if pushed is None or says_more or query["client_id"] != pushed["client_id"]:
            return Reply(400, {"error": "invalid_request"})
        self.codes[code := secrets.token_hex(8)] = pushed
        answer = urlencode({"code": code, "state": pushed["state"]})
        return Reply(302, headers={"Location": f"{pushed['redirect_uri']}?{answer}"})

    def _token(self, form: Parameters) -> Reply:
        pushed = self.codes.pop(form["code"], None)
        challenge = base64.urlsafe_b64encode(hashlib.sha256(form["code_verifier"].encode()).digest()).rstrip(b"=")
        if pushed is None or pushed["code_challenge"] != challenge.decode():
            return Reply(400, {"error": "invalid_grant"})
        now = int(time.time())
        claims: dict[str, Any] = {"iss": self.issuer, "aud": pushed["client_id"], "iat": now, "exp": now + 300}
        claims |= {"sub": secrets.token_hex(8), "nonce": pushed["nonce"], **self.person}
        id_token = jwt.encode({"alg": "ES256", "kid": "only"}, claims, self.key)
        return Reply(200, {"token_type": "Bearer", "access_token": secrets.token_hex(8), "id_token": id_token})
