"""Who sits where, and the trials that test a member.

Seats are drawn anew after each sync and in each term. So every member meets every task and every
witness, and nobody works alone on one task for long.

A *check* is a few rounds in which one coalition is chosen for what it says of a member. A member is
tested in a *tight* coalition: one that is known to succeed, and to fail with an agent less.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tac_agents.common.portable import derive, draw
from tac_agents.planning.assignment import Plan
from tac_agents.policies.base import Problem
from tac_agents.policies.dtac_adaptive.coalitions import (
    Seats,
    all_counts,
    counts_of,
    kinds_of,
    number_of,
    seat,
)
from tac_agents.policies.dtac_adaptive.faulty.audit import Audit, Try
from tac_agents.policies.dtac_adaptive.faulty.claims import Claim
from tac_agents.policies.dtac_adaptive.faulty.diagnosis import Suspect
from tac_agents.policies.dtac_adaptive.faulty.luck import ROUTINE_SURPRISE, SURPRISE, rounds_for
from tac_agents.policies.dtac_adaptive.faulty.sweep import next_sweep
from tac_agents.policies.dtac_adaptive.faulty.trust import Pairs, may_lead
from tac_agents.policies.dtac_adaptive.information_value import FAINT, InformationValue
from tac_agents.policies.dtac_adaptive.reports import TaskHistory

TIGHT = 0.3
"""With an agent less, a tight coalition keeps at most this share of its chance."""
AUDIT_WAIT = 50
"""An audit waits until the plan's tasks have been steady for so many times its length."""
SHORTEST_AUDIT_WAIT = 500


class Roster(NamedTuple):
    """What the team holds against its members."""

    benched: tuple[Suspect, ...] = ()
    doubted: tuple[Suspect, ...] = ()
    distrusted: tuple[int, ...] = ()
    disputes: Pairs = frozenset()
    unproven: tuple[int, ...] = ()
    """The members that have failed often, and have not yet been in a success."""
    unsteady: tuple[int, ...] = ()
    """One of these has a fault that comes and goes."""
    intermittent: Suspect | None = None
    """A member whose fault comes and goes. It is not among the benched, nor in the team."""
    claims: tuple[Claim, ...] = ()
    """Those to audit. There are none if all the faulty members that may exist have been found."""


class Check(NamedTuple):
    plan: Plan
    """Its first coalition is the one that tests."""
    seats: Seats
    rounds: int


