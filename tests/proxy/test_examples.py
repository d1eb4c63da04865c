"""The files in config/ and examples/ fit the program."""

import re
import tomllib
from pathlib import Path

import pytest

from harness.process import eventually, run
from harness.provider import Provider
from harness.push import ANDROID, Device, Gateway
from harness.recorder import Recorder, Reply
from harness.rig import PEER, THIRD

ROOT = Path(__file__).parents[2]


def nothing_from_outside(rig):
    """Replaces each address that `ti-environment` would fill in beside the directory's."""
    url = rig.own(Recorder(lambda _: Reply(404))).url
    return {"ti_roots_url": f"{url}/roots.json", "ocsp_url": url}


@pytest.mark.parametrize("profile", ["classic", "pro", "epa"])
def test_a_proxy_starts_from_its_profiles_file(rig, profile):
    file, signed = ROOT / f"config/{profile}.toml", rig.signed_list()
    source = rig.own(Recorder(lambda _: Reply(body=signed)))
    flags = nothing_from_outside(rig)
    if "registration-url" in tomllib.loads(file.read_text()):
        flags |= rig.list_from_registration(source.url)
    proxy = rig.proxy.start(config=file, **flags)
    assert proxy.admin("/status").json["profile"] == profile
    assert rig.query_from(PEER).status == 200


def test_the_registration_service_starts_from_its_file(rig):
    service = rig.registration().start(config=ROOT / "config/registration.toml", **nothing_from_outside(rig))
    assert service.metric("federation_list_usable") == 1


def test_the_push_gateway_starts_from_its_file(rig):
    gateway = rig.own(Gateway(rig.folder / "gateway", rig.sandbox)).start(config=ROOT / "config/push-gateway.toml")
    assert gateway.notify(Device.new(ANDROID, gateway)).json == {"rejected": []}


@pytest.mark.parametrize("name", ["classic", "pro", "epa", "registration", "push-gateway"])
def test_the_settings_in_comments_are_valid_too(tmp_path, name):
    text, count = re.subn(r"^#(?=[a-z-]+ = )", "", (ROOT / f"config/{name}.toml").read_text(), flags=re.M)
    assert count
    (file := tmp_path / "all.toml").write_text(text)
    # The first thing that the service opens, once every key and value has been accepted.
    result = run(
        name if name in ("registration", "push-gateway") else "serve",
        config=file,
        tls_cert=tmp_path / "missing",
        data_dir=tmp_path,
    )
    assert f"cannot read {tmp_path}/missing" in result.stderr


def test_the_alerts_name_only_series_that_exist(rig, homeserver):
    nowhere = rig.own(Recorder(lambda _: Reply(404), rig.sandbox.identity(PEER))).url
    login = {"idp_entity": nowhere, "federation_master_url": nowhere, "federation_master_key": rig.sandbox.web_ca}
    services = [
        rig.proxy.start(profile="epa", ops_data_url=nowhere, ci_id="CI-1", **login),
        rig.own(Provider(rig.folder / "provider", rig.sandbox, provision_command="/bin/true")).start(),
        rig.own(Gateway(rig.folder / "gateway", rig.sandbox)).start(),
    ]
    # Some series appear with their first event.
    homeserver.stop()
    rig.query_from(PEER)
    rig.query_to(THIRD, f"{THIRD}:8448")
    eventually(lambda: b"orders{" in services[1].admin("/metrics").body, "the orders are counted")
    served = "".join(service.admin("/metrics").body.decode() for service in services)
    named = re.findall(r"(tim_proxy_\w+)(?:\{(.*?)\})?", (ROOT / "examples/prometheus/alerts.yml").read_text())
    assert named
    for name, selector in named:
        series = re.findall(rf"^{name}[{{ ].*", served, re.M)
        labels = re.findall(r'\w+="[^"]*"', selector)
        assert any(all(label in line for label in labels) for line in series), (name, selector)
