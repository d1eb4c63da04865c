"""The whole way in Chromium, without scripts. SCREENSHOTS names a folder for a picture of every page."""

import os
import re
import shutil
import time

import pyotp
import pytest
from playwright.sync_api import expect, sync_playwright

from harness.provider import Provider
from harness.user import User, new_password

DOMAIN = "neu.test"


@pytest.fixture
def provider(federation, tmp_path):
    with Provider(tmp_path, federation.sandbox, federation.ports) as provider:
        yield provider.start_provisioning()


@pytest.fixture
def page():
    with sync_playwright() as driver:
        loopback_only = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost, EXCLUDE 127.0.0.1"
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=[loopback_only])
        yield browser.new_page(ignore_https_errors=True, java_script_enabled=False, locale="en")


def look(page, name):
    """No page may be wider than a phone."""
    for width in (360, 1000):
        page.set_viewport_size({"width": width, "height": 600})
        file = (folder := os.environ.get("SCREENSHOTS")) and f"{folder}/{name}-{width}.png"
        assert int.from_bytes(page.screenshot(path=file, full_page=True)[16:20]) == width, name


def submit(page, form, **typed):
    for name, value in typed.items():
        page.locator(f"#{form} [name={name}]").fill(value)
    page.locator(f"#{form} button").first.click()


def test_from_the_first_page_to_a_message_at_another_site(provider, page, praxis):
    page.goto(provider.url)
    look(page, "register")
    submit(page, "kim", kim_address="praxis@sandbox.kim.test")
    look(page, "kim-sent")
    page.goto(f"{provider.sandbox.url}/sandbox/mailbox")
    page.goto(re.search(r"https://\S+", page.inner_text("body"))[0])
    submit(page, "kim-code", code="x")
    look(page, "kim-code")

    page.goto(f"{provider.url}/register")
    submit(page, "smcb")
    look(page, "card")
    link = page.locator("a[href^='authenticator:']").get_attribute("href")
    page.goto(f"{provider.sandbox.url}/sandbox/authenticator")
    submit(page, "card", link=link, id="1-browser", name="Testpraxis")
    page.goto(f"{provider.url}/register")
    look(page, "account")
    submit(page, "account", username="reception", password=(password := new_password()))
    look(page, "totp")
    totp = pyotp.parse_uri(page.locator("a[href^='otpauth:']").get_attribute("href"))
    submit(page, "totp", code=totp.now())
    look(page, "recovery")
    page.get_by_role("link", name="Continue to log in").click()
    look(page, "login")
    submit(page, "login", username="reception", password=password, code=totp.at(int(time.time()) + 30))

    submit(page, "order", domain=DOMAIN)
    look(page, "ordered")
    site = provider.approve(DOMAIN)
    page.goto(f"{provider.url}/services")
    look(page, "services")
    page.get_by_role("link", name="Users").click()
    submit(page, "user", localpart="assistant", display_name="Assistant", password=password)
    look(page, "users")
    submit(page, "user", localpart="markup", display_name="<b>Text</b>")
    expect(page.get_by_text("<b>Text</b>")).to_be_visible()
    assistant, doctor = User.log_in(site, "assistant", password), praxis.user("doctor")
    doctor.await_listing(DOMAIN)
    doctor.release(assistant)
    room = assistant.room_with(doctor)
    assert doctor.receive(room, assistant.send(room, "We are online"))["body"] == "We are online"

    page.locator("a[href*='assistant']").click()
    look(page, "user")
    page.get_by_role("link", name="Retention").click()
    page.locator("#retention input[type=number], #retention input[type=text]").fill("90")
    submit(page, "retention")
    expect(page.locator("#retention input[value='90']")).to_be_visible()
    look(page, "retention")
    page.get_by_role("link", name="Support").click()
    page.locator("#support textarea").fill(f"help@{DOMAIN}")
    submit(page, "support")
    look(page, "support")
    assert site.request("GET", "/.well-known/matrix/support").json["contacts"][0]["email_address"] == f"help@{DOMAIN}"
    page.get_by_role("link", name="Directory").click()
    submit(page, "token")
    look(page, "token")
    submit(page, "logout")
    page.goto(f"{provider.url}/services/{DOMAIN}/users")
    expect(page.locator("#login")).to_be_visible()
    page.goto(f"{provider.url}/unknown")
    look(page, "unknown")
