"""C-TAC, independent UCB and the oracle."""

import pytest
from msgspec.structs import replace

from scripted_team import ScriptedTeam, scenario_of, simulated
from tac_agents import InputError, Outcome, Problem, Settings
from tac_agents.policies.ctac import Ctac
from tac_agents.policies.independent import Independent
from tac_agents.policies.oracle import Oracle
from tac_agents.policies.search import SearchSettings, failure_budget
from tac_agents.wire.messages.base import WORLD
from tac_agents.wire.messages.peers import Order, Report

PROBLEM = Problem(agents=2, rounds=10_000, values=(1.0, 1.0, 1.0), p_min=0.5, seed=0)


def ctac_after(*executions):
    policy = Ctac(replace(PROBLEM, values=(1.0,)), SearchSettings(n_max=2))
    for size, success in executions:
        policy.observe(0, size, success)
    return policy


@pytest.mark.parametrize(
    ("executions", "bounds", "plan"),
    [
        pytest.param([(1, 0)], (1, None), ((0, 1),), id="within the budget"),
        pytest.param([(1, 0)] * 2, (2, None), ((0, 2),), id="n_max failures advance"),
        pytest.param([(1, 0)] * 9, (2, None), ((0, 2),), id="short-handed failures say nothing"),
        pytest.param([(1, 1)] + [(1, 0)] * 9, (1, 1), ((0, 1),), id="a success freezes"),
        pytest.param([(1, 0)] * 2 + [(2, 0)] * 2, (3, None), (), id="infeasible"),
    ],
)
def test_ctac_searches_linearly(executions, bounds, plan):
    policy = ctac_after(*executions)
    assert (policy.thresholds(), policy.plan(20, 2)) == ([bounds], plan)


@pytest.mark.parametrize(
    ("rounds", "p_min", "budget"), [(10_000, 0.5, 27), (1_024, 0.5, 20), (1, 0.5, 1), (99, 1, 1)]
)
def test_the_failure_budget_of_the_theorem(rounds, p_min, budget):
    problem = replace(PROBLEM, rounds=rounds, p_min=p_min)
    assert failure_budget(SearchSettings(n_max="theory"), problem) == budget


def test_ctac_sends_what_both_cost_models_say():
    team = ScriptedTeam("paper", policy="ctac", rounds=300)
    assert team.finish()["cost"] == {"broadcast": 6 * 300, "unicast": 10 * 300}
    assert len(team.sent(Order)) == len(team.sent(Report)) == 5 * 300


@pytest.mark.parametrize("kind", [Order, Report])
def test_ctac_makes_up_for_a_lost_message(kind):
    team = ScriptedTeam("paper", policy="ctac", rounds=60).run_to(30)
    team.withhold = lambda _, __, message: type(message) is kind and not team.withheld
    expected = simulated("paper", policy="ctac", rounds=60)["trace_digest"]
    assert (team.finish()["trace_digest"], len(team.withheld)) == (expected, 1)


def choices(agent, rounds):
    policy, made = Independent(agent, PROBLEM, Settings()), []
    for round in range(1, rounds + 1):
        made.append(task := policy.act(round))
        # Task 0 never pays, and task 1 pays half of what task 2 does.
        policy.observe(Outcome(round, task, size=2 if task == 1 else 1, rounds=1, bits=task > 0))
    return made


def test_independent_tries_every_task_and_then_favours_its_best_share():
    made = choices(0, 1_000)
    assert sorted(made[:3]) == [0, 1, 2]
    assert 1 < made.count(0) < made.count(1) < 100


def test_independent_breaks_ties_with_its_own_seeded_stream():
    assert choices(0, 3) == choices(0, 3)
    assert len({tuple(choices(agent, 3)) for agent in range(40)}) == 6


@pytest.mark.parametrize("policy", ["independent", "oracle"])
def test_a_silent_policy_sends_nothing_to_its_peers(policy):
    team = ScriptedTeam("paper", policy=policy, rounds=100)
    assert team.finish()["cost"] == {"broadcast": 0, "unicast": 0}
    assert all(WORLD in delivery[:2] for delivery in team.log)


@pytest.mark.parametrize("scenario", ["paper", "split", "faint", scenario_of(2, (3, 1, 1))])
def test_the_oracle_has_no_regret(scenario):
    assert simulated(scenario, policy="oracle")["regret"] == 0


@pytest.mark.parametrize("optima", [(), ((), ((0, 2),), ()), ((), ((3, 1),), ())])
def test_the_oracle_refuses_plans_that_do_not_fit(optima):
    with pytest.raises(InputError, match="no plans that fit"):
        Oracle(0, PROBLEM, Settings(), {1: optima})
