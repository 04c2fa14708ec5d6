"""When an intermittent member has worked, and when it has not.

Such a member is *up* or *down*. Its trials say little about their tasks, so leaders report them
apart from the others, as *updates*. An update is a claim that either ends with a success, or has
only failures. Consecutive updates with only failures are an *outage*.
"""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from tac_agents.common.portable import ln
from tac_agents.policies.dtac_adaptive.faulty.claims import Claim
from tac_agents.policies.dtac_adaptive.reports import TaskHistory

RECENT_UPDATES = 96
"""So many of the latest updates tell what to expect of the member."""
LONGEST_PAUSE = 32
"""After more rounds than this with no trial, nobody knows whether the member was up meanwhile."""
PROBATION_ROUNDS, PROBATION_TRIALS = 2_000, 20
"""A member is taken back after so many rounds, with so many trials, that show no fault."""
CERTAIN_SURPRISE, SOUND_SHARE = 9.0, 0.85
"""A fault shows as an outage with this surprise, or as fewer than this share of the successes."""

Cell = tuple[int, int]
"""(task, coalition)"""


class MemberUptime(NamedTuple):
    outages: tuple[tuple[int, int], ...] = ()
    """The estimated rounds and the failures of each of the latest outages that have ended."""
    up: int = 0
    """The rounds around those in which the member was seen to be up."""
    failures: int = 0
    """Those since the last success."""
    since: int = 0
    """The round of the first of them."""
    rates: Mapping[Cell, tuple[int, int]] = MappingProxyType({})
    """The trials and successes while the member was up."""


def uptime_of(updates: Sequence[Claim]) -> MemberUptime:
    """`updates` has the oldest first."""
    outages: list[tuple[int, int]] = []
    rates: dict[Cell, tuple[int, int]] = {}
    failures = since = latest = up = 0
    for update in updates[-RECENT_UPDATES:]:
        report, _, first, *_ = update
        if not report.successes:
            failures, since, latest = failures + report.failures, since or first, report.round
            continue
        if failures:  # It ended between the last failure and this success.
            latest = (latest + first) // 2
            outages.append((max(latest - since, 1), failures))
        elif first > latest + LONGEST_PAUSE:
            latest = first
        up += max(report.round - latest, 0)
        failures, since, latest = 0, 0, report.round
        # An update ends with a success because it was cut there, so that one does not count.
        trials, successes = rates.get(_cell(update), (0, 0))
        won = report.successes - 1
        rates[_cell(update)] = trials + report.failures + won, successes + won
    return MemberUptime(tuple(outages), up, failures, since, rates)


def is_mended(updates: Sequence[Claim], since: int, histories: Sequence[TaskHistory]) -> bool:
    """Whether a member has passed its probation, if its fault showed in round `since`."""
    start = updates[-1].report.round - PROBATION_ROUNDS if updates else 0
    recent = [each for each in updates if each.report.round > start]
    if start < since or not recent:
        return False
    chances = {cell: _chance(histories, *cell) for cell in {_cell(each) for each in recent}}
    trials, successes, expected, surprise = 0, 0, 0.0, 0.0
    for update in recent:
        chance, (_, _, lost, won, *_) = chances[_cell(update)], update.report
        surprise = 0.0 if won else surprise - lost * ln(1 - chance)
        if surprise >= CERTAIN_SURPRISE:
            return False
        trials, successes = trials + lost + won, successes + won
        expected += chance * (lost + won)
    return trials >= PROBATION_TRIALS and successes >= SOUND_SHARE * expected


def _cell(update: Claim) -> Cell:
    return update.task, update.report.coalition


def _chance(histories: Sequence[TaskHistory], task: int, coalition: int) -> float:
    """On the low side if there have been few trials, so as not to ask too much of the member."""
    own = [report for report in histories[task][1] if report.coalition == coalition]
    successes = sum(report.successes for report in own)
    return (successes + 1) / (successes + sum(report.failures for report in own) + 6)
