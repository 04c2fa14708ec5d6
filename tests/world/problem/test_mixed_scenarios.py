"""Kinds, costs, amounts and broken agents: their files, their draws and their optimum."""

import itertools
import math
import statistics
from dataclasses import replace
from fractions import Fraction
from random import Random

import msgspec
import pytest

from tac_agents.planning.assignment import IDLE
from tac_launch import InputError, Scenario, Task, load_scenario, random_scenario
from tac_world.problem.identity import scenario_digest, scenario_fields
from tac_world.problem.mixed_families import MIXED_FAMILIES
from tac_world.problem.scenario import Broken, Change
from tac_world.problem.scenario_file import format_scenario, parse_scenario
from tac_world.problem.truth import Truth, require_truth

FILE = """
kinds = { drone = 3, rover = 2 }
costs = { drone = 0.1, rover = 0.5 }
tasks = [
  { name = "lift", value = 9, needs = { rover = 2, drone = 1 }, probability = 1 },
  { name = "push", value = 6, strength = { drone = 1, rover = 3 }, threshold = 5, probability = 1 },
  { name = "mine", threshold = 2, probability = 0.6, payoff = 4, spread = 0.5 },
]
changes = [{ round = 50, task = "lift", needs = { rover = 1 } }]
broken = [{ agent = 0, round = 20, until = 30, effect = "spoils" }]
"""
SCENARIO = parse_scenario(FILE.encode())


def test_a_scenario_comes_back_from_each_of_its_stored_forms():
    odd = Scenario(
        kinds={"große Drohne": 1, "a": 2},
        cost=0.25,
        tasks=[
            Task(name='rounds = 1.000 "\a\n', chances=[0, 1], payoff=[1, 2], strength={"a": 0.5})
        ],
    )
    for scenario in (SCENARIO, load_scenario("fleet"), odd):
        assert parse_scenario(format_scenario(scenario).encode()) == scenario
        stored = msgspec.json.encode(scenario_fields(scenario))
        assert msgspec.json.decode(stored, type=Scenario) == scenario
    assert SCENARIO.agent_kinds == ("drone", "drone", "drone", "rover", "rover")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("drone = 3, rover = 2", "rover = 2, drone = 3"),
        ("0.1", "0.2"),
        ("rover = 2, drone = 1", "rover = 1, drone = 1"),
        ("rover = 3", "rover = 4"),
        ("payoff = 4", "payoff = 5"),
        ("spread = 0.5", "spread = 0.6"),
        ("needs = { rover = 1 }", "needs = { drone = 1 }"),
        ("until = 30", "until = 31"),
    ],
)
def test_every_new_field_tells_scenarios_apart(old, new):
    other = parse_scenario(FILE.replace(old, new).encode())
    assert other != SCENARIO
    assert scenario_digest(other) != scenario_digest(SCENARIO)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("kinds =", "agents = 4\nkinds =", "it is 4, but the kinds add up to 5"),
        ("kinds = { drone = 3, rover = 2 }", "agents = 5", "costs: the scenario has no kinds"),
        ("{ drone = 3, rover = 2 }", '["drone"]', "kinds: .* is not a table"),
        ("drone = 3, rover", "drone = 0, rover", "kinds, drone: 0 is out of range"),
        ("drone = 3, rover", "drone = 3, Drone = 1, rover", "given twice"),
        ("drone = 3, rover", "drone = 3, count = 1, rover", "column of trials files"),
        ("drone = 3, rover", 'drone = 3, "=x" = 1, rover', "cannot name a kind"),
        ("drone = 3, rover = 2", "drone = 31, rover = 31", "32 × 32 = 1,024 .* limit is 1,000"),
        ("drone = 3,", "a=1, b=1, c=1, d=1, e=1, drone = 3,", "there are 7. Give from 1 to 6"),
        ("{ drone = 0.1, rover = 0.5 }", "0.2", "For one number, write cost"),
        ("costs =", "cost =", "For a table by kind, write costs"),
        ("costs =", "cost = 1\ncosts =", "Keep one of the two"),
        ("0.1", "-0.1", "costs, drone: -0.1 is out of range"),
        ("needs = { rover = 2", "needs = { rovers = 2", r"\(lift\), needs: .*mean 'rover'"),
        ("payoff = 4", "payoff = 4, value = 1", r"\(mine\), payoff: the task has a value"),
        ("payoff = 4", "payoff = [4, 0]", "payoff 2: 0 is out of range"),
        ("payoff = 4,", "", r"\(mine\): 'value' is missing. Add it or a payoff"),
        ("spread = 0.5", "spread = nan", "spread: NaN"),
        ("threshold = 5,", "", r"\(push\): 'threshold' is missing"),
        ("needs = { rover = 1 }", "spread = 1", "change 1, spread: the task has a value"),
        ("needs = { rover = 1 }", "needs = {}", "no needs and no threshold"),
        ("agent = 0", "agent = 5", "broken 1, agent: 5 is out of range"),
        ("until = 30", "until = 20", "broken 1, until"),
        ('"spoils"', '"spoil"', "mean 'spoils'"),
        ('"spoils" }', '"spoils" }, { agent = 0, effect = "useless" }', "listed twice"),
    ],
)
def test_a_bad_field_is_refused_by_name(old, new, message):
    assert old in FILE
    with pytest.raises(InputError, match=message):
        require_truth(parse_scenario(FILE.replace(old, new, 1).encode()))


