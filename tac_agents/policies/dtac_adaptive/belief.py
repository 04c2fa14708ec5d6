"""What the team believes of one task: a mixture of curves, over the time of its last change.

A change draws the curve afresh. So the odds of a change between two reports are the hazard over
that time, times how much better two curves explain the reports than one does.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tac_agents.policies.batches.arithmetic import (
    NEGLIGIBLE,
    Floats,
    decay,
    logarithm,
    power,
    row_sums,
)
from tac_agents.policies.dtac_adaptive.curves import LEVELS, SHARPEST_SAMPLES, fit
from tac_agents.policies.dtac_adaptive.hazard import STALE_ODDS, Hazard
from tac_agents.policies.dtac_adaptive.report_log import TaskHistory
from tac_agents.policies.dtac_adaptive.settings import DtacAdaptiveSettings

CERTAIN = 0.98
"""The probability of a change at which the reports before it are forgotten."""
SHARPENING = 4
"""The power to which `likeliest` raises the probability of each time of a change."""
MAX_CELLS = 2**14
"""Bounds the curves × sizes that are fitted at once, for memory."""

_known: dict[tuple[TaskHistory, int, Hazard], "Belief"] = {}
"""The beliefs last asked for. Most tasks' reports are the same from one sync to the next."""


@dataclass(frozen=True)
class Belief:
    round: int
    """That of the latest report. The rest holds as of then."""
    levels: Floats
    """P(level), by size and level."""
    ages: Floats
    """The same, with each curve weighted by the rounds for which it has held."""
    likeliest: Floats
    """The same as `levels`, without what a change that is merely possible would add."""
    chances: Floats
    """The expected chance, by size."""
    since: int
    """The round from which the likeliest curve has held."""
    changed: int
    """The round of a change that is now certain, or 0."""
    stale: float
    """The odds of a change before the run, if all reports are a warm start's."""


def beliefs_of(
    histories: Sequence[TaskHistory], sizes: int, settings: DtacAdaptiveSettings
) -> list[Belief]:
    global _known
    changes = tuple(since for since, _ in histories if since)
    hazard = Hazard(settings.hazard, settings.contagion, len(histories), changes)
    known = {history: _known.get((history, sizes, hazard)) for history in histories}
    beliefs = {history: belief for history, belief in known.items() if belief}
    missing = [history for history, belief in known.items() if not belief]
    step = max(MAX_CELLS // (8 * sizes), 1)
    for first in range(0, len(missing), step):
        some = missing[first : first + step]
        beliefs.update(zip(some, _fitted(some, sizes, hazard), strict=True))
    _known = {(history, sizes, hazard): belief for history, belief in beliefs.items()}
    return [beliefs[history] for history in histories]


def _fitted(histories: Sequence[TaskHistory], sizes: int, hazard: Hazard) -> list[Belief]:
    splits = [_splits(history, hazard) for history in histories]
    # For each task: all its reports, and then those after each possible change.
    ends = np.add.accumulate([len(each) for each in splits]).tolist()
    after, before = np.zeros((2, ends[-1], sizes, 2))
    for (_, reports), each, end in zip(histories, splits, ends, strict=True):
        first = row = end - len(each)
        for round, size, failures, successes in reports:
            while row + 1 < end and round >= each[row + 1 - first][0]:
                row += 1
            after[row, size - 1, 0] += failures
            after[row, size - 1, 1] += successes
        after[first:end] = np.add.accumulate(after[first:end][::-1])[::-1]
        before[first:end] = after[first] - after[first:end]
    levels, evidence = fit(np.concatenate([after, before]), ends[-1])
    odds = np.array([max(odds, NEGLIGIBLE) for each in splits for _, _, odds in each])
    scores = evidence[: ends[-1]] + evidence[ends[-1] :] + logarithm(odds)
    chances = _chances(levels, after)

    beliefs = []
    for (since, reports), each, end in zip(histories, splits, ends, strict=True):
        rows = slice(end - len(each), end)
        latest, best = reports[-1][0] if reports else since, int(scores[rows].argmax())
        weights = decay(scores[rows][best] - scores[rows])
        weights /= row_sums(weights)
        ages = weights * [latest - start for _, start, _ in each]
        sharp = power(weights, SHARPENING)
        sharp /= row_sums(sharp)
        mixed = np.add.accumulate(
            np.array([weights, ages, sharp]).T[:, :, None, None] * levels[rows, None]
        )[-1].copy()
        mean = np.add.accumulate(sharp[:, None] * chances[rows])[-1]
        changed = each[best][0] if weights[0] < 1 - CERTAIN else 0
        since = min(each[best][1], latest)
        stale = STALE_ODDS * bool(reports and not latest)
        beliefs.append(Belief(latest, mixed[0], mixed[1], mixed[2], mean, since, changed, stale))
    return beliefs


def _splits(history: TaskHistory, hazard: Hazard) -> list[tuple[int, int, float]]:
    """The times of a change to weigh, as (first report after it, its round, prior odds).

    The first stands for no change. Older ones are further apart, and each stands for those near it.
    """
    since, reports = history
    rounds = sorted({report[0] for report in reports})
    splits, index, step = [], len(rounds) - 1, 1
    while index > 0 and (hazard.rate or not rounds[0]):
        earlier = max(index - (step + 1) // 2, 0)
        start, end = rounds[earlier], rounds[index]
        odds = hazard.odds(start, end) + STALE_ODDS * (not start)
        splits.append((end, (start + end) // 2, odds))
        index, step = earlier, 2 * step
    return [(since, since, 1.0), *reversed(splits)]


def _chances(levels: Floats, counts: Floats) -> Floats:
    """Expected chances. The trials that were too many for the levels count at their own rate."""
    trials = np.maximum(counts[..., 0] + counts[..., 1], SHARPEST_SAMPLES)
    kept = SHARPEST_SAMPLES / trials
    chances: Floats = kept * row_sums(levels * LEVELS) + (1 - kept) * counts[..., 1] / trials
    return chances
