"""What the docs say about the project's own files holds."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PROGRAMS = {"proxy", "registration", "push", "sandbox"}


def test_each_test_that_the_docs_name_exists():
    sources = [*ROOT.glob("tests/*/test_*.py"), *ROOT.glob("src/**/*.rs")]
    pattern = r"^def (test_\w+)|#\[(?:tokio::)?test\b.*\]\s+(?:async )?fn (\w+)"
    known = {"".join(name) for file in sources for name in re.findall(pattern, file.read_text(), re.M)}
    table = (ROOT / "docs/conformance.md").read_text() + (ROOT / "docs/troubleshooting.md").read_text()
    rows = [line.split("|") for line in table.splitlines() if line.startswith("|") and line.count("|") >= 4]
    named = {name for row in rows for name in re.findall(r"`(.*?)`", row[-2])}
    assert len(named) > 50
    assert named - known == set()


@pytest.mark.parametrize("page", [ROOT / "README.md", *ROOT.glob("docs/*.md")], ids=lambda page: page.name)
def test_each_link_leads_to_a_file_and_its_heading(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_no_program_imports_another_and_shared_code_imports_none():
    for file in ROOT.glob("src/*/**/*.rs"):
        part = file.relative_to(ROOT).parts[1]
        if part in ("cli", "fuzzing") or file.name == "tests.rs":
            continue
        code = file.read_text().partition("#[cfg(test)]\nmod tests {")[0]
        barred = {"cli"} if part == "config" else {"cli", "config", *PROGRAMS} - {part}
        assert set(re.findall(r"\bcrate::(\w+)", code)) & barred == set(), file
