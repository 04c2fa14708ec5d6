"""Families of random scenarios, for judging a policy on problems that it was not made for.

The draws come from the portable streams, so a seed names the same scenario on every machine.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from tac_agents.common import limits
from tac_agents.common.arguments import public
from tac_agents.common.errors import InputError, suggest
from tac_agents.common.portable import derive
from tac_world.problem.mixed_families import (
    LEAST_PROBABILITY,
    MIXED_FAMILIES,
    draw_probability,
    draw_value,
    draw_whole,
    mixed_scenario,
)
from tac_world.problem.scenario import Change, Scenario, Task, whole_number
from tac_world.problem.truth import Truth, known_truth

FEWEST_AGENTS, MOST_AGENTS = 3, 8
LEAK = 0.03
SOFTNESS = 0.4


@public
def random_scenario(
    seed: int,
    *,
    agents: int | None = None,
    tasks: int | None = None,
    rounds: int = 10_000,
    family: str = "step",
) -> Scenario:
    """One scenario of a family. `agents` and `tasks` fix its size instead of drawing it.

    All draws are uniform: M from 3 to 8 and K from M + 1 to 2M + 3; for each task, τ from 1 to
    M + 2, p from 0.3 to 0.95, and v from 0.5τ to 3τ. `p_min` is 0.3. Probabilities and values
    have three decimals. The families other than `step` have M from 4 and K up to 2M. `skills` and
    `strength` have kinds of agent, and `priced` and `returns` have amounts.
    """
    names = [*FAMILIES, *MIXED_FAMILIES]
    if not isinstance(family, str) or family not in names:
        raise InputError(f"family: '{family}' is unknown. {suggest(str(family), names)}")
    seed = whole_number("seed", seed, 0, limits.MAX_SEED)
    agents = None if agents is None else whole_number("agents", agents, 1, limits.MAX_AGENTS)
    tasks = None if tasks is None else whole_number("tasks", tasks, 1, limits.MAX_TASKS)
    if family in MIXED_FAMILIES:
        return mixed_scenario(str(family), seed, agents, tasks, rounds)
    step, key = family == "step", derive(seed, "family", "size")
    agents = agents or draw_whole(key, 0, FEWEST_AGENTS + (not step), MOST_AGENTS)
    tasks = tasks or draw_whole(key, 1, agents + 1, 2 * agents + 3 * step)
    steps = Scenario(
        agents=agents,
        tasks=[_random_task(derive(seed, "family", task), agents) for task in range(tasks)],
        rounds=rounds,
        p_min=LEAST_PROBABILITY,
    )
    return FAMILIES[family](steps, derive(seed, "family", family))


def _leaky(steps: Scenario, key: int) -> Scenario:
    return _with_curves(steps, lambda lack: LEAK if lack > 0 else 1.0, beyond=0)


def _soft(steps: Scenario, key: int) -> Scenario:
    return _with_curves(steps, lambda lack: 1 / (1 + math.exp((lack - 0.5) / SOFTNESS)), beyond=4)


def _with_curves(steps: Scenario, share: Callable[[int], float], beyond: int) -> Scenario:
    """`share` gives the part of p that is left to a coalition that lacks so many agents."""
    tasks = []
    for task, (threshold, p) in zip(steps.tasks, known_truth(steps), strict=True):
        sizes = range(1, min(threshold + beyond, limits.MAX_AGENTS) + 1)
        # Rounded, so that the last bit of `exp` on some machine does not show.
        chances = [round(p * share(threshold - size), 5) for size in sizes]
        tasks.append(Task(name=task.name, value=task.value, chances=chances))
    return replace(steps, tasks=tasks)


def _worse(steps: Scenario, key: int) -> Scenario:
    stage = Truth(steps, 0).stage(1)
    if not (plan := stage.optimum(steps.agents)):
        return steps
    task, size = max(plan, key=lambda cell: stage.gross(cell[0], cell[1:]))
    change = Change(round=_moment(steps, key), task=steps.tasks[task].name, threshold=size + 1)
    return replace(steps, changes=[change])


def _better(steps: Scenario, key: int) -> Scenario:
    planned = dict(Truth(steps, 0).stage(1).optimum(steps.agents))
    if not (others := [task for index, task in enumerate(steps.tasks) if index not in planned]):
        return steps
    name, threshold = max(others, key=lambda task: task.value or 0).name, max(steps.agents // 2, 1)
    change = Change(round=_moment(steps, key), task=name, threshold=threshold, probability=0.9)
    return replace(steps, changes=[change])


def _shuffle(steps: Scenario, key: int) -> Scenario:
    changes = {}
    for quarter in (1, 2, 3):
        round = _moment(steps, derive(key, quarter), quarter / 4 - 0.02, quarter / 4 + 0.02)
        order = sorted((derive(key, quarter, n), task.name) for n, task in enumerate(steps.tasks))
        for own_key, name in order[: (len(order) + 1) // 3 or 1]:
            new = _random_task(own_key, steps.agents)
            changes[round, name] = Change(
                round=round, task=name, threshold=new.threshold, probability=new.probability
            )
    return replace(steps, changes=list(changes.values()))


def _moment(steps: Scenario, key: int, earliest: float = 0.3, latest: float = 0.6) -> int:
    return max(draw_whole(key, 0, round(earliest * steps.rounds), round(latest * steps.rounds)), 1)


FAMILIES: dict[str, Callable[[Scenario, int], Scenario]] = {
    "step": lambda steps, key: steps,
    "leaky": _leaky,
    "soft": _soft,
    "worse": _worse,
    "better": _better,
    "shuffle": _shuffle,
}


def _random_task(key: int, agents: int) -> Task:
    threshold = draw_whole(key, 0, 1, agents + 2)
    value = draw_value(key, threshold)
    return Task(threshold=threshold, probability=draw_probability(key), value=value)
