"""A browser without scripts: cookies, redirects and forms."""

import html
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from http.cookies import SimpleCookie
from pathlib import Path
from urllib.parse import urlencode, urljoin, urlsplit

from . import web
from .user import CLIENT, Server, UnexpectedAnswer, User, accepted


@dataclass
class Page:
    url: str
    status: int
    text: str

    def find(self, pattern: str) -> str:
        if found := re.search(pattern, self.text, re.S):
            return html.unescape(found[1])
        raise UnexpectedAnswer(f"{self.url} ({self.status}) has no {pattern}: {self.text[-1500:]}")

    def element(self, name: str) -> str:
        return self.find(f'id="{name}"[^>]*>([^<]*)')

    @property
    def alert(self) -> str | None:
        return self.find('role="alert"[^>]*>([^<]*)') if 'role="alert"' in self.text else None


class Browser:
    """Every host is on loopback: at its port in `ports`, or else at the port in its URL."""

    def __init__(self, ca: Path, ports: Mapping[str, int] = {}, language: str = "en") -> None:
        self.ca, self.ports, self.language = ca, dict(ports), language
        self.cookies: defaultdict[str, SimpleCookie] = defaultdict(SimpleCookie)

    def open(self, url: str, form: Mapping[str, str] | None = None, origin: str = "") -> Page:
        parts = urlsplit(url)
        host = parts.hostname or ""
        if not (port := self.ports.get(host, parts.port)):
            # Such as the app's address, at the end of a login.
            return Page(url, 0, url)
        stream, jar = web.connect(port), self.cookies[host]
        headers = {"Host": parts.netloc, "Accept-Language": self.language, "Accept": "text/html"}
        headers["Cookie"] = "; ".join(f"{name}={cookie.value}" for name, cookie in jar.items() if cookie.value)
        if form is not None:
            headers |= {"Content-Type": "application/x-www-form-urlencoded", "Origin": origin}
        response = web.exchange(
            web.secure(stream, self.ca, host) if parts.scheme == "https" else stream,
            "GET" if form is None else "POST",
            (parts.path or "/") + (f"?{parts.query}" if parts.query else ""),
            None if form is None else urlencode(form).encode(),
            headers,
        )
        for line in response.headers.get_all("Set-Cookie", []):
            jar.load(line)
        if "Location" in response.headers:
            return self.open(urljoin(url, response.headers["Location"]))
        return Page(url, response.status, response.body.decode())

    def submit(self, page: Page, form: str, /, **typed: str) -> Page:
        """Fields that are not typed keep their value."""
        source = re.search(f'<form id="{form}"([^>]*)>(.*?)</form>', page.text, re.S)
        if source is None:
            raise UnexpectedAnswer(f"{page.url} ({page.status}) has no form {form}: {page.alert}")
        tags = [dict(re.findall(r'(\w+)="([^"]*)"', tag)) for tag in [source[1], *re.findall("<input[^>]*", source[2])]]
        fields = {tag["name"]: html.unescape(tag.get("value", "")) for tag in tags[1:]}
        origin = "{}://{}".format(*urlsplit(page.url))
        return self.open(urljoin(page.url, html.unescape(tags[0].get("action", ""))), fields | typed, origin)

    def begin_login(self, domain: str, provider: str = "gesundheitsid") -> Page:
        return self.open(f"https://matrix.{domain}{CLIENT}/login/sso/redirect/oidc-{provider}?redirectUrl=https://app/")

    def log_in_insured(self, server: Server, number: str, name: str) -> User:
        """At the sandbox's identity provider."""
        page = self.submit(self.begin_login(server.domain), "person", id=number, display_name=name)
        return finish_login(server, page)


def finish_login(server: Server, page: Page) -> User:
    login = {"type": "m.login.token", "token": page.find(r"loginToken=([\w-]+)")}
    session = accepted(server.request("POST", f"{CLIENT}/login", login)).json
    return User(server, session["user_id"], session["access_token"])
