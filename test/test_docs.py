"""The manual agrees with the code, and its links lead somewhere."""

import re
import runpy
from pathlib import Path

import pytest

from kalman_estimator import schema
from kalman_estimator.priors import Priors

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_configuration_reference_is_what_the_schema_gives():
    page = runpy.run_path(str(ROOT / "docs" / "generate_configuration.py"))["page"]
    assert (ROOT / "docs" / "configuration.md").read_text(encoding="utf-8") == page()


def test_the_table_of_priors_is_current_and_whole():
    page = runpy.run_path(str(ROOT / "docs" / "generate_priors.py"))["page"]()
    assert (ROOT / "docs" / "models.md").read_text(encoding="utf-8") == page, (
        "Run: ./run exec python docs/generate_priors.py"
    )
    assert [name for name in schema.keys(Priors) if f"\n| `{name}` | " not in page] == []


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"{page.name})" not in readme] == []


def test_the_files_that_the_architecture_names_exist():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    names = re.findall(r"\b\w+(?:/\w+)+\.py", page)
    folders = (ROOT, ROOT / "kalman_estimator")
    assert names
    assert [name for name in names if not any((each / name).exists() for each in folders)] == []


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text(encoding="utf-8")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
