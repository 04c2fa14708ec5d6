"""The manual's Python snippets run, and its links lead somewhere."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

import tac_agents
import tac_launch
from tac_agents.common.version import VERSION
from teams import REPOSITORY, clean_environment, simulated

PAGES = sorted([*REPOSITORY.glob("*.md"), *REPOSITORY.glob("docs/*.md")])
TUTORIAL = REPOSITORY / "docs" / "tutorial.md"


def snippets(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.processes
@pytest.mark.parametrize(
    "page", [page for page in PAGES if snippets(page) and page != TUTORIAL], ids=lambda p: p.name
)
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


def free_ports(count):
    """The first of so many in a row, below those that the system hands out."""
    for first in range(20_000 + os.getpid() % 1_000 * 10, 32_000, count):
        with suppress(OSError):
            for port in range(first, first + count):
                socket.create_server(("127.0.0.1", port)).close()
            return first
    raise AssertionError("no ports are free")


@pytest.mark.processes
def test_the_tutorial_leads_to_a_working_team(tmp_path):
    shutil.copytree(REPOSITORY / "examples", tmp_path / "examples")
    port, commands = free_ports(6), []
    text = TUTORIAL.read_text().replace(":7400", f":{port}")
    for kind, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)[1:]:
        if kind == "sh":
            commands.append(block)
        else:
            (tmp_path / block.split()[1]).write_text(block)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with subprocess.Popen(
        ["bash", "-e", "-c", "".join(commands) + "wait"],
        cwd=tmp_path,
        env=clean_environment(PATH=path, PRIMES_PORT=str(port + 1)),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    ) as shell:
        try:
            errors = shell.communicate(timeout=170)[1]
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    assert (shell.returncode, "Traceback" in errors) == (0, False), errors
    for name in ("monday", "tuesday", "wednesday", "primes"):
        summary = tac_launch.open_run(tmp_path / name).summary
        assert (summary["status"], summary["faults"]) == ("complete", [])
        assert summary["reward"] > 0 == summary["tasks"][-1]["successes"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        assert not anchor or anchor in anchors(path), f"{target}#{anchor}"


def undocumented(names, text):
    """A name counts only if it is the whole first word of a code span."""
    prose = re.sub(r"^```.*?^```", "", text, flags=re.DOTALL | re.MULTILINE)
    spans = re.findall(r"`([^`]+)`", prose)
    return sorted(set(names) - {re.match(r"[\w-]*", span)[0] for span in spans})


def manual(name):
    return (REPOSITORY / "docs" / f"{name}.md").read_text()


def test_a_longer_name_does_not_document_a_shorter_one():
    text = "`RunError`, `regret_live`, `study(seeds)`, `a`seed and `Task.name`\n```sh\n`run`\n```"
    names = ["Run", "Task", "regret", "run", "seed", "study"]
    assert undocumented(names, text) == ["Run", "regret", "run", "seed"]


def test_every_public_name_is_documented():
    assert undocumented([*tac_launch.__all__, *tac_agents.__all__], manual("api")) == []


def test_every_summary_field_is_documented():
    assert undocumented(simulated(rounds=1), manual("results")) == []


def test_the_citation_names_this_version():
    assert f"\nversion: {VERSION}\n" in (REPOSITORY / "CITATION.cff").read_text()
