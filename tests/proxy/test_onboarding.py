"""From an organisation's proof to its order, with a provision command that only notes its input."""

import json
import re
import sqlite3
import subprocess
import time
from contextlib import closing

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, utils
from joserfc.util import urlsafe_b64decode

from harness import web
from harness.kim import Kim
from harness.process import command, eventually, run
from harness.provider import OrgAdmin, Provider
from harness.recorder import Recorder, Reply
from harness.rig import PEER

NEW, PRACTICE, PERSON = "new.test", "praxis@kim.test", "arzt@kim.test"
# It waits while the file `hold` exists, and fails while `broken` does.
COMMAND = '#!/bin/sh\ncd "${0%/*}"\ncat >> orders\nwhile [ -e hold ]; do sleep 0.1; done\n! [ -e broken ]\n'


@pytest.fixture
def provider(rig):
    (script := rig.file("provision", COMMAND)).chmod(0o700)
    return rig.own(Provider(rig.folder / "provider", rig.sandbox, provision_command=script))


@pytest.fixture
def visitor(provider):
    return OrgAdmin(provider.start(), "reception")


@pytest.fixture
def admin(visitor):
    return visitor.enrol("1-first")


@pytest.fixture
def kim(rig, provider):
    kim = rig.own(Kim(rig.folder, {PRACTICE: ("1-by-mail", 50), PERSON: ("1-person", 30)}))
    provider.flags |= kim.flags()
    return kim


def orders(rig):
    file = rig.folder / "orders"
    return [json.loads(line) for line in file.read_text().splitlines()] if file.exists() else []


def listed(rig):
    entries = json.loads(run("domain", "list", json=True, **rig.sandbox.directory_flags()).stdout)
    return {entry["domain"]: entry for entry in entries}


def may_fetch_the_list(provider, token):
    stream = web.secure(web.connect(provider.port), provider.sandbox.web_ca, "localhost")
    return web.exchange(stream, "GET", "/internal/v1/federation-list", headers=web.bearer(token)).status == 200


def mailed_link(kim):
    return re.search(r"https://\S+", kim.mails[-1].get_content())[0]


def test_a_persons_card_proves_no_organisation(visitor):
    assert visitor.show_card("1-person", "30").alert
    assert 'id="account"' not in visitor.open("/register").text


def test_only_the_browser_that_began_gets_the_proof(provider, visitor):
    link = visitor.submit("/register", "smcb").find('href="(authenticator://[^"]+)"')
    other = OrgAdmin(provider, "other")
    other.browser.submit(
        other.browser.open(f"{provider.sandbox.url}/sandbox/authenticator"), "card", link=link, profession="50"
    )
    assert ['id="account"' in each.open("/register").text for each in (visitor, other)] == [True, False]


def test_a_second_proof_neither_adds_nor_overwrites_an_account(provider, admin):
    second = OrgAdmin(provider, "second")
    second.show_card("1-first")
    assert 'id="account"' not in second.open("/register").text
    assert [it["username"] for it in json.loads(provider.command("account", "list", json=True).stdout)] == [admin.name]


def test_a_weak_password_is_refused(visitor):
    visitor.show_card("1-first")
    assert visitor.submit("/register", "account", username="reception", password="Passwort123456").alert


def test_each_code_works_once_and_guesses_are_throttled(visitor):
    visitor.show_card("1-first")
    visitor.create_account()
    for code in (visitor.totp.at(int(time.time()) + 30), visitor.recovery_codes[0]):
        assert [visitor.log_in(code).status for _ in range(2)] == [200, 403]
    assert [visitor.log_in("000000").status for _ in range(10)][-1] == 429
    assert visitor.log_in(visitor.recovery_codes[1]).status == 429


def test_after_the_operators_reset_a_new_proof_sets_the_account_up_again(provider, admin):
    provider.command("account", "reset", admin.name).check_returncode()
    assert (admin.open("/services").url.partition("?")[0], admin.log_in(admin.recovery_codes[0]).status) == (
        f"{provider.url}/login",
        403,
    )
    assert OrgAdmin(provider, "successor").enrol("1-first").open("/services").status == 200


def test_a_kim_mail_with_its_six_digits_proves_an_organisation(kim, visitor):
    code = visitor.submit("/register", "kim", kim_address=PRACTICE).element("code")
    [mail] = kim.mails
    assert (mail["To"], mail["X-KIM-Dienstkennung"], code in mail.get_content()) == (
        PRACTICE,
        "Auth;Verification;V1.0",
        False,
    )
    visitor.browser.submit(visitor.browser.open(mailed_link(kim)), "kim-code", code=code)
    visitor.create_account()
    assert 'id="order"' in visitor.log_in().text


def test_a_kim_link_dies_of_wrong_codes(kim, visitor):
    code = visitor.submit("/register", "kim", kim_address=PRACTICE).element("code")
    page = visitor.browser.open(mailed_link(kim))
    assert all(visitor.browser.submit(page, "kim-code", code=typed).alert for typed in ["x"] * 10 + [code])


def test_mails_go_only_to_institutions_and_not_without_end(kim, visitor):
    for address in [PERSON, "unknown@kim.test", "*@kim.test", "praxis*@kim.test"]:
        assert visitor.submit("/register", "kim", kim_address=address).alert
    answers = [visitor.submit("/register", "kim", kim_address=typed) for typed in [PRACTICE] * 3 + [PRACTICE.upper()]]
    assert ([bool(page.alert) for page in answers], len(kim.mails)) == ([False, False, False, True], 3)


