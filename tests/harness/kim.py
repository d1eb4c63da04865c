"""The two servers behind a KIM mail: Debian's slapd as the directory, and an SMTP server as the client module."""

import email
import email.policy
import subprocess
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult, Envelope

from . import web
from .process import eventually, reserve_port

USER, PASSWORD = "portal@provider.kim.test#mail.kim.test:465#1#2#3", "kim-password"
TEXT = "EQUALITY caseIgnoreMatch SYNTAX 1.3.6.1.4.1.1466.115.121.1.15"


class Kim(ExitStack):
    """`entries` has the Telematik-ID and the profession's last number for each address."""

    def __init__(self, folder: Path, entries: Mapping[str, tuple[str, int]]) -> None:
        super().__init__()
        self.folder, self.entries = folder, entries
        self.mails: list[Any] = []

    def __enter__(self) -> Self:
        self.ldap, self.smtp = (self.enter_context(reserve_port()).getsockname()[1] for _ in range(2))
        self._start_directory()
        module = Controller(self, "127.0.0.1", self.smtp, authenticator=self._log_in, auth_require_tls=False)
        module.start()
        self.callback(module.stop)
        return self

    def flags(self) -> dict[str, Any]:
        (password := self.folder / "kim-password").write_text(PASSWORD)
        urls = {"kim_ldap_url": f"ldap://127.0.0.1:{self.ldap}", "kim_smtp_url": f"smtp://127.0.0.1:{self.smtp}"}
        return urls | {"kim_address": USER.split("#")[0], "kim_smtp_user": USER, "kim_password_file": password}

    async def handle_DATA(self, _: object, session: Any, envelope: Envelope) -> str:
        if not session.authenticated:
            return "530 Log in first"
        self.mails.append(email.message_from_bytes(envelope.original_content or b"", policy=email.policy.default))
        return "250 OK"

    def _log_in(self, *arguments: Any) -> AuthResult:
        return AuthResult(success=tuple(arguments[-1]) == (USER.encode(), PASSWORD.encode()))

    def _start_directory(self) -> None:
        (data := self.folder / "ldap").mkdir()
        (settings := self.folder / "slapd.conf").write_text(
            "include /etc/ldap/schema/core.schema\nmodulepath /usr/lib/ldap\nmoduleload back_mdb\n"
            f"attributetype ( 1.3.6.1.3.1 NAME 'telematikID' {TEXT} )\n"
            f"attributetype ( 1.3.6.1.3.2 NAME 'professionOID' {TEXT} )\n"
            f'database mdb\nsuffix "dc=data,dc=vzd"\ndirectory {data}\n'
        )
        records = ["dn: dc=data,dc=vzd\nobjectClass: organization\nobjectClass: dcObject\no: vzd\ndc: data\n"]
        records += [
            f"dn: o={name},dc=data,dc=vzd\nobjectClass: organization\nobjectClass: extensibleObject\no: {name}\n"
            f"mail: {address}\ntelematikID: {name}\nprofessionOID: 1.2.276.0.76.4.{profession}\n"
            for address, (name, profession) in self.entries.items()
        ]
        subprocess.run(["slapadd", "-f", settings], input="\n".join(records), text=True, check=True)
        slapd = self.enter_context(
            subprocess.Popen(["slapd", "-d0", "-f", settings, f"-hldap://127.0.0.1:{self.ldap}"])
        )
        self.callback(slapd.kill)
        eventually(lambda: web.connect(self.ldap), "slapd listens").close()
