"""The direct way through a run gives the summary that the simulated network gives."""

from collections.abc import Callable
from itertools import count
from typing import Any

import pytest

from tac_launch.simulation.direct import play_directly
from tac_launch.simulation.play import play
from tac_world.problem.families import random_scenario
from tac_world.problem.scenario import Scenario, Task
from tac_world.problem.spec import RunSpec, make_spec
from tac_world.results.accounting.ledger import Ledger
from tac_world.results.accounting.records import Record
from tac_world.results.summary import summarize

ALONE = Scenario(agents=1, tasks=[Task(value=1, threshold=1, probability=1)])
HOPELESS = Scenario(agents=3, tasks=[Task(value=2, threshold=4, probability=0.5)])


def outcome(spec: RunSpec, player: Callable[[Ledger], None]) -> dict[str, Any]:
    ledger = Ledger(spec)
    player(ledger)
    return {**summarize(ledger, "simulation"), "timing": None, "curve": ledger.score.curve()}


@pytest.mark.parametrize("policy", ["ctac", "independent"])
@pytest.mark.parametrize(
    ("scenario", "rounds"),
    [
        ("paper", 2_200),  # Past a digest's segment and a block of draws.
        ("split", 1),
        ("faint", 400),
        (random_scenario(1), 400),
        (ALONE, 125),
        (HOPELESS, 124),
    ],
)
def test_the_summary_is_that_of_the_simulated_network(
    policy: str, scenario: str | Scenario, rounds: int
) -> None:
    spec = make_spec(scenario, policy=policy, seed=rounds, rounds=rounds, loss=0.3)
    direct = outcome(spec, play_directly)
    assert (direct["status"], direct["rounds"]) == ("complete", rounds)
    assert direct == outcome(spec, play)


def test_other_policies_go_over_the_simulated_network() -> None:
    spec = make_spec(policy="dtac", rounds=200)
    assert outcome(spec, play_directly) == outcome(spec, play)


@pytest.mark.parametrize("policy", ["ctac", "independent"])
def test_an_interrupted_run_leaves_records_that_replay(policy: str) -> None:
    spec = make_spec(policy=policy)
    ledger, replayed, calls = Ledger(spec), Ledger(spec), count()
    records: list[Record] = []
    ledger.sink = records.append
    play_directly(ledger, lambda: next(calls) < 30)
    for record in records:
        assert replayed.contradiction(record) is None
        replayed.apply(record)
    summary = summarize(replayed, "simulation")
    assert summary["status"] == "interrupted"
    assert 30 <= summary["rounds"] < spec.scenario.rounds
    assert summary == summarize(ledger, "simulation")
