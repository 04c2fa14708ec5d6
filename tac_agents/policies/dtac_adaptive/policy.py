"""One agent of `dtac-adaptive`: it follows the schedule, keeps count, and decides when to speak."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from tac_agents.planning.assignment import IDLE, Plan
from tac_agents.policies.base import Bounds, MemberStatus, Outcome, PastTrials, Problem, Sync
from tac_agents.policies.batches.arithmetic import Floats, row_sums
from tac_agents.policies.batches.scheduled_policy import CREDIBLE, ScheduledPolicy
from tac_agents.policies.dtac_adaptive.belief import Belief, beliefs_of
from tac_agents.policies.dtac_adaptive.changes import settled
from tac_agents.policies.dtac_adaptive.coalitions import (
    Seats,
    all_counts,
    counts_of,
    kinds_of,
    number_of,
)
from tac_agents.policies.dtac_adaptive.curves import LEVELS
from tac_agents.policies.dtac_adaptive.faulty.claims import Claim
from tac_agents.policies.dtac_adaptive.faulty.intermittent_schedule import IntermittentSchedule
from tac_agents.policies.dtac_adaptive.faulty.luck import LONGEST_CHECK
from tac_agents.policies.dtac_adaptive.faulty.unsent_updates import UnsentUptimeUpdates
from tac_agents.policies.dtac_adaptive.faulty.watch import Watch
from tac_agents.policies.dtac_adaptive.hazard import Hazard
from tac_agents.policies.dtac_adaptive.report_log import ReportLog
from tac_agents.policies.dtac_adaptive.reports import Windows, recalled
from tac_agents.policies.dtac_adaptive.schedule import Schedule, make_schedule
from tac_agents.policies.dtac_adaptive.settings import DtacAdaptiveSettings
from tac_agents.policies.dtac_adaptive.terms import term_of
from tac_agents.policies.dtac_adaptive.unsent_trials import UnsentTrials
from tac_agents.policies.history import PastTrial

SHORTEST_GAP = 4
UNSTEADY_GAP, UNSTEADY_HAZARD = 4, 2e-3
"""The gap between checkpoints, and the hazard, where a member's fault may come back."""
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
        self._seated = len(self._kinds) > 1 or settings.faulty > 0
        """Whether it matters who sits where, so that the schedule has to say."""
        self._watch = Watch(agent, self.evidence, problem, settings) if settings.faulty else None
        self._log = self._watch or ReportLog(self.evidence, problem)
        self._checks_to_tell = 0
        self._use_keys(self._log.keys)
        self._news: dict[tuple[int, int, tuple[int, ...]], UnsentTrials] = {}
        self._void_rounds: Windows = ()
        self._synced_team = self.team
        self._schedule: Schedule | None = None
        self._intermittent: IntermittentSchedule | None = None
        self._updates = UnsentUptimeUpdates(agent)

    @property
    def schedule(self) -> Schedule:
        if self._schedule is None:
            log = self._log
            round = max(self._watch.planned if self._watch else self._synced_round, 1)
            known = self.problem, self.settings, tuple(log.histories), tuple(self.team)
            roster = self._watch and self._watch.roster
            self._schedule = make_schedule(*known, round, self._reserved, log.past, roster)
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

    def fuse(self, sync: Sync) -> None:
        noise = self._watch and self._watch.is_noise(sync.round, self._synced_round)
        unchanged = self._synced_team == self.team and self._void_rounds == self.void_rounds
        if not (noise and unchanged and self._agreed and sync.agreed):
            self._witness_idling(sync.round)
            self._synced_team = self.team
            super().fuse(sync)

    def observe(self, outcome: Outcome) -> None:
        if self._watch and self._agreed:
            self._witness_idling(outcome.round)
            for _, part in self._parts(outcome):
                if len(members := self._members(part)) == part.size:
                    self._watch.witness.see(part, members)
        super().observe(outcome)

    def members(self) -> list[MemberStatus]:
        statuses = self._watch.statuses if self._watch else {}
        return [statuses[agent] for agent in sorted(statuses)]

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

    def _witness_idling(self, end: int) -> None:
        """Idle rounds have no outcome, but this agent must know of them to refute a claim."""
        if self._watch and self._agreed and self._schedule:
            round = max(self._watch.witness.end, self._synced_round, 1)
            for plan, rounds in self._between(round, end):
                if self._place(plan, round)[0] == IDLE:
                    self._watch.witness.see(Outcome(round, IDLE, 0, rounds, 0), ())
                round += rounds

    def _by_size(self, by_coalition: Floats) -> Floats:
        best = np.zeros(self.problem.agents)
        np.maximum.at(best, self._sizes - 1, by_coalition)
        return best

    def _beliefs(self) -> list[Belief]:
        return beliefs_of(self._log.histories, self._kinds, self.settings, self._log.past)

    def _between(self, round: int, end: int) -> Iterator[tuple[Plan, int]]:
        if not self._intermittent:
            return self.schedule.between(round, end)
        return self._intermittent.between(round, end)

    def _seats(self, round: int) -> Seats:
        return (self._intermittent or self.schedule).seats(round)

    def _standing(self) -> Plan:
        return self.schedule.information.standing

    def _place(self, plan: Plan, round: int) -> tuple[int, bool]:
        if not self._seated:
            return super()._place(plan, round)
        for (task, _), members in zip(plan, self._seats(round), strict=True):
            if self.agent in members:
                return task, members[0] == self.agent
        return IDLE, False

    def _partners(self, plan: Plan, round: int) -> tuple[int, ...]:
        if not self._seated:
            return super()._partners(plan, round)
        own = (members for members in self._seats(round) if self.agent in members)
        return tuple(sorted(next(own, ())))

    def _checkpoint_after(self, round: int) -> int:
        """Close together after a sync, since one find leads to the next."""
        _, end, gap = term_of(round, self._log.past.rounds)
        since = round - max(self._synced_round, 1)
        gap = min(gap, max(SHORTEST_GAP, 1 << since.bit_length() >> 2))
        if self._watch and self._watch.roster.unsteady:
            gap = min(gap, UNSTEADY_GAP)
        if self._intermittent:
            end = min(end, self._intermittent.checkpoint_after(round, self._synced_round))
        return min(round + gap - since % gap, end)

    def _count(self, led: Outcome) -> None:
        coalition, members = led.size, self._members(led) if self._seated else ()
        if self._seated:
            if len(members) != led.size:
                return  # Nobody can tell who came.
            coalition = number_of(counts_of(members, self.problem), self._kinds)
        if not self._watch:
            members = ()
        elif self.agent in self._watch.roster.distrusted or self.agent not in members:
            return
        if self._intermittent and self._intermittent.agent in members:
            if not self._intermittent.is_long_shot(led.round):
                self._updates.add(led, coalition, members)
                return
            if not led.successes:
                return  # The member may have been down.
            self._checks_to_tell += LONGEST_CHECK
        if (cell := (led.task, coalition, members)) not in self._news:
            self._news[cell] = UnsentTrials(*cell)
        self._news[cell].add(led.round, led.rounds - led.successes, led.successes, led.amounts)
        if self._watch and self.schedule.checked_task(led.round) == led.task:
            awaited = self.schedule.is_awaited(led.round)
            self._checks_to_tell += led.rounds if awaited else LONGEST_CHECK * led.successes

    def _members(self, outcome: Outcome) -> tuple[int, ...]:
        return outcome.members or self.coalition(outcome.round)

    def _cause_to_speak(self, round: int) -> str | None:
        if not (self._news or self._watch):
            return None
        cause = self._cause_in_checks(round) or self._cause_in_news(round)
        if cause:
            self._write_news(round)
        if self._watch and self._intermittent:
            for update in self._intermittent.updates(self._updates, round):
                self._watch.write(update, self._intermittent.agent)
                cause = "surprise"
        return cause

    def _cause_in_checks(self, round: int) -> str | None:
        if not (watch := self._watch):
            return None
        # The checks of a benched member are no news of their task, and each is told by itself.
        benched = {suspect.agent for suspect in watch.roster.benched}
        for cell in [cell for cell in self._news if not benched.isdisjoint(cell[2])]:
            self._write(self._news.pop(cell), round)
        waiting = self._checks_to_tell >= (LONGEST_CHECK if self.schedule.is_awaited(round) else 1)
        return "surprise" if watch.must_speak else "results" if waiting else None

    def _cause_in_news(self, round: int) -> str | None:
        if not self._news:
            return None
        information = self.schedule.information
        start, end, gap = term_of(round, self._log.past.rounds)
        urgent = routine = 0.0
        for news in self._news.values():
            unsteady = self._watch and set(self._watch.roster.unsteady) & set(news.members)
            news.weigh(round, information, UNSTEADY_HAZARD if unsteady else self.settings.hazard)
            if news.coalition not in information.coalitions:
                continue  # The team that made the schedule cannot form it.
            if news.members and not set(news.members) <= set(self.schedule.team):
                continue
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
        return "surprise" if urgent > price else "results"

    def _write_news(self, round: int) -> None:
        for news in self._news.values():
            self._write(news, round)
        self._news.clear()
        if isinstance(self._log, Watch):
            self._log.must_speak, self._checks_to_tell = False, 0
            return
        for task, belief in enumerate(self.schedule.beliefs):
            self._log.void(task, belief.changed)

    def _write(self, news: UnsentTrials, round: int) -> None:
        news.close_piece(round)
        pieces = news.summary()
        if self._intermittent:  # The next schedule starts at the latest claim.
            pieces[-1] = pieces[-1]._replace(end=max(round, pieces[-1].end))
        for piece in pieces:
            report = piece.report(news.coalition)
            if isinstance(self._log, Watch):
                self._log.write(Claim(report, news.task, piece.first, self.agent, news.members))
            else:
                self._log.write(self.agent, news.task, report)

    def _take_evidence(self, changed: Sequence[int]) -> None:
        if isinstance(self._log, Watch):
            self._log.read(self._synced_round, self.team, self.void_rounds)
            self._reserve(self._log.bookings)
        else:
            self._log.read(changed, self.void_rounds)
        self._schedule = self._intermittent = None
        if (
            self._watch
            and self._watch.roster.intermittent
            and (member_plans := self.schedule.member_plans)
        ):
            self._intermittent = IntermittentSchedule(
                self.schedule, member_plans, self._watch.uptime, self.problem.lag
            )
        else:
            self._updates = UnsentUptimeUpdates(self.agent)
        if self.void_rounds != self._void_rounds:
            self._void_rounds = self.void_rounds
            for news in self._news.values():
                news.leave_out(self.void_rounds)
            self._news = {cell: news for cell, news in self._news.items() if news.trials}
        for news in self._news.values():
            news.start_over(self._synced_round)
