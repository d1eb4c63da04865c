import pytest

from harness.rig import Rig


@pytest.fixture
def rig(tmp_path):
    """Its proxy is not started yet, so that a test can give it flags."""
    with Rig(tmp_path) as rig:
        yield rig


@pytest.fixture
def proxy(rig):
    return rig.proxy.start()


@pytest.fixture
def homeserver(rig):
    return rig.homeserver


@pytest.fixture
def peer(rig):
    return rig.peer


@pytest.fixture(params=["http/1.1", "h2"])
def send(request, rig):
    """Sends one request on a new connection, in each protocol."""
    return rig.proxy.request if request.param == "http/1.1" else lambda *a, **k: rig.h2().request(*a, **k)
