"""One agent of `dtac-adaptive`: it follows the schedule, keeps count, and decides when to speak."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from math import isqrt

import numpy as np

from tac_agents.planning.assignment import IDLE, Plan
from tac_agents.policies.base import Bounds, Outcome, PastTrials, Problem
from tac_agents.policies.batches.arithmetic import Floats, row_sums
from tac_agents.policies.batches.scheduled_policy import CREDIBLE, ScheduledPolicy
from tac_agents.policies.dtac_adaptive.belief import Belief, beliefs_of
from tac_agents.policies.dtac_adaptive.changes import settled
from tac_agents.policies.dtac_adaptive.coalitions import all_counts, counts_of, kinds_of, number_of
from tac_agents.policies.dtac_adaptive.curves import LEVELS
from tac_agents.policies.dtac_adaptive.hazard import Hazard
from tac_agents.policies.dtac_adaptive.report_log import ReportLog
from tac_agents.policies.dtac_adaptive.reports import Windows, recalled
from tac_agents.policies.dtac_adaptive.schedule import Schedule, make_schedule
from tac_agents.policies.dtac_adaptive.settings import DtacAdaptiveSettings
from tac_agents.policies.dtac_adaptive.unsent_trials import UnsentTrials
from tac_agents.policies.history import PastTrial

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
        self._kinds = kinds_of(problem)
        self._sizes = all_counts(self._kinds)[1:].sum(axis=1)
        self._coalitions = len(self._sizes)
        self._seated = len(self._kinds) > 1
        """Whether it matters who sits where, so that the schedule has to say."""
        self._log = ReportLog(self.evidence, problem)
        self._use_keys(self._log.keys)
        self._news: dict[tuple[int, int], UnsentTrials] = {}
        self._void_rounds: Windows = ()
        self._schedule: Schedule | None = None

    @property
    def schedule(self) -> Schedule:
        if self._schedule is None:
            log, round = self._log, max(self._synced_round, 1)
            known = self.problem, self.settings, tuple(log.histories), tuple(self.team)
            self._schedule = make_schedule(*known, round, self._reserved, log.past)
        return self._schedule

    def warm_start(self, trials: PastTrials) -> None:
        history: dict[int, list[PastTrial]] = {}
        for task, size, failures, successes in trials:
            history.setdefault(task, []).append(PastTrial((size,), failures, successes))
        self.recall(history)

    def recall(self, history: Mapping[int, Sequence[PastTrial]]) -> None:
        past, records = recalled(history, self.problem)
        hazard = Hazard(self.settings.hazard, 0.0, len(records), (), past)
        self._log.recall(past, [each.history for each in settled(records, self._kinds, hazard)])

    def executions(self, task: int) -> int:
        _, reports = self._log.histories[task]
        return sum(report.failures + report.successes for report in reports)

    def believed_chances(self) -> list[list[float]]:
        """In a mixed team, each size has the chance of its best coalition."""
        return [self._by_size(belief.chances).tolist() for belief in self._beliefs()]

    def thresholds(self) -> list[Bounds]:
        """A curve's threshold is the least size with half of its best chance."""
        bounds: list[Bounds] = []
        for belief, (_, reports) in zip(self._beliefs(), self._log.histories, strict=True):
            half = belief.chances.max() / 2
            proven = (report.coalition - 1 for report in reports if report.successes)
            sizes = (self._sizes.item(each) for each in proven if belief.chances[each] >= half)
            high = min(sizes, default=None)
            enough = np.greater_equal(LEVELS, half if high else 0.1)
            credible = (self._by_size(row_sums(belief.likeliest * enough)) >= CREDIBLE).tolist()
            low = [*credible, True].index(True) + 1
            bounds.append((min(low, high or low), high))
        return bounds

    def _by_size(self, by_coalition: Floats) -> Floats:
        best = np.zeros(self.problem.agents)
        np.maximum.at(best, self._sizes - 1, by_coalition)
        return best

    def _beliefs(self) -> list[Belief]:
        return beliefs_of(self._log.histories, self._kinds, self.settings, self._log.past)

    def _between(self, round: int, end: int) -> Iterator[tuple[Plan, int]]:
        return self.schedule.between(round, end)

    def _standing(self) -> Plan:
        return self.schedule.information.standing

    def _place(self, plan: Plan, round: int) -> tuple[int, bool]:
        if not self._seated:
            return super()._place(plan, round)
        for (task, _), members in zip(plan, self.schedule.seats(round), strict=True):
            if self.agent in members:
                return task, members[0] == self.agent
        return IDLE, False

    def _partners(self, plan: Plan, round: int) -> tuple[int, ...]:
        if not self._seated:
            return super()._partners(plan, round)
        own = (members for members in self.schedule.seats(round) if self.agent in members)
        return tuple(sorted(next(own, ())))

    def _term(self, round: int) -> tuple[int, int, int]:
        past = self._log.past.rounds
        start, end, gap = term_of(round + past)
        return start - past, end - past, gap

    def _checkpoint_after(self, round: int) -> int:
        """Close together after a sync, since one find leads to the next."""
        _, end, gap = self._term(round)
        since = round - max(self._synced_round, 1)
        gap = min(gap, max(SHORTEST_GAP, 1 << since.bit_length() >> 2))
        return min(round + gap - since % gap, end)

    def _count(self, led: Outcome) -> None:
        coalition = led.size
        if self._seated:
            members = led.members or self.coalition(led.round)
            if len(members) != led.size:
                return  # Nobody can tell which kinds came.
            coalition = number_of(counts_of(members, self.problem), self._kinds)
        if (led.task, coalition) not in self._news:
            self._news[led.task, coalition] = UnsentTrials(led.task, coalition)
        successes = led.successes
        self._news[led.task, coalition].add(
            led.round, led.rounds - successes, successes, led.amounts
        )

    def _cause_to_speak(self, round: int) -> str | None:
        if not self._news:
            return None
        information = self.schedule.information
        start, end, gap = self._term(round)
        urgent = routine = 0.0
        for news in self._news.values():
            news.weigh(round, information, self.settings.hazard)
            if news.coalition not in information.coalitions:
                continue  # The team that made the schedule cannot form it.
            routine += abs(news.shift) * (end - start)
            if (news.task, news.coalition) in information.standing:
                urgent += abs(news.shift) * WATCHED_GAPS * gap
                continue
            spent = news.trials * information.costs.item(news.task, news.coalition - 1)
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
        for news in self._news.values():
            for piece in news.summary():
                self._log.write(self.agent, news.task, piece.report(news.coalition))
        self._news.clear()
        for task, belief in enumerate(self.schedule.beliefs):
            self._log.void(task, belief.changed)

    def _take_evidence(self, changed: Sequence[int]) -> None:
        self._log.read(changed, self.void_rounds)
        self._schedule = None
        if self.void_rounds != self._void_rounds:
            self._void_rounds = self.void_rounds
            for news in self._news.values():
                news.leave_out(self.void_rounds)
            self._news = {cell: news for cell, news in self._news.items() if news.trials}
        for news in self._news.values():
            news.start_over(self._synced_round)


@lru_cache(maxsize=4)
def term_of(round: int) -> tuple[int, int, int]:
    """The first round of this round's term, that of the next, and its gap between checkpoints."""
    start, end = 0, 1
    while end <= round:
        start, end = end, end + max(SHORTEST_TERM, int(TERM_GROWTH * end))
    return start, end, max(SHORTEST_TERM, isqrt(start) * 3 // 5)
