"""Dated reports of trials, and the whole numbers that carry them.

Every number has the report's round as its leading digits. So when a key is used again, the later
report overwrites the older one by being greater.
"""

from collections.abc import Mapping, Sequence
from math import frexp, isqrt, ldexp, sqrt
from typing import NamedTuple

from tac_agents.common.limits import MAX_EVIDENCE_COUNT, MAX_ROUNDS
from tac_agents.policies.base import Problem
from tac_agents.policies.dtac_adaptive.coalitions import all_counts, kinds_of, number_of
from tac_agents.policies.dtac_adaptive.hazard import EarlierRuns
from tac_agents.policies.history import PastTrial

WORD_BITS = 35
"""What a number has room for beside a round."""
_MANTISSA_BITS, _EXPONENTS = 27, 256


class TrialReport(NamedTuple):
    """The trials of one task by one coalition, up to a round."""

    round: int
    coalition: int
    failures: int
    successes: int
    amount: float = 0.0
    """What the successes paid in all, or 0 if that is not known."""
    roots: float = 0.0
    """The sum of the square roots of those amounts."""


TaskHistory = tuple[int, tuple[TrialReport, ...]]
"""The round of a task's last certain change, or 0, and its reports since, oldest first."""
Windows = tuple[tuple[int, int], ...]
"""(first, end) of some stretches of rounds."""


def is_within(round: int, windows: Windows) -> bool:
    """Whether the last trial of a report with this date lies in one of the windows."""
    return any(first < round <= end for first, end in windows)


class ReportCode:
    """A report is one number, and two more if it has amounts."""

    def __init__(self, problem: Problem) -> None:
        self._tasks, self._unknown = len(problem.values), frozenset(problem.unknown_values)
        self._coalitions = len(all_counts(kinds_of(problem))) - 1
        cells = self._coalitions * self._tasks
        self._radix = isqrt(MAX_EVIDENCE_COUNT // ((MAX_ROUNDS + 2) * cells))
        self.words = 3 if self._unknown else 1

    def encode(self, task: int, report: TrialReport) -> list[int]:
        round, coalition, failures, successes, amount, roots = report
        radix, words = self._radix, []
        if amount and successes:
            words = [dated(round, _packed(total / successes)) for total in (amount, roots)]
        if (most := max(failures, successes)) >= radix:  # Hundreds at least: the rate will do.
            failures, successes = failures * (radix - 1) // most, successes * (radix - 1) // most
        number = (round * self._tasks + task) * self._coalitions + coalition - 1
        return [(number * radix + failures) * radix + successes, *words]

    def decode(self, words: Sequence[int]) -> tuple[int, TrialReport]:
        number, successes = divmod(words[0], self._radix)
        number, failures = divmod(number, self._radix)
        number, column = divmod(number, self._coalitions)
        round, task = divmod(number, self._tasks)
        amount = roots = 0.0
        if task in self._unknown and all(word >> WORD_BITS == round for word in words[1:3]):
            mean, root = map(_unpacked, words[1:3])
            amount = mean * successes
            # No amounts with this sum have roots beyond these bounds.
            roots = min(max(root * successes, sqrt(amount)), sqrt(mean) * successes)
        return task, TrialReport(round, column + 1, failures, successes, amount, roots)


def dated(round: int, word: int) -> int:
    return round << WORD_BITS | word


def recalled(
    history: Mapping[int, Sequence[PastTrial]], problem: Problem
) -> tuple[EarlierRuns, list[TaskHistory]]:
    """A warm start as each task's reports. Undated trials have round 0."""
    every = [trial for trials in history.values() for trial in trials]
    rounds = max((trial.age + trial.rounds for trial in every), default=0)
    kinds, unknown = kinds_of(problem), set(problem.unknown_values)
    reports: list[list[TrialReport]] = [[] for _ in problem.values]
    for task, trials in history.items():
        for trial in trials:
            counts = trial.coalition
            if len(counts) != len(kinds):  # Its size tells its kinds only if all agents were in it.
                counts = kinds if sum(counts) == problem.agents else (sum(counts),)
            if len(counts) != len(kinds) or any(map(int.__gt__, counts, kinds)):
                continue
            if sum(counts) and trial.failures + trial.successes:
                amounts = (trial.amount, trial.roots) if task in unknown else ()
                cell = rounds - trial.age, number_of(counts, kinds)
                reports[task].append(TrialReport(*cell, trial.failures, trial.successes, *amounts))
    past = EarlierRuns(rounds, max((trial.runs for trial in every), default=0))
    return past, [(0, tuple(sorted(each))) for each in reports]


def _packed(number: float) -> int:
    mantissa, exponent = frexp(min(max(number, 1e-37), 1e37))
    steps = int((2 * mantissa - 1) * 2**_MANTISSA_BITS + 0.5)
    return (exponent + _EXPONENTS // 2 << _MANTISSA_BITS) + steps


def _unpacked(word: int) -> float:
    exponent, steps = divmod(word % 2**WORD_BITS, 2**_MANTISSA_BITS)
    return ldexp(1 + steps / 2**_MANTISSA_BITS, exponent - _EXPONENTS // 2 - 1)
