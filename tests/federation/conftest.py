"""Real Synapse servers, each started when a test first needs it and then shared. Every test has users of its own."""

import pytest

from harness.sandbox import Sandbox
from harness.sites import Federation

PROFILES = {
    "praxis.test": "classic",
    "klinik.test": "classic",
    "apotheke.test": "pro",
    "kasse.test": "epa",
    "ersatzkasse.test": "epa",
    "login-kasse.test": "epa",
}


@pytest.fixture(scope="session")
def federation(tmp_path_factory):
    with Federation(tmp_path_factory.mktemp("federation"), PROFILES) as federation:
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
def elsewhere(tmp_path_factory):
    """A second sandbox: a list without our sites, and certificates for hosts outside our federation."""
    with Sandbox(tmp_path_factory.mktemp("elsewhere"), domain=["idp.example", "push.example"]) as sandbox:
        yield sandbox.start()
