"""Starts the sandbox, three sites and a portal in a temporary folder, and plays the story. See examples/demo/run."""

import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from harness.provider import OrgAdmin, Provider
from harness.sites import Federation, Site
from harness.story import Story
from harness.user import UnexpectedAnswer

PROFILES = {"praxis.test": "classic", "klinik.test": "classic", "kasse.test": "epa"}
# The story orders the first, and the second is left for whoever tries the portal.
TO_ORDER = ["apotheke.test", "zahnarzt.test"]
STOP_SIGNALS = [signal.SIGINT, signal.SIGTERM, signal.SIGHUP]


def progress(text: str) -> None:
    print(f"==> {text}", file=sys.stderr, flush=True)


def start(federation: Federation) -> list[Site]:
    progress("Starting the sandbox, which stands in for the directory and signs the federation list")
    sites = []
    for domain, profile in PROFILES.items():
        progress(f"Starting the proxy and Synapse of {domain}, with the profile {profile}")
        sites.append(site := federation.site(domain, **(federation.sandbox.login_flags() if profile == "epa" else {})))
        site.synapse.launch(site.proxy)
    for site in sites:
        progress(f"Waiting for Synapse of {site.domain}")
        site.wait()
    return sites


def stay(federation: Federation, sites: list[Site], provider: Provider, story: Story) -> None:
    print(f"\nCA file  {federation.sandbox.web_ca}\nLogs     {federation.folder}")
    url, settings = federation.sandbox.url, provider.write_settings()
    print(f"Sandbox  {url}\n\nPortal   {provider.url}\n  in place of a card  {url}/sandbox/authenticator")
    print(f"  KIM mails           {url}/sandbox/mailbox\n  order {TO_ORDER[1]}, and approve it with")
    print(f"    {os.environ['TIM_PROXY']} order approve {TO_ORDER[1]} --config {settings}")
    for site in sites:
        print(f"\n{site.domain}\n  homeserver  https://localhost:{site.proxy.port}")
        print(f"  status      http://{site.proxy.flags['admin_listen']}/status")
        for user in story.cast:
            if user.server is site.proxy:
                print(f"  login       {user.id}  password {user.password}")
    user, address = story.cast[0], f"https://localhost:{sites[0].proxy.port}"
    print(f"\nTry: curl --cacert {federation.sandbox.web_ca} -H 'Authorization: Bearer {user.token}' \\")
    print(f"       {address}/_matrix/client/v3/joined_rooms\n\nCtrl-C stops everything.", flush=True)
    signal.pause()


def stop(number: int, _: object) -> None:
    # A second Ctrl-C must not cut the clean-up short.
    for each in STOP_SIGNALS:
        signal.signal(each, signal.SIG_IGN)
    sys.exit(128 + number)


def main() -> int:
    for number in STOP_SIGNALS:
        signal.signal(number, stop)
    with (
        tempfile.TemporaryDirectory(prefix="tim-proxy-demo-") as folder,
        Federation(Path(folder), PROFILES, TO_ORDER) as ours,
    ):
        try:
            sites = start(ours)
            practice, hospital, insurer = (site.proxy for site in sites)
            story = Story(practice, hospital, insurer)
            story.first_contact(practice, hospital)
            story.insured_persons(practice, insurer, ours.browser())
            provider = ours.enter_context(Provider(ours.folder / "provider", ours.sandbox, ours.ports))
            story.new_organisation(practice, OrgAdmin(provider.start_provisioning(), "pharmacy"), TO_ORDER[0])
            print(f"\nAll {story.steps} steps went as told.", flush=True)
            if "--stay" in sys.argv:
                stay(ours, sites, provider, story)
        except (UnexpectedAnswer, OSError, RuntimeError, subprocess.SubprocessError) as error:
            print(f"\nThe demo failed: {error}", file=sys.stderr)
            return 1
        finally:
            progress("Stopping the servers and removing their files")
    return 0


if __name__ == "__main__":
    sys.exit(main())
