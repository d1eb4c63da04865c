"""The story that the demo, the compose setup and a test all play. A step that does not go as told raises."""

import re
import secrets
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TYPE_CHECKING, Protocol

from . import web
from .browser import Browser
from .user import Server, UnexpectedAnswer, User, accepted, new_password

# Compose plays a part of the story with the standard library alone.
if TYPE_CHECKING:
    from .provider import OrgAdmin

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

    def insured_persons(self, practice: Stage, insurer: Stage, browser: Browser | None = None) -> None:
        """The insurer has the profile `epa`. With a browser, its people log in by GesundheitsID."""
        print(f"\nTwo insured persons at {insurer.domain} are kept apart, while a doctor reaches both")
        doctor = self._enter(practice, "family-doctor")
        first, second = (
            self._insured_login(insurer, browser, n) if browser else self._enter(insurer, f"insured-{n}")
            for n in (1, 2)
        )

        self._refused_invite(first, first.create_room(), second.id, "insured-apart", insurer)
        self._refused_invite(second, second.create_room(), first.id, "insured-apart", insurer)
        for insured in first, second:
            room = doctor.create_room(name="Results")
            self._admitted_invite(doctor, room, insured, "invite-permitted: the default permission allows all")
            self._message(doctor, room, insured, "Your results are in.")

    def new_organisation(self, practice: Stage, admin: "OrgAdmin", domain: str) -> None:
        """`admin` has no account yet, and their provider can set up `domain`."""
        print(f"\nA pharmacy orders {domain}, and its Org-Admin blocks a user in mid-conversation")
        with self._step(
            "The Org-Admin shows the pharmacy's card, and creates an account", "the card is an institution's"
        ):
            admin.enrol("3-SMC-B-Testkarte-1", "54")
            _report("result", "they are logged in, with password and one-time code")
        with self._step(
            f"They order {domain}, and the provider approves", "the domain is listed once its service runs"
        ):
            admin.submit("/services", "order", domain=domain, profile="pro")
            pharmacy = admin.provider.approve(domain)
            _report("result", "the provision command has started a Synapse and its proxy")
        with self._step("They create the user pharmacist", "the proxy takes the portal's token for its own domain"):
            admin.submit(f"/services/{domain}/users", "user", localpart="pharmacist", password=(word := new_password()))
            pharmacist = User.log_in(pharmacy, "pharmacist", word)
            _report("result", f"{pharmacist.id} logs in")
        doctor = self._enter(practice, "prescriber")
        doctor.await_listing(domain)
        room = doctor.create_room(name="Prescriptions")
        self._admitted_invite(doctor, room, pharmacist, "invite-permitted: the default permission allows all")
        self._message(pharmacist, room, doctor, "Which dose did you mean?")
        with self._step(f"The Org-Admin blocks {pharmacist.id}, whose app waits for the answer", "A_23613"):
            since = pharmacist.call("GET", "sync")["next_batch"]
            with ThreadPoolExecutor() as app:
                waiting = app.submit(pharmacist.request, "GET", f"sync?since={since}&timeout=20000")
                admin.submit(f"/services/{domain}/user?id={web.escaped(pharmacist.id)}", "block")
                doctor.send(room, "Twice a day.")
            if b"Twice" in waiting.result().body or pharmacist.request("GET", "sync").status != 401:
                raise UnexpectedAnswer(f"{pharmacist.id} still reads")
            _report("result", "the doctor's answer does not reach the app, which is logged out")

    def _insured_login(self, insurer: Stage, browser: Browser, number: int) -> User:
        with self._step(f"Insured person {number} logs in by GesundheitsID", "the master vouches for the provider"):
            user = browser.log_in_insured(insurer, f"X11000000{number}", f"Insured person {number}")
            _report("result", f"they are {user.id}")
        return user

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