class Checks:
    def __init__(
        self,
        problem: Problem,
        roster: Roster,
        team: Sequence[int],
        histories: Sequence[TaskHistory],
        information: InformationValue,
    ) -> None:
        """`team` is without the benched."""
        self._problem, self.roster, self.team = problem, roster, team
        self._information, self._kinds = information, kinds_of(problem)
        trials: Counter[tuple[int, int]] = Counter()
        won = set()
        for task, (_, reports) in enumerate(histories):
            for report in reports:
                trials[task, report.coalition] += report.failures + report.successes
                if report.successes:
                    won.add((task, report.coalition))
        self.proven = {cell: trials[cell] for cell in sorted(won)}
        """The tasks and coalitions that have succeeded, each with its number of trials."""
        self._tries: list[Try] = []
        self.restless = not self.proven
        """While nothing has succeeded, one member may be spoiling all, so seats change quickly."""

    def seats(self, plan: Plan, *labels: int) -> Seats:
        key, distrusted = derive(self._problem.seed, "seats", *labels), self.roster.distrusted
        order = sorted(self.team, key=lambda agent: (agent in distrusted, draw(key, agent)))
        if not distrusted or not plan:
            return self._led(seat(plan, order, self._problem))
        # A distrusted member that works alone tells the team nothing, so tasks take turns at that.
        turn = draw(key, len(order) + self._problem.agents) % len(plan)
        seats = seat(plan[turn:] + plan[:turn], order, self._problem)
        return self._led(seats[len(plan) - turn :] + seats[: len(plan) - turn])

    def opening(self) -> Iterator[Check]:
        """Those that come right after a sync."""
        roster, team = self.roster, self.team
        for suspect in roster.benched:
            if suspect.mending and (check := self.of_benched(suspect, SURPRISE)):
                yield check
        doubted = [suspect for suspect in roster.doubted if suspect.agent in team]
        suspects = [each.agent for each in doubted] or [a for a in roster.unproven if a in team]
        if not suspects:
            return
        clean = sorted(set(team) - set(suspects), key=lambda a: (a in roster.distrusted, a))
        order, task = clean + suspects[::-1], -1
        if doubted:
            # Does the coalition that failed succeed without the suspects?
            first = doubted[0]
            rounds = rounds_for(first.rate, SURPRISE, first.flaky)
            check = self._check(first.task, first.coalition, order[:-1], rounds)
            if check:
                yield check
            task = first.task if first.odds < 3 else -1
        # Do half of them succeed elsewhere?
        tested = suspects[: (len(suspects) + 1) // 2] if doubted else suspects
        if cell := self._tight_cell(tested[0], team, other_than=task):
            rounds = rounds_for(self.chance(*cell), SURPRISE, bool(doubted and doubted[0].flaky))
            order = [tested[0], *order[:1], *tested[1:], *order]
            if check := self._check(*cell, order, rounds):
                yield check

    def plan_audit(self, round: int, past: int) -> range:
        """The rounds of the next audit or sweep, from this one on, if one is needed."""
        if not self.roster.claims or self.roster.benched or self.roster.intermittent:
            return range(0)
        problem, claims = self._problem, self.roster.claims
        if any(self.chance(*cell) > FAINT for cell in self.proven):
            audit = Audit(problem, claims, self.team, self._information, past)
            self._tries = audit.tries()
            wait = AUDIT_WAIT * sum(each.rounds for each in self._tries)
            first = max(round, audit.steady_since + max(wait, SHORTEST_AUDIT_WAIT))
        else:
            first, self._tries = next_sweep(problem, claims, self.team, round)
        return range(first, first + sum(each.rounds for each in self._tries))

    def audit(self) -> Iterator[Check]:
        for each in self._tries:
            if check := self._check(*each):
                yield check

    def routine(self) -> Iterator[Check]:
        for suspect in self.roster.benched:
            if check := self.of_benched(suspect, ROUTINE_SURPRISE):
                yield check

    def with_benched(
        self, suspect: Suspect, task: int, coalition: int, rounds: int
    ) -> Check | None:
        others = sorted(self.team, key=self.roster.distrusted.__contains__)
        check = self._check(task, coalition, [suspect.agent, *others], rounds)
        if not check:
            return None
        members = tuple(sorted(check.seats[0], key=suspect.agent.__eq__))  # Another member leads.
        return check._replace(seats=self._led((members, *check.seats[1:])))

    def of_benched(self, suspect: Suspect, surprise: float) -> Check | None:
        cell = self._tight_cell(suspect.agent, [suspect.agent, *self.team], alone=suspect.confirmed)
        rounds = rounds_for(self.chance(*cell) if cell else suspect.rate, surprise, suspect.flaky)
        return self.with_benched(suspect, *(cell or (suspect.task, suspect.coalition)), rounds)

    def chance(self, task: int, coalition: int) -> float:
        return self._information.beliefs[task].chances.item(coalition - 1) if coalition else 0.0

    def _tight_cell(
        self, agent: int, team: Sequence[int], other_than: int = -1, alone: bool = True
    ) -> tuple[int, int] | None:
        """The task and tight coalition that test this agent with the least work.

        An agent that may be lying is tested `alone` only if there is no other way.
        """
        counts, present = all_counts(self._kinds), counts_of(team, self._problem)
        kind, itself = self._problem.kind_of(agent), counts_of([agent], self._problem)
        cells = []
        for task, coalition in self.proven:
            if task != other_than and counts[coalition, kind] and all(counts[coalition] <= present):
                chance, size = self.chance(task, coalition), int(counts[coalition].sum())
                short = self.chance(task, coalition - number_of(itself, self._kinds))
                if chance > FAINT and short < TIGHT * chance:
                    unseen = size == 1 and (not alone or agent in self.roster.distrusted)
                    cells.append((unseen, (size + 1) / chance, task, coalition))
        return min(cells)[2:] if cells else None

    def _check(self, task: int, coalition: int, order: Sequence[int], rounds: int) -> Check | None:
        """The first agents in `order` form the coalition, and the others earn what they can."""
        order, problem = list(dict.fromkeys(order)), self._problem
        if not all(all_counts(self._kinds)[coalition] <= counts_of(order, problem)):
            return None
        (members,) = seat(((task, coalition),), order, problem)
        # The lowest ID leads, so that the results of several checks go out in one message.
        others = [agent for agent in self.team if agent not in members]
        means = np.array(self._information.means)
        means[task] = 0.0
        rest = self._information.best_plan(means, counts_of(others, problem))
        seats = (tuple(sorted(members)), *seat(rest, others, problem))
        return Check(((task, coalition), *rest), self._led(seats), rounds)

    def _led(self, seats: Seats) -> Seats:
        """With a leader in front whose reports will be believed, where there is one."""
        distrusted, disputes = self.roster.distrusted, self.roster.disputes
        if not distrusted and not disputes:
            return seats
        return tuple(
            tuple(sorted(some, key=lambda a: (a in distrusted, not may_lead(a, some, disputes))))
            for some in seats
        )
