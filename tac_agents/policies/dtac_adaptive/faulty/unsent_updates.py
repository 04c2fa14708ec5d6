"""The unsent trials with an intermittent member, and how a leader cuts them into updates."""

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from tac_agents.policies.base import Outcome
from tac_agents.policies.dtac_adaptive.faulty.claims import Claim
from tac_agents.policies.dtac_adaptive.faulty.uptime import Cell
from tac_agents.policies.dtac_adaptive.reports import TrialReport

MAX_UNSENT, MAX_UPDATES = 512, 32
"""The trials that a leader keeps, and the updates that it writes at once."""


class _Trial(NamedTuple):
    round: int
    success: bool
    cell: Cell
    members: tuple[int, ...]


class UnsentUptimeUpdates:
    def __init__(self, author: int) -> None:
        self._author = author
        self._trials: deque[_Trial] = deque(maxlen=MAX_UNSENT)
        self.failures = 0
        """Those since the last success."""

    @property
    def first(self) -> int:
        """The round of the oldest, or 0."""
        return self._trials[0].round if self._trials else 0

    @property
    def has_success(self) -> bool:
        return self.failures < len(self._trials)

    def add(self, led: Outcome, coalition: int, members: tuple[int, ...]) -> None:
        for index in range(led.rounds):
            success = bool(led.bits >> index & 1)
            self._trials.append(_Trial(led.round + index, success, (led.task, coalition), members))
            self.failures = 0 if success else min(self.failures + 1, MAX_UNSENT)

    def take(self, shortest: int, *, down: bool, alarm: bool) -> list[Claim]:
        """As updates. `shortest` failures in a row are an outage. So are the first failures if the
        member was `down`, and the last ones if they raise the `alarm`."""
        runs = [list(run) for _, run in groupby(self._trials, lambda trial: trial.success)]
        updates: list[Claim] = []
        up: list[_Trial] = []
        for index, run in enumerate(runs):
            outage = alarm if index == len(runs) - 1 else len(run) >= shortest
            if not run[0].success and (outage or (down and not index)):
                updates += [*self._updates(up, up=True), *self._updates(run, up=False)]
                up = []
            else:
                up += run
        self._trials.clear()
        self.failures = 0
        return [*updates, *self._updates(up, up=True)][-MAX_UPDATES:]

    def _updates(self, trials: Sequence[_Trial], *, up: bool) -> Iterator[Claim]:
        for ((task, coalition), members), group in groupby(trials, lambda trial: trial[2:]):
            own = list(group)
            while up and own and not own[-1].success:
                own.pop()
            if own:
                won = sum(trial.success for trial in own)
                report = TrialReport(own[-1].round + 1, coalition, len(own) - won, won)
                yield Claim(report, task, own[0].round, self._author, members)
