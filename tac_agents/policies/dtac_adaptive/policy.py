"""One agent of `dtac-adaptive`: it follows the schedule, keeps count, and decides when to speak."""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from math import isqrt

import numpy as np

from tac_agents.planning.assignment import Plan
from tac_agents.policies.base import Bounds, Problem
from tac_agents.policies.batches.arithmetic import row_sums
from tac_agents.policies.batches.scheduled_policy import CREDIBLE, ScheduledPolicy
from tac_agents.policies.dtac_adaptive.belief import Belief, beliefs_of
from tac_agents.policies.dtac_adaptive.curves import LEVELS
from tac_agents.policies.dtac_adaptive.report_log import ReportLog
from tac_agents.policies.dtac_adaptive.schedule import Schedule, make_schedule
from tac_agents.policies.dtac_adaptive.settings import DtacAdaptiveSettings
from tac_agents.policies.dtac_adaptive.unsent_trials import UnsentTrials

SHORTEST_TERM = 8
TERM_GROWTH = 0.4
"""Routine reports wait for the end of a term, which lasts this share of the rounds before it."""
SHORTEST_GAP = 4
WATCHED_GAPS = 2
"""News of the standing plan grows for free. It is urgent only by what so many gaps would lose."""
REPEATS = 2.5
"""How often an experiment that stays unreported is expected to be repeated."""


class DtacAdaptive(ScheduledPolicy):
    settings_type = DtacAdaptiveSettings
    causes = ("surprise", "results")

    def __init__(self, agent: int, problem: Problem, settings: DtacAdaptiveSettings) -> None:
        super().__init__(agent, problem, settings)
        self._report_log = ReportLog(self.evidence, problem)
        self._use_keys(self._report_log.keys)
        self._news: dict[tuple[int, int], UnsentTrials] = {}
        self._schedule: Schedule | None = None

    @property
    def schedule(self) -> Schedule:
        if self._schedule is None:
            histories, round = tuple(self._report_log.histories), max(self._synced_round, 1)
            self._schedule = make_schedule(
                self.problem, self.settings, histories, len(self.team), round, self._reserved
            )
        return self._schedule

    def warm_start(self, trials: Sequence[tuple[int, int, int, int]]) -> None:
        self._report_log.warm_start(trials)

    def executions(self, task: int) -> int:
        _, reports = self._report_log.histories[task]
        return sum(failures + successes for _, _, failures, successes in reports)

    def believed_chances(self) -> list[list[float]]:
        return [belief.chances.tolist() for belief in self._beliefs()]

    def thresholds(self) -> list[Bounds]:
        """A curve's threshold is the least size with half of its best chance."""
        bounds: list[Bounds] = []
        for belief, (_, reports) in zip(self._beliefs(), self._report_log.histories, strict=True):
            half = belief.chances.max() / 2
            proven = (size for _, size, _, successes in reports if successes)
            high = min((size for size in proven if belief.chances[size - 1] >= half), default=None)
            enough = np.greater_equal(LEVELS, half if high else 0.1)
            credible = (row_sums(belief.likeliest * enough) >= CREDIBLE).tolist()
            low = [*credible, True].index(True) + 1
            bounds.append((min(low, high or low), high))
        return bounds

    def _beliefs(self) -> list[Belief]:
        return beliefs_of(self._report_log.histories, self.problem.agents, self.settings)

    def _between(self, round: int, end: int) -> Iterator[tuple[Plan, int]]:
        return self.schedule.between(round, end)

    def _standing(self) -> Plan:
        return self.schedule.information.standing

    def _checkpoint_after(self, round: int) -> int:
        """Close together after a sync, since one find leads to the next."""
        _, end, gap = term_of(round)
        since = round - max(self._synced_round, 1)
        gap = min(gap, max(SHORTEST_GAP, 1 << since.bit_length() >> 2))
        return min(round + gap - since % gap, end)

    def _count(self, round: int, task: int, size: int, failures: int, successes: int) -> None:
        if (task, size) not in self._news:
            self._news[task, size] = UnsentTrials(task, size)
        self._news[task, size].add(failures, successes)

    def _cause_to_speak(self, round: int) -> str | None:
        if not self._news:
            return None
        information = self.schedule.information
        start, end, gap = term_of(round)
        urgent = routine = 0.0
        for (task, size), news in self._news.items():
            news.weigh(round, information, self.settings.hazard)
            if size > len(information.fresh):  # Too many for the team that made the schedule.
                continue
            routine += abs(news.shift) * (end - start)
            if (task, size) in information.standing:
                urgent += abs(news.shift) * WATCHED_GAPS * gap
                continue
            spent = news.trials * information.costs.item(task, size - 1)
            routine += REPEATS * spent
            # News that bears the plan out can save no more than further experiments.
            loss = news.shift * (end - round)
            urgent += loss if loss > 0 else min(-loss, spent)
        price = self.settings.reticence * information.reward
        if urgent <= price and (round != start or routine <= price):
            return None
        self._write_news()
        return "surprise" if urgent > price else "results"

    def _write_news(self) -> None:
        for (task, size), news in self._news.items():
            for round, failures, successes in news.summary():
                self._report_log.write(self.agent, task, (round, size, failures, successes))
        self._news.clear()
        for task, belief in enumerate(self.schedule.beliefs):
            self._report_log.void(task, belief.changed)

    def _take_evidence(self, changed: Sequence[int]) -> None:
        self._report_log.read(changed)
        self._schedule = None
        for news in self._news.values():
            news.start_over(self._synced_round)


@lru_cache(maxsize=4)
def term_of(round: int) -> tuple[int, int, int]:
    """The first round of this round's term, that of the next, and its gap between checkpoints."""
    start, end = 0, 1
    while end <= round:
        start, end = end, end + max(SHORTEST_TERM, int(TERM_GROWTH * end))
    return start, end, max(SHORTEST_TERM, isqrt(start) * 3 // 5)
