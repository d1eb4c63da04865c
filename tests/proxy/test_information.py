"""The information API."""

from harness.fake_homeserver import login
from harness.rig import IK, INSURER, PEER

SERVER = "/tim-information/v1/server"


def test_it_answers_from_the_federation_list(proxy):
    for query, answer in {
        f"findByIk?ikNumber={IK}": {"serverName": INSURER},
        f"isInsurance?serverName={INSURER.upper()}": {"isInsurance": True},
        f"isInsurance?serverName={PEER}": {"isInsurance": False},
    }.items():
        assert proxy.request("GET", f"{SERVER}/{query}", headers=login("doctor")).json == answer
        assert proxy.request("GET", f"{SERVER}/{query}").status == 401


def test_its_errors_say_what_is_wrong(proxy):
    for query, status, named in [
        ("findByIk?ikNumber=000000000", 404, "IK number"),
        ("findByIk", 400, "ikNumber"),
        ("isInsurance?serverName=a%20b", 400, "serverName"),
    ]:
        response = proxy.request("GET", f"{SERVER}/{query}", headers=login("doctor"))
        assert response.status == status
        assert named in response.json["errorMessage"]
