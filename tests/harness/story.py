"""The story that the demo, the compose setup and a test all play. A step that does not go as told raises."""

import re
import secrets
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from . import web
from .user import Server, UnexpectedAnswer, User, accepted

OUTSIDER = "@stranger:outside.test"
FILE_SIZE = 1 << 20


class Stage(Server, Protocol):
    """A proxy, with its admin listener."""

    def admin(self, path: str) -> web.Response: ...


class Story:
    def __init__(self, *proxies: Stage) -> None:
        self.proxies = proxies
        self.cast: list[User] = []
        self.steps = 0

    def first_contact(self, practice: Stage, hospital: Stage) -> None:
        """Both sites have the profile `classic`."""
        print(f"\nA doctor at {practice.domain} wants to reach a nurse at {hospital.domain}")
        doctor, nurse = self._enter(practice, "doctor"), self._enter(hospital, "nurse")
        room = doctor.create_room(name="Referral")

        self._refused_invite(doctor, room, nurse.id, "invite-permitted", hospital)
        with self._step(f"{nurse.id} releases {doctor.id}", "the contact API takes the nurse's OpenID token"):
            nurse.release(doctor)
            _report("result", "the release is stored")
        self._admitted_invite(doctor, room, nurse, "invite-permitted, stage 2: there is a release")
        for sender, reader, text in [(doctor, nurse, "Is a bed free?"), (nurse, doctor, "Yes, from Monday.")]:
            self._message(sender, room, reader, text)
        for sender, reader, name in [(doctor, nurse, "referral.pdf"), (nurse, doctor, "admission.pdf")]:
            self._file(sender, room, reader, name)
        self._refused_invite(doctor, room, OUTSIDER, "invitee-listed", practice)

    def insured_persons(self, practice: Stage, insurer: Stage) -> None:
        """The insurer has the profile `epa`."""
        print(f"\nTwo insured persons at {insurer.domain} are kept apart, while a doctor reaches both")
        doctor = self._enter(practice, "family-doctor")
        first, second = self._enter(insurer, "insured-1"), self._enter(insurer, "insured-2")

        self._refused_invite(first, first.create_room(), second.id, "insured-apart", insurer)
        self._refused_invite(second, second.create_room(), first.id, "insured-apart", insurer)
        for insured in first, second:
            room = doctor.create_room(name="Results")
            self._admitted_invite(doctor, room, insured, "invite-permitted: the default permission allows all")
            self._message(doctor, room, insured, "Your results are in.")

    def _enter(self, proxy: Stage, role: str) -> User:
        self.cast.append(User.register(proxy, role))
        return self.cast[-1]

    def _refused_invite(self, inviter: User, room: str, invitee: str, rule: str, proxy: Stage) -> None:
        self._begin(f"{inviter.id} invites {invitee}")
        # The inviter's homeserver does not pass on which rule refused at the far side. The metrics there tell.
        before = self._refusals()
        response = inviter.invite(room, invitee)
        deciders = list(self._refusals() - before)
        _report("result", f"{response.status} {response.json.get('error', '')}")
        if response.status != 403 or deciders != [(rule, proxy.domain)]:
            raise UnexpectedAnswer(f"{rule} at {proxy.domain} should have refused this; refusals: {deciders}")
        _report("rule", f"refused by {rule}, at the proxy of {proxy.domain}")

    def _admitted_invite(self, inviter: User, room: str, invitee: User, rule: str) -> None:
        with self._step(f"{inviter.id} invites {invitee.id}", f"passed {rule}"):
            accepted(inviter.invite(room, invitee.id))
            invitee.join(room)
            inviter.await_membership(room, invitee, "join")
            _report("result", f"the invite arrives, and {invitee.id} joins")

    def _message(self, sender: User, room: str, reader: User, text: str) -> None:
        with self._step(f'{sender.id} writes "{text}"', _between(sender, reader)):
            if (read := reader.receive(room, sender.send(room, text))["body"]) != text:
                raise UnexpectedAnswer(f"{reader.id} reads {read!r}")
            _report("result", f"{reader.id} reads it")

    def _file(self, sender: User, room: str, reader: User, name: str) -> None:
        with self._step(f"{sender.id} sends {name}", _between(reader, sender)):
            content = secrets.token_bytes(FILE_SIZE)
            event = sender.send(room, name, msgtype="m.file", url=sender.upload(content))
            if reader.download(reader.receive(room, event)["url"]) != content:
                raise UnexpectedAnswer(f"{reader.id} gets another file")
            _report("result", f"{reader.id} downloads the same {FILE_SIZE:,} bytes")

    @contextmanager
    def _step(self, attempt: str, rule: str) -> Iterator[None]:
        self._begin(attempt)
        yield
        _report("rule", rule)

    def _begin(self, attempt: str) -> None:
        self.steps += 1
        print(f"\n{self.steps:>3}. {attempt}", flush=True)

    def _refusals(self) -> Counter[tuple[str, str]]:
        """By rule and domain."""
        counts: Counter[tuple[str, str]] = Counter()
        for proxy in self.proxies:
            metrics = proxy.admin("/metrics").body.decode()
            for rule, count in re.findall(r'^tim_proxy_refusals_total\{rule="(.+?)"\} (\d+)', metrics, re.M):
                counts[rule, proxy.domain] = int(count)
        return counts


def _between(caller: User, called: User) -> str:
    return f"passed destination-listed at {caller.server.domain} and origin-listed at {called.server.domain}"


def _report(label: str, text: str) -> None:
    print(f"     {label + ':':<8}{text}", flush=True)
