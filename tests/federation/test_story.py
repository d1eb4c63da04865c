"""The demo's story."""

import pytest

from harness.provider import OrgAdmin, Provider
from harness.story import Story
from harness.user import UnexpectedAnswer


def test_a_release_lets_two_sites_talk(praxis, klinik):
    story = Story(praxis.proxy, klinik.proxy)
    story.first_contact(praxis.proxy, klinik.proxy)
    assert story.steps == 8


def test_insured_persons_are_kept_apart_while_a_doctor_reaches_both(praxis, kasse):
    story = Story(praxis.proxy, kasse.proxy)
    story.insured_persons(praxis.proxy, kasse.proxy)
    assert story.steps == 6


def test_the_story_fails_when_its_rule_is_switched_off(praxis, klinik):
    with klinik.proxy_with(disable_rule="invite-permitted"), pytest.raises(UnexpectedAnswer, match="should have"):
        Story(praxis.proxy, klinik.proxy).first_contact(praxis.proxy, klinik.proxy)


def test_a_new_organisation_gets_its_service_and_blocks_a_user(federation, praxis, tmp_path):
    with Provider(tmp_path, federation.sandbox, federation.ports) as provider:
        story = Story(praxis.proxy)
        story.new_organisation(praxis.proxy, OrgAdmin(provider.start_provisioning(), "laboratory"), "labor.test")
        assert story.steps == 6
        provider.command("order", "remove", "labor.test").check_returncode()
        assert [folder.name.split("_")[:2] for folder in (tmp_path / "services").iterdir()] == [
            ["labor.test", "removed"]
        ]
