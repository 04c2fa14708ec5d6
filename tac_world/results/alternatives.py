"""The plans that compete with a given one, by estimated worths.

An array has an axis for the tasks, and then one for each kind, indexed by a number of agents.
"""

from operator import sub

import numpy as np
from numpy.typing import NDArray

from tac_world.problem.kinds import Counts
from tac_world.problem.optimum import MixedPlan, best_mixed_plan, best_plan

Worths = NDArray[np.float64]


def without_each(worths: Worths) -> Worths:
    """By task and room: the most that so many agents earn on the other tasks."""

    def running(rows: Worths) -> Worths:
        best = np.zeros_like(rows)
        for before, after, row in zip(best, best[1:], rows, strict=False):
            after[:] = before
            for counts in np.argwhere(row > 0).tolist():
                rooms = after[_from(counts)]
                np.maximum(rooms, before[_within(rooms.shape)] + row[*counts], out=rooms)
        return best

    earlier, later = running(worths), running(worths[::-1])[::-1]
    others = later.copy()
    for counts in np.ndindex(worths.shape[1:]):
        rooms = others[:, *_from(counts)]
        used = earlier[:, *(slice(n, n + 1) for n in counts)]
        np.maximum(rooms, used + later[_within(rooms.shape)], out=rooms)
    return others


def next_best(worths: Worths, totals: Worths) -> MixedPlan | None:
    """The best plan that differs in some task. `totals` has −∞ for the coalitions played."""
    task, *counts = map(int, np.unravel_index(totals.argmax(), totals.shape))
    if not np.isfinite(totals[task, *counts]):
        return None
    scaled = np.ceil(np.maximum(worths, 0) * (2**50 / (np.abs(worths).max() or 1)))
    scaled[task] = 0
    room = tuple(map(sub, (n - 1 for n in worths.shape[1:]), counts))
    if len(room) > 1:
        options = [
            [(tuple(each), int(row[*each])) for each in np.argwhere(row).tolist()] for row in scaled
        ]
        rest = best_mixed_plan(options, room)
    else:
        rising = np.maximum.accumulate(scaled, axis=1)
        sizes = [
            [(int(c) + 1, int(row[c + 1])) for c in np.diff(row).nonzero()[0]] for row in rising
        ]
        rest = tuple((each, (size,)) for each, size in best_plan(sizes, room[0]))
    return tuple(sorted([*rest, (task, tuple(counts))])) if any(counts) else rest


def _from(counts: Counts | list[int]) -> tuple[slice, ...]:
    return tuple(slice(n, None) for n in counts)


def _within(shape: tuple[int, ...]) -> tuple[slice, ...]:
    return tuple(map(slice, shape))
