"""Kinds, amounts and broken agents, as real processes."""

import math
import shutil
from dataclasses import replace
from types import SimpleNamespace

import pytest

import tac_launch
from tac_agents import InputError, join
from tac_world.problem.scenario import Broken
from teams import REPOSITORY

MINE = """
kinds = { drone = 1, rover = 1 }
rounds = 6
tasks = [{ name = "mine" }]
"""
WORKER = """
def odd(job):
    return [-1, float("nan"), "3", None, False, 2.5][job.round - 1]
"""


@pytest.mark.parametrize(
    ("policy", "options"),
    [("dtac-adaptive", {}), ("ctac", {}), ("dtac-adaptive", {"graph": "ring", "lag": 3})],
)
def test_a_real_run_has_its_simulations_digest(policy, options, tmp_path):
    broken = [Broken(agent=0, effect="useless", round=100)]
    fleet = replace(tac_launch.load_scenario("fleet"), rounds=150, broken=broken)
    first = tac_launch.simulate(fleet, policy=policy, rounds=20, out=tmp_path / "first")
    real, twin = (
        play(fleet, policy=policy, warm_start=first, out=tmp_path / play.__name__, **options)
        for play in (tac_launch.run, tac_launch.simulate)
    )
    assert real.summary["faults"] == []
    assert all(real.summary[key] == twin.summary[key] for key in ("trace_digest", "reward"))


def test_the_examples_workers_play_as_a_world_with_their_amounts_does(tac, monkeypatch):
    shutil.copytree(REPOSITORY / "examples", tac.folder / "examples")
    monkeypatch.syspath_prepend(tac.folder / "examples")
    import archives

    class Twin(tac_launch.Environment):
        def attempt(self, round, coalitions):
            return {task: self.paid(round, task, team) for task, team in coalitions.items()}

        def paid(self, round, task, team):
            kinds = [self.scenario.agent_kinds[agent] for agent in team]
            job = {"round": round, "name": self.scenario.tasks[task].name, "kinds": kinds}
            amounts = [archives.compress(SimpleNamespace(**job, rank=n)) for n in range(len(team))]
            return all(amounts) and math.fsum(amounts)

    scenario, worker = "examples/archives.toml", "--worker=examples.archives:compress"
    summary = tac.summary("run", scenario, worker, "--policy=dtac-adaptive", "--rounds=80")
    options = {"policy": "dtac-adaptive", "rounds": 80, "out": tac.folder / "twin"}
    twin = tac_launch.simulate(tac.folder / scenario, environment=Twin, **options).summary
    assert (summary["trace_digest"], summary["faults"]) == (twin["trace_digest"], [])
    assert summary["reward"] == twin["reward"] > 0


def test_agents_take_places_of_their_kind_and_a_bad_amount_is_that_jobs_error(tac):
    (tac.folder / "mine.toml").write_text(MINE)
    (tac.folder / "odd.py").write_text(WORKER)
    world = tac.world("mine.toml", "--outcomes=any", "--policy=independent")
    tac.counter(world)
    with pytest.raises(InputError, match="mean 'rover'"):
        join(world.address, kind="rovers")
    with pytest.raises(InputError, match="has the IDs 1 to 1, and not 0"):
        join(world.address, kind="rover", id=0)
    with join(world.address, kind="rover") as agent:
        with pytest.raises(InputError, match="of the kind 'rover' are taken"):
            join(world.address, kind="rover")
        tac.start("agent", "--world", world.address, "--kind=drone", "--worker=odd:odd")
        for job in agent:
            assert (agent.id, job.kinds, job.rank) == (1, ("drone", "rover"), 1)
            job.report(10)
    summary = world.summary()
    assert (summary["reward"], summary["jobs"]["raised"]) == (62.5, 3)
