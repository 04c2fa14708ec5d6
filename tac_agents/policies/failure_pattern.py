"""Spots, in a run's record, a member with which work keeps failing.

This is a hint for a team that did not look for faults. It needs only counts, and no belief.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from tac_agents.policies.base import MemberStatus

LEAST_MISSED = 8
"""The successes that a member must have missed on a task, for that task to count."""
LEAST_SUCCESSES = 5
LONG_DROUGHT = 500
"""So many failures without a success count too, if most other members go on succeeding."""
MAX_CELLS = 64
"""The pairs of a task and a size that are kept for each member."""

_Cell = tuple[int, int]


@dataclass(slots=True)
class _Drought:
    """A member's trials since its last success."""

    since: int
    trials: int = 0
    failures: dict[_Cell, int] = field(default_factory=dict)


class FailurePattern:
    """Takes a run's trials in the order of time."""

    def __init__(self) -> None:
        self._done: dict[_Cell, tuple[int, int]] = {}
        """Trials and successes, in the stretches that had a success."""
        self._droughts: dict[int, _Drought] = {}
        self._last_success: dict[int, int] = {}

    def add(self, round: int, task: int, members: Sequence[int], rounds: int, bits: int) -> None:
        """One coalition's trials from `round` on. Bit i is set if round `round + i` succeeded."""
        cell = task, len(members)
        if bits:
            trials, successes = self._done.get(cell, (0, 0))
            self._done[cell] = trials + rounds, successes + bits.bit_count()
            for member in members:
                self._droughts.pop(member, None)
                self._last_success[member] = round
            return
        for member in members:
            drought = self._droughts.get(member) or self._droughts.setdefault(
                member, _Drought(round)
            )
            drought.trials += rounds
            if cell in drought.failures or len(drought.failures) < MAX_CELLS:
                drought.failures[cell] = drought.failures.get(cell, 0) + rounds

    def suspects(self) -> list[MemberStatus]:
        """The members that have been in no success since some round, where they should have been.

        One task that stops succeeding may have changed. So a member is named only if it has failed
        on two tasks that equal coalitions have done, or very often while others have not.
        """
        found = []
        for member, drought in sorted(self._droughts.items()):
            tasks = {cell[0] for cell, n in drought.failures.items() if self._missed(cell, n)}
            others = sum(round > drought.since for round in self._last_success.values())
            if len(tasks) > 1 or (
                drought.trials >= LONG_DROUGHT and 2 * others > len(self._last_success)
            ):
                evidence = (
                    f"Since round {drought.since:,}, all {drought.trials:,} trials of its "
                    "coalitions have failed."
                )
                found.append(MemberStatus(member, "broken", drought.since, evidence))
        # A broken member's partners fail with it, but only it has been in all of those trials.
        most = max((self._droughts[each.agent].trials for each in found), default=0)
        return [each for each in found if self._droughts[each.agent].trials == most]

    def _missed(self, cell: _Cell, failures: int) -> bool:
        trials, successes = self._done.get(cell, (1, 0))
        return successes >= LEAST_SUCCESSES and failures * successes >= LEAST_MISSED * trials
