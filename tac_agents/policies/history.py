"""Dated trials of earlier runs, kept in bounded space.

Trials are counted by period. Recent periods are short, and neighbours are joined as they grow old,
as in an exponential histogram. So a task has at most a few hundred periods, however long the team
has played, and the age of each trial stays known to within a quarter.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated

from msgspec import Meta, Struct
from msgspec.structs import replace

from tac_agents.common.limits import MAX_AGENTS

SHORTEST_PERIOD = 16
BLUR = 4
"""A longer period spans at most its age over this."""
MAX_AGE = 2**40

_Count = Annotated[int, Meta(ge=0, le=2**62)]
_Age = Annotated[int, Meta(ge=0, le=MAX_AGE)]
_Sum = Annotated[float, Meta(ge=0, le=1e300)]


class PastTrial(Struct, frozen=True, array_like=True, omit_defaults=True):
    """The trials of one task by one coalition in one period. The defaults mean "undated"."""

    coalition: Annotated[
        tuple[Annotated[int, Meta(ge=0, le=MAX_AGENTS)], ...],
        Meta(min_length=1, max_length=MAX_AGENTS),
    ]
    """The number of agents of each kind, or one number if the kinds are alike or unknown."""
    failures: _Count
    successes: _Count
    age: _Age = 0
    """The rounds that have been played since the period ended."""
    rounds: _Age = 0
    """The length of the period."""
    runs: _Age = 0
    """The runs that have ended since the period began."""
    amount: _Sum = 0.0
    """What the successes paid in all, or 0 if no amounts were recorded."""
    roots: _Sum = 0.0
    """The sum of the square roots of those amounts."""


def period_of(round: int, last_round: int) -> tuple[int, int]:
    """The (age, rounds) of the period in which to count a round, once its run has ended."""
    age = last_round - round
    rounds = max(SHORTEST_PERIOD, 1 << age.bit_length() >> BLUR.bit_length() + 1)
    age -= age % rounds
    return age, min(rounds, last_round - age)


def carried_over(
    earlier: Iterable[PastTrial], played: Iterable[PastTrial], rounds: int
) -> tuple[PastTrial, ...]:
    """One task's history after a run of so many rounds, with the latest period first.

    `earlier` is that run's warm start. `played` are its own trials, dated by `period_of`.
    """
    trials = [replace(trial, runs=1) for trial in played]
    trials += [
        replace(trial, age=min(trial.age + rounds, MAX_AGE), runs=min(trial.runs + 1, MAX_AGE))
        for trial in earlier
    ]
    periods: list[list[PastTrial]] = []
    for trial in sorted(trials, key=lambda trial: (trial.age, -trial.rounds)):
        if periods and _belongs(trial, periods[-1][0]):
            periods[-1].append(trial)
        else:
            periods.append([trial])
    return tuple(trial for period in periods for trial in _joined(period))


def undated(history: Mapping[int, Sequence[PastTrial]]) -> list[tuple[int, int, int, int]]:
    """(task, coalition size, failures, successes), in ascending order."""
    counts: dict[tuple[int, int], tuple[int, int]] = {}
    for task, trials in history.items():
        for trial in trials:
            failures, successes = counts.get(cell := (task, sum(trial.coalition)), (0, 0))
            counts[cell] = failures + trial.failures, successes + trial.successes
    return [(*cell, *counts[cell]) for cell in sorted(counts)]


def _belongs(trial: PastTrial, latest: PastTrial) -> bool:
    span = trial.age + trial.rounds - latest.age
    return span <= max(latest.rounds, SHORTEST_PERIOD, latest.age // BLUR)


def _joined(period: list[PastTrial]) -> list[PastTrial]:
    age, runs = period[0].age, max(trial.runs for trial in period)
    rounds = min(max(trial.age + trial.rounds for trial in period) - age, MAX_AGE)
    # Successes whose amounts are unknown stay apart, or they would lower the mean of the others.
    alike: dict[tuple[tuple[int, ...], bool], PastTrial] = {}
    for trial in period:
        key = trial.coalition, bool(trial.successes and not trial.amount)
        total = alike.get(key) or PastTrial(trial.coalition, 0, 0, age, rounds, runs)
        alike[key] = replace(
            total,
            failures=total.failures + trial.failures,
            successes=total.successes + trial.successes,
            amount=total.amount + trial.amount,
            roots=total.roots + trial.roots,
        )
    return [alike[key] for key in sorted(alike)]
