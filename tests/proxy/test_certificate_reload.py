"""A renewed certificate is taken up without a restart."""

import signal
import ssl

import pytest

from harness.certificates import issue
from harness.process import eventually
from harness.rig import CLIENT

EXPIRY = 'certificate_expiry_timestamp_seconds{certificate="listener"}'


def install(rig, certificate, key):
    return {"tls_key": rig.file("tls.key", key), "tls_cert": rig.file("tls.crt", certificate)}


def served(proxy):
    with proxy.connect() as stream:
        return ssl.DER_cert_to_PEM_cert(stream.getpeercert(binary_form=True)).encode()


@pytest.fixture
def first(rig):
    certificate, key = issue(rig.sandbox, rig.proxy.host, days_left=10)
    rig.proxy.start(**install(rig, certificate, key))
    return certificate, key


def test_a_changed_file_is_loaded_and_open_connections_stay(rig, first):
    proxy, (certificate, key) = rig.proxy, issue(rig.sandbox, rig.proxy.host, days_left=90)
    expiry, earlier = proxy.metric(EXPIRY), rig.h2()
    earlier.request("GET", f"{CLIENT}/sync")
    install(rig, certificate, key)
    eventually(lambda: served(proxy) == certificate, "the new certificate is served")
    eventually(lambda: proxy.metric(EXPIRY) > expiry + 79 * 86400, "the metric follows")
    assert earlier.request("GET", f"{CLIENT}/sync").status == 200


def test_sighup_loads_the_files_even_if_unchanged(rig, first):
    rig.proxy.process.send_signal(signal.SIGHUP)
    eventually(lambda: "loaded the TLS certificate again" in rig.proxy.log_file.read_text(), "it has reloaded")
    assert served(rig.proxy) == first[0]


@pytest.mark.parametrize("cause", ["cut off", "does not belong", "has expired"])
def test_a_broken_one_leaves_the_old_in_force(rig, first, cause):
    proxy, renewed = rig.proxy, issue(rig.sandbox, rig.proxy.host, days_left=90)
    broken = {
        "cut off": (renewed[0][:200], renewed[1]),
        "does not belong": (renewed[0], first[1]),
        "has expired": issue(rig.sandbox, proxy.host, days_left=-1),
    }
    install(rig, *broken[cause])
    proxy.process.send_signal(signal.SIGHUP)
    eventually(lambda: cause in proxy.log_file.read_text(), "the log names the cause")
    assert served(proxy) == first[0]
    install(rig, *renewed)
    proxy.process.send_signal(signal.SIGHUP)
    eventually(lambda: served(proxy) == renewed[0], "the mended one is served")