def test_three_kinds_of_eight_have_an_optimum_and_too_many_tasks_are_refused():
    scenario = Scenario(
        kinds=dict.fromkeys("abc", 8),
        tasks=[Task(needs={"abc"[n % 3]: 1}, probability=1, value=n + 1) for n in range(68)],
    )
    assert Truth(scenario, 0).stage(1).best_mean() == sum(range(45, 69))
    with pytest.raises(InputError, match="may have 68"):
        replace(scenario, tasks=[*scenario.tasks, Task()])


def test_an_attempt_pays_by_its_members_and_its_round():
    paid = Truth(SCENARIO, 0).paid
    assert [paid(0, team, 1) for team in [(0, 3, 4), (3, 4), (0, 1, 2, 3)]] == [9, 0, 0]
    assert [paid(1, team, 1) for team in [(3, 4), (0, 1, 3), (0, 3), (0, 1, 2)]] == [6, 6, 0, 0]
    assert [paid(0, (0, 1, 3, 4), round) for round in (19, 20, 29, 30)] == [9, 0, 0, 9]
    assert [paid(0, (3,), round) for round in (49, 50)] == [0, 9]
    paid = Truth(replace(SCENARIO, broken=[Broken(agent=0, effect="useless")]), 0).paid
    assert [paid(0, team, 1) for team in [(0, 1, 3, 4), (0, 3, 4)]] == [9, 0]


def test_amounts_have_their_mean_and_spread_and_the_same_bits_everywhere():
    truth = Truth(SCENARIO, 7)
    amounts = [truth.paid(2, (1, 2), round) for round in range(1, 20_001)]
    logs = [math.log(amount) for amount in amounts if amount]
    assert len(logs) / len(amounts) == pytest.approx(0.6, abs=0.01)
    assert sum(amounts) / len(logs) == pytest.approx(4, rel=0.02)
    normal = statistics.NormalDist(math.log(4) - 0.125, 0.5).quantiles(20)
    assert statistics.quantiles(logs, n=20) == pytest.approx(normal, abs=0.03)
    assert truth.amount(2, (1, 2), 12_345).hex() == "0x1.63180745d19c5p+1"


def random_task(random, kinds, agents):
    fields = {"threshold": random.randint(1, agents), "probability": random.choice([0.5, 0.8, 1])}
    if random.random() < 0.3:
        fields = {"chances": [random.choice([0, 0.3, 0.9]) for _ in range(random.randint(1, 4))]}
    if kinds and random.random() < 0.5:
        fields["needs"] = {kind: random.randint(0, 2) for kind in kinds}
    if kinds and random.random() < 0.5:
        fields["strength"] = {kind: random.choice([0, 0.5, 1, 3]) for kind in kinds}
    means = [random.choice([1, 2, 3.5, 7]) for _ in range(random.randint(1, 4))]
    pays = random.choice([{"value": means[0]}, {"payoff": means[0]}, {"payoff": means}])
    return Task(**fields, **pays)


