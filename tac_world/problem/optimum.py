"""The exact best allocation, in integers."""

from collections.abc import Sequence
from operator import le, sub

import numpy as np

from tac_agents.planning.assignment import Plan
from tac_agents.planning.knapsack import solve_knapsack
from tac_world.problem.kinds import Counts

Options = Sequence[tuple[int, int]]
"""One task's (size, worth), both ascending: the sizes that are worth more than any smaller one."""
MixedPlan = tuple[tuple[int, Counts], ...]
"""(task, agents of each kind) pairs, in task order."""


def best_mixed_plan(options: Sequence[Sequence[tuple[Counts, int]]], team: Counts) -> MixedPlan:
    """A multiple-choice knapsack with a dimension for each kind. Ties go as in `best_plan`.

    `tables[k][room]` is the most that tasks k and later can earn with `room` agents of each kind.
    """
    fitting = [
        sorted((each for each in choices if all(map(le, each[0], team))), key=lambda c: sum(c[0]))
        for choices in options
    ]
    most = sum(max((worth for _, worth in choices), default=0) for choices in fitting)
    tables = [np.zeros([size + 1 for size in team], np.int64 if most < 2**63 else object)]
    for choices in reversed(fitting):
        later, table = tables[-1], tables[-1].copy()
        for counts, worth in choices:
            rooms = table[tuple(slice(n, None) for n in counts)]
            np.maximum(rooms, later[tuple(map(slice, rooms.shape))] + worth, out=rooms)
        tables.append(table)
    tables.reverse()
    plan, room = [], team
    for task, choices in enumerate(fitting):
        for counts, worth in choices:
            left = tuple(map(sub, room, counts))
            if min(left) >= 0 and tables[task + 1][left] + worth == tables[task][room]:
                plan.append((task, counts))
                room = left
                break
    return tuple(plan)


def best_plan(options: Sequence[Options], team_size: int) -> Plan:
    """A multiple-choice knapsack. Ties go to earlier tasks, and then to smaller coalitions."""
    if all(len(each) <= 1 for each in options):
        sizes, worths = zip(
            *(each[0] if each else (team_size + 1, 0) for each in options), strict=True
        )
        return tuple((task, sizes[task]) for task in solve_knapsack(sizes, worths, team_size))
    best = [0] * (team_size + 1)
    plans: list[Plan] = [()] * (team_size + 1)
    for task, choices in sorted(_contenders(options, team_size).items(), reverse=True):
        for room in range(team_size, 0, -1):
            for size, worth in choices:
                if size <= room and best[room - size] + worth >= best[room]:
                    best[room] = best[room - size] + worth
                    plans[room] = ((task, size), *plans[room - size])
    return plans[team_size]


def _contenders(options: Sequence[Options], team_size: int) -> dict[int, list[tuple[int, int]]]:
    """By task, largest first. Beside a coalition of c, at most M − c tasks are in a plan.

    So one of the best M − c + 1 at that size is always free, and the others are never needed.
    """
    by_size: dict[int, list[tuple[int, int]]] = {}
    for task, choices in enumerate(options):
        for size, worth in choices:
            if size <= team_size:
                by_size.setdefault(size, []).append((-worth, task))
    kept: dict[int, list[tuple[int, int]]] = {}
    for size, rivals in sorted(by_size.items(), reverse=True):
        for loss, task in sorted(rivals)[: team_size - size + 1]:
            kept.setdefault(task, []).append((size, -loss))
    return kept