def test_a_post_from_another_origin_is_refused(provider, admin):
    order = {"domain": NEW, "profile": "pro"}
    assert admin.browser.open(f"{provider.url}/services", order, "https://other.test").status == 403


def test_an_order_is_provisioned_then_listed_and_removed_the_other_way_round(rig, provider, admin):
    admin.submit("/services", "order", domain=NEW, profile="pro")
    assert (provider.state_of(NEW), orders(rig)) == ("ordered", [])
    provider.approve(NEW)
    [job] = orders(rig)
    assert (job["action"], job["telematik_id"], listed(rig)[NEW]["telematikID"]) == ("create", "1-first", "1-first")
    assert may_fetch_the_list(provider, job["registration_token"])
    provider.command("order", "remove", NEW, dry_run=True).check_returncode()
    assert NEW in listed(rig)
    provider.command("order", "remove", NEW).check_returncode()
    assert (orders(rig)[-1]["action"], NEW in listed(rig)) == ("remove", False)
    eventually(lambda: not may_fetch_the_list(provider, job["registration_token"]), "the token is revoked")


def test_a_failed_or_cut_off_command_lists_nothing_and_is_resumed(rig, provider, admin):
    admin.submit("/services", "order", domain=NEW, profile="pro")
    broken = rig.file("broken", "")
    assert provider.command("order", "approve", NEW).returncode == 1
    eventually(lambda: provider.metric('orders{state="failed"}') == 1, "the failure is counted")
    hold = broken.rename(rig.folder / "hold")
    with subprocess.Popen(command("order", "approve", NEW, **provider.flags)) as approving:
        eventually(lambda: len(orders(rig)) == 2, "the command runs")
        approving.kill()
    provider.stop()
    assert NEW not in listed(rig)
    hold.unlink()
    provider.start()
    eventually(lambda: NEW in listed(rig), "the order is resumed", 60)
    assert len({job["registration_token"] for job in orders(rig)}) == 1


def test_only_an_insurer_gets_epa(rig, provider, admin):
    assert admin.submit("/services", "order", domain=NEW, profile="epa", ik="101108153").alert
    OrgAdmin(provider, "insurer").enrol("8-insurer", "59").submit(
        "/services", "order", domain=NEW, profile="epa", ik="101108153"
    )
    provider.approve(NEW)
    assert (listed(rig)[NEW]["isInsurance"], listed(rig)[NEW]["ik"]) == (True, ["101108153"])


def test_a_domain_belongs_to_one_organisation(provider, admin):
    admin.submit("/services", "order", domain=NEW, profile="pro")
    provider.approve(NEW)
    other = OrgAdmin(provider, "other").enrol("1-second")
    assert all(other.submit("/services", "order", domain=taken, profile="pro").alert for taken in (NEW.upper(), PEER))
    assert (NEW in other.open("/services").text, other.open(f"/services/{NEW}/users").status) == (False, 404)


def test_the_regservice_token_is_signed_for_the_directory(rig, provider, admin):
    assert OrgAdmin(provider, "stranger").open("/token").url.startswith(f"{provider.url}/login")
    token = admin.submit("/token", "token").element("regservice-token").encode()
    header, claims, signature = (urlsafe_b64decode(part) for part in token.split(b"."))
    signer = x509.load_pem_x509_certificate(provider.flags["token_signer_cert"].read_bytes())
    der = utils.encode_dss_signature(int.from_bytes(signature[:32]), int.from_bytes(signature[32:]))
    signer.public_key().verify(der, token.rpartition(b".")[0], ec.ECDSA(hashes.SHA256()))
    claims = json.loads(claims)
    assert (json.loads(header)["alg"], claims["idNummer"]) == ("BP256R1", "1-first")
    assert (claims["aud"], 0 < claims["exp"] - claims["iat"] <= 3600) == (f"{rig.sandbox.url}/owner-authenticate", True)
    expiry = provider.metric('certificate_expiry_timestamp_seconds{certificate="token-signer"}')
    assert expiry == signer.not_valid_after_utc.timestamp()


def test_an_inactive_organisation_is_told_and_needs_a_new_proof_after_removal(rig, provider, admin):
    def check_after(statement):
        provider.stop()
        with closing(sqlite3.connect(provider.flags["data_dir"] / "tim-proxy.db")) as database:
            database.executescript(f"DELETE FROM jobs; {statement}")
        provider.start(incident_webhook=webhook.url)

    webhook = rig.own(Recorder(lambda _: Reply(200 if len(webhook.requests) > 1 else 500)))
    admin.submit("/services", "order", domain=NEW, profile="pro")
    provider.approve(NEW)
    rig.sandbox.stage("inactive/1-first", True)
    check_after("")
    assert re.search(r"\d{4}", eventually(lambda: admin.open("/services").alert, "the notice shows"))
    eventually(lambda: len(webhook.requests) == 2, "the event is sent again", 90)
    assert [request.json["event"] for request in webhook.requests] == ["domain-inactive"] * 2
    check_after("UPDATE inactive_domains SET first_seen_at = first_seen_at - 31 * 86400000")
    eventually(lambda: NEW not in listed(rig), "the domain is removed")
    eventually(lambda: 'id="order"' not in admin.open("/services").text, "it cannot order")
    admin.show_card("1-first")
    assert 'id="order"' in admin.open("/services").text
