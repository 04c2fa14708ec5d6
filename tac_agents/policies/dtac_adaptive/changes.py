"""Finds each task's last certain change in its whole record.

A team that trusts its members notes each change as it happens. A warm start has no such notes, and
a team that doubts its members cannot rely on them. So the reports are gone through in the order
of time, a few rounds' worth at once, as the team would have met them.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from tac_agents.policies.dtac_adaptive.belief import fitted
from tac_agents.policies.dtac_adaptive.coalitions import Kinds
from tac_agents.policies.dtac_adaptive.hazard import Hazard
from tac_agents.policies.dtac_adaptive.reports import TaskHistory

STRIDE = 4
"""The rounds with reports that are taken at once. After many, a share of those so far."""
DEVIATIONS = 2.5
MAX_REMEMBERED = 4_096

_remembered: dict[tuple[TaskHistory, Kinds, Hazard], tuple[int, float, float]] = {}


class Settled(NamedTuple):
    history: TaskHistory
    evidence: float
    """The logarithm of the probability of the whole record."""


def settled(
    records: Sequence[TaskHistory], kinds: Kinds, hazard: Hazard, *, closely: bool = False
) -> list[Settled]:
    """`closely` also stops at each surprising report, so that a change is dated exactly.

    That is needed where two records' evidence is compared. A change that is dated one report off
    makes a record look far less likely than it is.
    """
    found = [Settled(record, 0.0) for record in records]
    taken = {task: 0 for task, (_, reports) in enumerate(records) if reports}
    while taken:
        parts = {
            task: _first_part(found[task].history, count, closely) for task, count in taken.items()
        }
        verdicts = _verdicts([part for part, _ in parts.values()], kinds, hazard)
        for (task, (part, count)), (changed, whole, closed) in zip(
            parts.items(), verdicts, strict=True
        ):
            (since, reports), evidence = found[task]
            if changed > max(since, reports[0].round):
                later = tuple(report for report in reports if report.round >= changed)
                found[task], taken[task] = Settled((changed, later), evidence + closed), 0
            elif len(part[1]) == len(reports):
                found[task] = Settled((since, reports), evidence + whole)
                del taken[task]
            else:
                taken[task] = count
    return found


def _first_part(history: TaskHistory, taken: int, closely: bool) -> tuple[TaskHistory, int]:
    since, reports = history
    rounds = sorted({report.round for report in reports})
    end = min(taken + max(STRIDE, taken // 4), len(rounds))
    surprises = _surprises(history) if closely else frozenset()
    taken = next((n + 1 for n in range(taken, end) if rounds[n] in surprises), end)
    return (since, tuple(each for each in reports if each.round <= rounds[taken - 1])), taken


@lru_cache(maxsize=256)
def _surprises(history: TaskHistory) -> frozenset[int]:
    """The rounds of the reports that are far from their coalition's earlier rate."""
    totals: dict[int, tuple[int, int]] = {}
    rounds = set()
    for round, coalition, failures, successes, _, _ in history[1]:
        (before, won), trials = totals.get(coalition, (0, 0)), failures + successes
        rate = (won + 1) / (before + 2)
        variance = trials * rate * (1 - rate) * (1 + trials / (before + 3))
        excess = successes - trials * rate
        if excess * excess > DEVIATIONS * DEVIATIONS * variance:
            rounds.add(round)
        totals[coalition] = before + trials, won + successes
    return frozenset(rounds)


def _verdicts(
    histories: Sequence[TaskHistory], kinds: Kinds, hazard: Hazard
) -> list[tuple[int, float, float]]:
    if _remembered and next(iter(_remembered))[2].past != hazard.past:
        _remembered.clear()  # They are of an earlier run, which a service never plays again.
    known = {history: _remembered.pop((history, kinds, hazard), None) for history in {*histories}}
    verdicts = {history: verdict for history, verdict in known.items() if verdict}
    missing = [history for history in known if history not in verdicts]
    for history, belief in zip(missing, fitted(missing, kinds, hazard), strict=True):
        verdicts[history] = belief.changed, belief.evidence, belief.closed
    _remembered.update({(history, kinds, hazard): each for history, each in verdicts.items()})
    while len(_remembered) > MAX_REMEMBERED:
        del _remembered[next(iter(_remembered))]
    return [verdicts[history] for history in histories]
