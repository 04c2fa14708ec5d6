"""The team's plans from one sync on: the standing plan, with experiments where they pay.

A schedule is a function of the reports, the problem, the team and the sync's round. It has
no end, since a task may change at any time, and is worked out only as far as the team gets.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from functools import lru_cache
from math import fsum, isqrt
from typing import Any

from tac_agents.planning.assignment import Plan
from tac_agents.policies.base import Problem
from tac_agents.policies.batches.scheduled_policy import Reserved, plans_between
from tac_agents.policies.dtac_adaptive.belief import beliefs_of
from tac_agents.policies.dtac_adaptive.coalitions import (
    Coalitions,
    Seats,
    counts_of,
    kinds_of,
    seat,
)
from tac_agents.policies.dtac_adaptive.faulty.bench import Bench, intermittent_member_plans
from tac_agents.policies.dtac_adaptive.faulty.checks import Check, Checks, Roster
from tac_agents.policies.dtac_adaptive.hazard import NO_PAST, EarlierRuns, Hazard
from tac_agents.policies.dtac_adaptive.information_value import InformationValue
from tac_agents.policies.dtac_adaptive.reports import TaskHistory
from tac_agents.policies.dtac_adaptive.settings import DtacAdaptiveSettings
from tac_agents.policies.dtac_adaptive.terms import term_of

FINE_STEPS = 32
"""A step costs a knapsack, so after every so many the shortest one takes a round more."""
RESTLESS_ROUNDS = 4
NEVER = 2**62


class Schedule:
    """Its rounds are the run's. Those of beliefs include the `past`."""

    def __init__(
        self,
        problem: Problem,
        settings: DtacAdaptiveSettings,
        histories: tuple[TaskHistory, ...],
        team: tuple[int, ...],
        round: int,
        reserved: Reserved = (),
        past: EarlierRuns = NO_PAST,
        roster: Roster | None = None,
    ) -> None:
        benched = {suspect.agent for suspect in roster.benched} if roster else set()
        away = roster.intermittent if roster else None
        team = tuple(a for a in team if a not in benched and not (away and a == away.agent))
        self._problem, self.team, self._past = problem, team, past.rounds
        self.beliefs = beliefs_of(histories, kinds_of(problem), settings, past)
        pairs = zip(self.beliefs, histories, strict=True)
        changes = tuple(filter(None, (belief.changed or since for belief, (since, _) in pairs)))
        hazard = Hazard(settings.hazard, settings.contagion, len(histories), changes, past)
        coalitions = Coalitions(kinds_of(problem), counts_of(team, problem))
        self.information = InformationValue(
            self.beliefs, problem, coalitions, settings, hazard, round + past.rounds
        )
        for task, size, rounds in reserved:
            if size in coalitions:
                self.information.spend(task, size, rounds)
        self._starts: list[int] = []
        self._plans: list[Plan] = []
        self._seats: dict[int, Seats] = {}
        self._end = self._first = round
        self._next_look = self._look_after(round)
        self._checks = roster and Checks(problem, roster, team, histories, self.information)
        self._check_steps: set[int] = set()
        self._opening_end, self._audit, self._next_check = round, range(0), NEVER
        self._bench = (
            Bench(problem, self._checks, self.information) if self._checks and benched else None
        )
        self.member_plans = (
            intermittent_member_plans(away, problem, self._checks, self.information)
            if self._checks and away
            else None
        )
        self._free_steps: set[int] = set()
        if self._checks:
            self._add_checks(self._checks.opening())
            self._opening_end = self._end
            self._audit = self._checks.plan_audit(self._end, past.rounds)
        if self._bench or self._audit:
            self._next_check = self._bench.due_after(self._end) if self._bench else self._audit[0]

    def between(self, round: int, end: int) -> Iterator[tuple[Plan, int]]:
        """The plans from `round` up to `end`, each with its number of rounds."""
        while self._end < max(end, self._first + 1):
            self._extend()
        return plans_between(self._starts, self._plans, round, end)

    def seats(self, round: int) -> Seats:
        """Who is in each coalition of the plan of a round that has been worked out."""
        if (step := self._step(round)) not in self._seats:
            plan, start = self._plans[step], self._starts[step]
            if not self._checks:
                self._seats[step] = seat(plan, self.team, self._problem)
            else:
                turn = start if self._checks.restless else term_of(start, self._past)[0]
                self._seats[step] = self._checks.seats(plan, self._first, turn)
        return self._seats[step]

    def is_free(self, round: int) -> bool:
        """Whether a plan with an intermittent member may take the place of this round's."""
        return self._step(round) in self._free_steps

    def checked_task(self, round: int) -> int | None:
        """The task on which a member is tested in this round, if any."""
        step = self._step(round)
        return self._plans[step][0][0] if step in self._check_steps else None

    def is_awaited(self, round: int) -> bool:
        """Whether the team waits for the result of this round's check, even if it is a failure."""
        return round < self._opening_end or round in self._audit

    def _step(self, round: int) -> int:
        return max(bisect_right(self._starts, round), 1) - 1

    def _add_checks(self, checks: Iterable[Check]) -> None:
        for check in checks:
            self._check_steps.add(len(self._plans))
            self._seats[len(self._plans)] = check.seats
            self._plans.append(check.plan)
            self._starts.append(self._end)
            self._end += check.rounds

    def _extend(self) -> None:
        if self._checks and self._end in self._audit:
            self._add_checks(self._checks.audit())
            self._next_check = NEVER
        elif self._checks and self._bench and self._end >= self._next_check:
            self._add_checks(self._checks.routine())
            self._next_check = self._bench.due_after(self._end)
        information, round = self.information, self._end
        if round >= self._next_look:
            information.wait(round + self._past)
            self._next_look = self._look_after(round)
        plan = information.best_plan(information.worths)
        if (
            self.member_plans
            and fsum(information.worths[cell] for cell in plan) <= self.member_plans.worth
        ):
            self._free_steps.add(len(self._plans))
            self._plans.append(information.standing)
            self._starts.append(round)
            self._end = min(self._next_look, self._next_check)
            return
        lessons = {cell: information.worths[cell] - information.means[cell] for cell in plan}
        experiments = [cell for cell in plan if lessons[cell]]
        patience = min(
            (information.patience(*cell) for cell in experiments), default=self._next_look
        )
        # A step costs a knapsack, so steps must grow longer as the schedule does.
        rounds = min(max(patience, len(self._plans) // FINE_STEPS), self._next_look - round)
        rounds = min(rounds, self._next_check - round)
        if self._checks and self._checks.restless:
            rounds = min(rounds, RESTLESS_ROUNDS + len(self._plans) // FINE_STEPS)
        for task, size in experiments:
            information.spend(task, size, rounds)
        # The first agents lead the first coalitions, so news gathers in few speakers.
        order = sorted((cell in information.standing, -lessons[cell], cell) for cell in plan)
        self._plans.append(tuple(cell for _, _, cell in order))
        self._starts.append(round)
        self._end += rounds

    def _look_after(self, round: int) -> int:
        """The next round in which the worths take in the time that has passed."""
        return round + 2 * isqrt(round + self._past) + 8


@lru_cache(maxsize=1)
def make_schedule(*arguments: Any) -> Schedule:
    """Agents in one process share the work."""
    make_schedule.cache_clear()  # The last one is as large, and goes first.
    return Schedule(*arguments)
