"""What a benched member is still worth: when to try it again, and whether to use it meanwhile."""

from collections.abc import Iterator
from math import fsum, isqrt
from typing import NamedTuple

from tac_agents.planning.assignment import Plan
from tac_agents.policies.base import Problem
from tac_agents.policies.dtac_adaptive.coalitions import all_counts, kinds_of
from tac_agents.policies.dtac_adaptive.faulty.checks import Check, Checks
from tac_agents.policies.dtac_adaptive.faulty.diagnosis import Suspect
from tac_agents.policies.dtac_adaptive.information_value import InformationValue

MAX_USES = 12
"""The coalitions in which a benched member is considered: those that pay most for each agent."""
SHORTEST_WAIT = 4
YOUNGEST_FAULT = 40
"""Added to the age of every fault, so that a new one is not checked in every round."""
FIRST_FAULT = 4
"""A member's first fault is expected to last so many times as long as it has."""
SURE_SHARE = 0.75
"""A fault that keeps coming back is not checked during this share of its shortest length."""


class _Use(NamedTuple):
    """A plan that has a benched member in its first coalition."""

    suspect: Suspect
    check: Check
    pay: float
    """What that coalition is paid in a round, if the member is sound."""
    rest: float
    """The plan's net reward without that pay."""


class Bench:
    def __init__(self, problem: Problem, checks: Checks, information: InformationValue) -> None:
        self._problem, self._checks, self._information = problem, checks, information
        now, uses = self._earnings(information.standing), list(self._uses())
        self.part_time: Check | None = None
        """A plan with a member that works now and then, if it earns more than the standing one."""
        self._part_time_reward = now
        for suspect, check, pay, rest in uses:
            earned = rest + pay * suspect.reliability
            if suspect.is_erratic and earned > self._part_time_reward:
                self.part_time, self._part_time_reward = check, earned
        least = information.reward / information.coalitions.agents / 2
        stake = max([least, *(use.rest + use.pay - now for use in uses)])
        cost = fsum(
            each.rounds * max(now - self._earnings(each.plan[1:]), least)
            for each in checks.routine()
        )
        self._cost_by_stake = max(cost, least) / stake

    def in_place_of(self, plan: Plan) -> Check | None:
        """The part-time plan, unless this one's experiments make it worth more."""
        worth = fsum(self._information.worths[cell] for cell in plan)
        return self.part_time if worth < self._part_time_reward else None

    def due_after(self, round: int) -> int:
        """The next round in which the benched are tried again.

        A check costs c, and a mended member would earn s in each round. If its fault is expected to
        last n rounds more, the gap that loses least is √(2 · n · c / s).
        """
        suspect = min(self._checks.roster.benched, key=lambda suspect: suspect.since)
        earlier = () if suspect.is_erratic else suspect.earlier
        sure = int(SURE_SHARE * min(earlier)) if len(earlier) > 1 else 0
        due = suspect.since + sure
        while due <= round:
            age = due - suspect.since - sure + YOUNGEST_FAULT
            left = max(age, sum(earlier) // len(earlier) - sure) if earlier else FIRST_FAULT * age
            due += SHORTEST_WAIT + isqrt(int(2 * left * self._cost_by_stake))
        return due

    def _uses(self) -> Iterator[_Use]:
        problem, pay = self._problem, self._information.pay
        sizes = all_counts(kinds_of(problem)).sum(axis=1).tolist()
        cells = sorted(self._checks.proven, key=lambda cell: -pay(*cell) / sizes[cell[1]])
        for suspect in self._checks.roster.benched:
            for cell in cells[:MAX_USES]:
                check = self._checks.with_benched(suspect, *cell, 0)
                if check and suspect.agent in (members := check.seats[0]):
                    cost = fsum(problem.costs[problem.kind_of(a)] for a in members if problem.costs)
                    yield _Use(suspect, check, pay(*cell), self._earnings(check.plan[1:]) - cost)

    def _earnings(self, plan: Plan) -> float:
        return fsum(self._information.means[cell] for cell in plan)
