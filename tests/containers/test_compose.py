"""`docker compose up`, from the first start to a user's own scenario and policy."""

import os
import shutil
import time

import pytest

from containers.engine import containers, docker
from teams import REPOSITORY, simulated

pytestmark = [pytest.mark.docker, pytest.mark.timeout(2_400)]

SCENARIO = """
agents = 2
rounds = 500
tasks = [
  { name = "fetch", threshold = 1, probability = 0.9, value = 1 },
  { name = "carry", threshold = 2, probability = 0.8, value = 5 },
]
"""


def key_of(project):
    show = "print(open('/team/team.key').read())"
    volume, image = f"{project.name}_team:/team:ro", project.variables["TAC_IMAGE"]
    options = ("--rm", "--network=none", f"--user={project.owner}", f"--volume={volume}")
    return docker("run", *options, "--entrypoint=python", image, "-c", show)


def test_the_first_up_builds_plays_prints_and_ends(first_start):
    summary, expected = first_start.first_summary, simulated()
    assert summary["trace_digest"] == expected["trace_digest"]
    assert summary["trace_digest"] in first_start.printed
    assert (summary["encrypted"], summary["traffic_status"]) == (True, "measured")
    assert summary["traffic"]["belief"]["messages"] == expected["cost"]["unicast"]
    alone = dict.fromkeys(("setup", "world", "counter", "coordinator"), [0])  # noqa: RUF024
    assert first_start.first_statuses == alone | {"agent": [0] * 5}
    assert len({each.inspect()["Image"] for each in containers(first_start.label)}) == 1


def test_a_second_up_with_eight_agents_keeps_the_key_and_its_owner_can_delete_the_run(first_start):
    key = key_of(first_start)
    first_start.compose("up", TAC_AGENTS=8, TAC_SEED=3, TAC_ROUNDS=2_000)
    summary = first_start.summary()
    assert summary["trace_digest"] == simulated(agents=8, seed=3, rounds=2_000)["trace_digest"]
    assert first_start.exit_statuses()["agent"] == [0] * 8
    assert "secret = " in key
    assert key_of(first_start) == key

    first, second = (path.relative_to(first_start.folder) for path in first_start.runs())
    assert summary["trace_digest"] in first_start.as_owner("cat", second / "summary.json")
    first_start.as_owner("rm", "-r", first, second)
    assert first_start.runs() == []


def test_nothing_private_enters_the_build_and_the_image_has_no_key_or_root(first_start, image):
    def shell(image, script):
        return docker("run", "--rm", "--network=none", "--entrypoint=sh", image, "-c", script)

    context = shell(first_start.build_stage, "find /source -type f -printf '%P\n'").splitlines()
    assert "pyproject.toml" in context
    assert not set(first_start.private_files) & set(context)
    search = "id -u; find / -xdev -name team.key 2> /dev/null; ls -A /work/runs"
    assert shell(image, search) == "10001"


def test_ctac_gets_its_coordinator_and_a_missing_runs_folder_is_made(project):
    shutil.rmtree(project.folder / "runs")
    project.compose("up", TAC_POLICY="ctac", TAC_AGENTS=3, TAC_ROUNDS=300, TAC_TOPOLOGY="relay")
    summary = project.summary()
    assert summary["trace_digest"] == simulated(policy="ctac", agents=3, rounds=300)["trace_digest"]
    assert summary["topology"] == "relay"
    assert "joined as the coordinator" in project.service("coordinator")[0].log()
    folder = project.runs()[0].stat()
    assert folder.st_uid != 0
    # Where the checkout is root's, as under rootless Docker, its group can delete the run.
    assert folder.st_uid == os.geteuid() or (folder.st_mode & 0o020 and folder.st_gid == 0)


def test_a_users_own_scenario_and_policy_run_twice_and_a_spare_agent_leaves(project, tac):
    mine = project.folder / "my work"
    mine.mkdir()
    (mine / "mine.toml").write_text(SCENARIO)
    shutil.copy(REPOSITORY / "examples/doubling.py", mine / "mine.py")
    project.make_private()
    variables = {
        "TAC_SCENARIO": "mine.toml",
        "TAC_POLICY": "mine:Doubling",
        "TAC_SET": "patience=4",
    }
    tac.folder = mine
    expected = tac.summary("simulate", "--out", project.folder / "expected", environment=variables)
    for _ in range(2):  # The second time, Compose starts the same containers again.
        project.compose("up", "--scale", "agent=3", TAC_FOLDER=mine, **variables)
        assert project.exit_statuses()["agent"] == [0] * 3
    project.folder = mine
    assert len(project.runs()) == 2
    assert project.summary()["trace_digest"] == expected["trace_digest"]
    assert (project.summary()["agents"], project.summary()["settings"]["patience"]) == (2, 4)
    assert all("no world has answered" not in agent.log() for agent in project.service("agent"))


def test_with_too_few_containers_the_world_says_what_it_waits_for_and_gives_up(project):
    project.compose("up", "--detach", "--scale", "agent=1", "agent", "counter")
    printed = project.compose("up", "--no-deps", "world", TAC_PATIENCE=5)
    missing = "4 more agents (1 of 5 are here)"
    assert f"waiting up to 5 s for {missing}" in printed
    assert f"error: gave up after 5 s of waiting for {missing}" in printed
    project.wait_until_ended()
    assert project.exit_statuses()["world"] == [1]


def test_a_scenario_that_containers_cannot_see_is_explained_and_nobody_waits(project, tmp_path):
    outside = tmp_path / "outside.toml"
    outside.write_text(SCENARIO)
    began, patience = time.monotonic(), 600
    printed = project.compose("up", TAC_SCENARIO=outside, TAC_AGENTS=1, TAC_PATIENCE=patience)
    assert time.monotonic() - began < patience / 2
    assert f"the containers cannot see '{outside}'" in printed
    statuses = project.exit_statuses()
    assert (statuses["world"], statuses["agent"], statuses["counter"]) == ([2], [0], [0])
