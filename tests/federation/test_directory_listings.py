"""Stage 3 of the profile `classic`: without a release, the directory decides."""

import pytest

from harness.web import escaped


@pytest.mark.parametrize(
    ("inviter_listing", "invitee_listing", "arrives"),
    [
        ("none", "org", True),
        ("none", "orgPract", True),
        ("pract", "pract", True),
        ("orgPract", "pract", True),
        ("org", "pract", False),
        ("none", "pract", False),
        ("pract", "none", False),
    ],
)
def test_listings_decide_an_invite(inviter_listing, invitee_listing, arrives, federation, praxis, klinik):
    inviter, invitee = praxis.user("inviter"), klinik.user("invitee")
    federation.sandbox.stage(f"listings/{escaped(inviter.id)}", inviter_listing)
    federation.sandbox.stage(f"listings/{escaped(invitee.id)}", invitee_listing)
    room = inviter.create_room()
    assert inviter.invite(room, invitee.id).status == (200 if arrives else 403)
    assert invitee.invitations() == ({room} if arrives else set())
