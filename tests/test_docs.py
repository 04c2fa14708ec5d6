"""The manual's Python snippets run, and its links lead somewhere."""

import re
import shutil
import subprocess
import sys

import pytest

import tac_agents
import tac_launch
from teams import REPOSITORY, clean_environment, simulated

PAGES = sorted([*REPOSITORY.glob("*.md"), *REPOSITORY.glob("docs/*.md")])


def snippets(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [page for page in PAGES if snippets(page)], ids=lambda p: p.name)
def test_a_pages_snippets_run_as_one_script(page, tmp_path):
    shutil.copytree(REPOSITORY / "examples", tmp_path / "examples")
    (tmp_path / "script.py").write_text("\n".join(snippets(page)))
    done = subprocess.run(
        [sys.executable, "script.py"],
        cwd=tmp_path,
        env=clean_environment(),
        capture_output=True,
        text=True,
        timeout=170,
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"


def test_every_public_name_and_summary_field_is_documented():
    api, results = ((REPOSITORY / "docs" / f"{name}.md").read_text() for name in ("api", "results"))
    assert [n for n in (*tac_launch.__all__, *tac_agents.__all__) if f"`{n}" not in api] == []
    assert [field for field in simulated(rounds=1) if f"`{field}" not in results] == []
