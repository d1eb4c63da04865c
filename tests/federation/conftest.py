"""Real Synapse servers, each started when a test first needs it and then shared. Every test has users of its own."""

import pytest

from harness.sandbox import Sandbox
from harness.sites import Federation
from harness.synapse import EXAMPLES

PROFILES = {
    "praxis.test": "classic",
    "klinik.test": "classic",
    "apotheke.test": "pro",
    # The sandbox's provider proposes the first insurer's IK number.
    "id-kasse.test": "epa",
    "kasse.test": "epa",
    "ersatzkasse.test": "epa",
    "login-kasse.test": "epa",
    "vorgabe-kasse.test": "epa",
    "verwaltung.test": "classic",
    "archiv.test": "classic",
    "alt.test": "pro",
    "station.test": "pro",
}


@pytest.fixture(scope="session")
def federation(tmp_path_factory):
    with Federation(tmp_path_factory.mktemp("federation"), PROFILES, ["neu.test", "labor.test"]) as federation:
        yield federation


@pytest.fixture(scope="session")
def classic_sites(federation):
    return federation.start("praxis.test", "klinik.test")


@pytest.fixture(scope="session")
def praxis(classic_sites):
    return classic_sites[0]


@pytest.fixture(scope="session")
def klinik(classic_sites):
    return classic_sites[1]


@pytest.fixture(scope="session")
def apotheke(federation):
    return federation.start("apotheke.test")[0]


@pytest.fixture(scope="session")
def kasse(federation):
    return federation.start("kasse.test")[0]


@pytest.fixture(scope="session")
def ersatzkasse(federation):
    return federation.start("ersatzkasse.test")[0]


@pytest.fixture(scope="session")
def on_base_file(federation):
    """A Synapse with examples/synapse/base.yaml, and else its own defaults."""
    site = federation.site("alt.test")
    base = (EXAMPLES / "base.yaml").read_text().replace("port: 8008", f"port: {site.synapse.port}")
    base = base.replace("/var/lib/tim-proxy/forward-ca.crt", str(site.proxy.forward_ca))
    file = site.synapse.folder / "base.yaml"
    file.write_text(base.replace("127.0.0.1:3128", site.proxy.flags["forward_listen"]))
    site.synapse.run([site.synapse.write_own({}), file, EXAMPLES / "trial.yaml"], site.proxy)
    site.wait()
    return site


@pytest.fixture(scope="session")
def elsewhere(tmp_path_factory):
    """A second sandbox: a list with one insurer of ours alone, and certificates for hosts outside our federation."""
    domains = {"domain": ["idp.example", "push.example"], "insurance_domain": "kasse.test"}
    with Sandbox(tmp_path_factory.mktemp("elsewhere"), **domains) as sandbox:
        yield sandbox.start()