def net_by_definition(scenario, assignment):
    """Written from the manual, with none of the code under test."""
    kind_of = scenario.agent_kinds or [None] * scenario.agents
    effects = {each.agent: each.effect for each in scenario.broken}
    total = Fraction()
    for index, task in enumerate(scenario.tasks):
        members = [agent for agent, own in enumerate(assignment) if own == index]
        total -= sum(
            Fraction(str((scenario.costs or {}).get(kind_of[a], scenario.cost))) for a in members
        )
        able = [kind_of[agent] for agent in members if agent not in effects]
        force = int(sum(task.strength[kind] for kind in able)) if task.strength else len(able)
        lacks = any(able.count(kind) < n for kind, n in (task.needs or {}).items())
        if not force or lacks or any(effects.get(agent) == "spoils" for agent in members):
            continue
        step = task.probability if force >= (task.threshold or math.inf) else 0
        chance = task.chances[:force][-1] if task.chances else step
        mean = task.payoff[: len(able)][-1] if isinstance(task.payoff, tuple) else task.payoff
        total += Fraction(str(chance)) * Fraction(str(mean or task.value))
    return total


@pytest.mark.parametrize("seed", range(120))
def test_the_optimum_is_that_of_a_search_of_all_assignments(seed):
    random = Random(seed)
    sizes = random.choice([(), (3,), (2, 2), (1, 3), (2, 1, 2), (1, 1, 1, 1)])
    kinds = dict(zip("abcd", sizes, strict=False))
    agents = sum(sizes) or random.randint(1, 4)
    costs = {"costs": {kind: random.choice([0, 0.1, 1.5]) for kind in kinds}} if kinds else {}
    broken = Broken(agent=random.randrange(agents), effect=random.choice(["spoils", "useless"]))
    scenario = Scenario(
        agents=agents,
        kinds=kinds or None,
        tasks=[random_task(random, kinds, agents) for _ in range(random.randint(1, 3))],
        broken=[broken] * (seed % 3 == 0),
        **(costs or {"cost": random.choice([0, 0.6])}),
    )
    stage = Truth(scenario, 0).stage(1)
    choices = itertools.product(range(IDLE, len(scenario.tasks)), repeat=agents)
    best = max(net_by_definition(scenario, each) for each in choices)
    assert stage.best_mean() == best
    assert net_by_definition(scenario, stage.best_assignment(range(agents)).values()) == best


def test_a_change_may_alter_every_hidden_field():
    new = {"needs": {"rover": 1}, "strength": {"rover": 2}, "payoff": [1, 7], "spread": 0}
    change = Change(round=5, task="mine", probability=1, threshold=4, **new)
    truth = Truth(replace(SCENARIO, changes=[change]), 0)
    assert [truth.paid(2, team, 5) for team in [(3, 4), (1, 3)]] == [7, 0]


@pytest.mark.parametrize("family", MIXED_FAMILIES)
def test_a_mixed_family_is_as_described(family):
    scenarios = [random_scenario(seed, family=family) for seed in range(60)]
    for scenario in scenarios:
        agents, sizes = scenario.agents, scenario.kind_sizes
        assert agents < len(scenario.tasks) <= 2 * agents
        if family in ("skills", "strength"):
            assert len(sizes) in (2, 3)
            assert set(sizes) <= {2, 3, 4}
        else:
            assert 4 <= agents <= 8
            assert {(task.value, task.spread) for task in scenario.tasks} == {(None, 0.5)}
    tasks = [(task, scenario) for scenario in scenarios for task in scenario.tasks]
    if family == "skills":
        decoys = [task.needs.get("drone", 0) > each.kinds["drone"] for task, each in tasks]
        assert statistics.mean(decoys) == pytest.approx(0.2, abs=0.04)
        assert all(0.5 <= task.value / sum(task.needs.values()) <= 3 for task, _ in tasks)
    elif family == "strength":
        assert all(len({1, 2, 4} & {*t.strength.values()}) == len(each.kinds) for t, each in tasks)
    elif family == "returns":
        growth = [math.log2(task.payoff[3] / task.payoff[1]) for task, _ in tasks]
        assert (min(growth), max(growth)) == pytest.approx((0, 0.9), abs=0.02)
    assert random_scenario(1, family=family, agents=12, tasks=5).agents == 12
