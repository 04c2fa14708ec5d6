"""The knapsack in which each task may take any number of agents.

A table of worths has a row for each task and a column for each coalition size, from 0 to the
team's size. Column 0 holds zeros.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from tac_agents.planning.assignment import Plan
from tac_agents.policies.dtac_plus.arithmetic import Floats

EXACT_TASKS = 24
"""With more tasks than this, the knapsack is solved over a shortlist."""


def allocate(worths: Floats) -> Plan:
    """The plan of the greatest worth. Ties go to earlier tasks and to smaller coalitions."""
    tasks = _shortlist(worths)
    best = _prefixes(worths[tasks])
    plan, room = [], worths.shape[1] - 1
    for index in reversed(range(len(tasks))):
        if best[index + 1, room] > best[index, room]:
            task = tasks[index]
            size = int((best[index, room::-1] + worths[task, : room + 1]).argmax())
            plan.append((task, size))
            room -= size
    return tuple(reversed(plan))


def _prefixes(worths: Floats) -> Floats:
    """The best worth of the first k tasks with m agents, by k and m, and a last column of −∞."""
    remainders = _remainders(worths.shape[1] - 1)
    best = np.zeros((len(worths) + 1, worths.shape[1] + 1))
    best[:, -1] = -np.inf
    for previous, row, result in zip(best, worths[:, :, None], best[1:, :-1], strict=False):
        np.maximum.reduce(previous[remainders] + row, out=result)
    return best


@lru_cache(maxsize=4)
def _remainders(team_size: int) -> NDArray[np.intp]:
    """What is left of m agents once c are taken, by c and m; −1 if there are too few."""
    sizes = np.arange(team_size + 1, dtype=np.intp)
    remainders: NDArray[np.intp] = np.maximum(sizes - sizes[:, None], -1)
    return remainders


def _shortlist(worths: Floats) -> list[int]:
    """The tasks that are worth anything; of many, the best few at each size.

    A task is left out only if, at each size, more tasks are better than would fit into the team
    at that size. If each task has one size, that cannot change the plan. Otherwise it can, but
    only when all of those are in use at other sizes.
    """
    tasks = np.maximum.reduce(worths, axis=1).nonzero()[0]
    if len(tasks) > EXACT_TASKS:
        team_size = worths.shape[1] - 1
        ranking = np.argsort(-worths[tasks, 1:], axis=0, kind="stable")
        places = team_size // np.arange(1, team_size + 1) + 2
        tasks = tasks[sorted(set(ranking[np.arange(len(tasks))[:, None] < places].tolist()))]
    shortlist: list[int] = tasks.tolist()
    return shortlist
