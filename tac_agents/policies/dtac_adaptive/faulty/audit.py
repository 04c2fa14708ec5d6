"""Finds the thresholds that one useless member could have made seem too high.

If every failure of a smaller coalition had the same member in it, the team may be making up for
that member with a spare agent, and then nothing ever fails. An *audit* tries the smaller coalition
without each such member. Afterwards each coalition of the standing plan is known to be tight, so a
useless member shows wherever it sits.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from tac_agents.policies.base import Problem
from tac_agents.policies.dtac_adaptive.coalitions import (
    all_counts,
    counts_of,
    kinds_of,
    number_of,
    seat,
)
from tac_agents.policies.dtac_adaptive.faulty.claims import Claim
from tac_agents.policies.dtac_adaptive.faulty.luck import ENOUGH_SURPRISE, SURPRISE, rounds_for
from tac_agents.policies.dtac_adaptive.information_value import InformationValue

MAX_TRIES = 16
YARDSTICK_TRIALS = 12
"""So many tell a coalition that succeeds often from one that was lucky."""


class Try(NamedTuple):
    task: int
    coalition: int
    members: tuple[int, ...]
    rounds: int


class Audit:
    def __init__(
        self,
        problem: Problem,
        claims: Sequence[Claim],
        team: Sequence[int],
        information: InformationValue,
        past: int,
    ) -> None:
        self._problem, self._team, self._information = problem, team, information
        kinds = kinds_of(problem)
        self._alone = {agent: number_of(counts_of([agent], problem), kinds) for agent in team}
        since = [belief.since - past for belief in information.beliefs]
        self.steady_since = max([0, *(since[task] for task, _ in information.standing)])
        """The round of the last change of a task in the standing plan."""
        self._claims: dict[tuple[int, int], list[Claim]] = {}
        for claim in claims:
            if claim.report.round > since[claim.task]:
                self._claims.setdefault((claim.task, claim.report.coalition), []).append(claim)

    def tries(self) -> list[Try]:
        unsure = [agent for agent in self._team if not self._has_worked(agent)]
        cells = self._information.standing if unsure else ()
        return [each for cell in cells for each in self._tries_at(*cell, unsure)][:MAX_TRIES]

    def _has_worked(self, agent: int) -> bool:
        """Whether it has lately been in a success that would not have happened without it."""
        return any(
            any(
                claim.report.successes and claim.first >= self.steady_since
                for claim in claims
                if agent in claim.members
            )
            and (
                coalition == self._alone[agent]
                or self._failures_without(agent, task, coalition)
                >= self._rounds(task, coalition, ENOUGH_SURPRISE)
            )
            for (task, coalition), claims in self._claims.items()
        )

    def _failures_without(self, agent: int, task: int, coalition: int) -> int:
        """Those of a coalition with one agent less, or -1 if such a coalition has succeeded."""
        short = self._claims.get((task, coalition - self._alone[agent]), ())
        if any(claim.report.successes for claim in short):
            return -1
        return sum(claim.report.failures for claim in short if agent not in claim.members)

    def _tries_at(self, task: int, coalition: int, unsure: Sequence[int]) -> Iterator[Try]:
        counts = all_counts(kinds_of(self._problem))[coalition]
        for one in sorted({self._alone[a] for a in unsure if counts[self._problem.kind_of(a)]}):
            alike = [agent for agent in unsure if self._alone[agent] == one]
            claims = self._claims.get((task, coalition - one), ())
            if any(claim.report.successes for claim in claims):
                yield from self._repeats(task, coalition, alike)
            elif coalition != one:
                yield from self._without_each(task, coalition, alike)

    def _without_each(self, task: int, coalition: int, agents: Sequence[int]) -> Iterator[Try]:
        """Does the smaller coalition, which has only failed, succeed without one of these?"""
        failures = {agent: self._failures_without(agent, task, coalition) for agent in agents}
        enough = self._rounds(task, coalition, ENOUGH_SURPRISE)
        pending = sorted((a for a in agents if failures[a] < enough), key=failures.__getitem__)
        short = coalition - self._alone[agents[0]]
        while pending:
            order = [agent for agent in self._team if agent not in pending] + pending[::-1]
            members = self._seated(task, short, order)
            yield Try(
                task, short, members, self._rounds(task, coalition, SURPRISE) - failures[pending[0]]
            )
            pending = [agent for agent in pending[1:] if agent in members]

    def _repeats(self, task: int, coalition: int, agents: Sequence[int]) -> Iterator[Try]:
        """The smaller coalition has succeeded. Does it do so often, and with these in it too?"""
        short = coalition - self._alone[agents[0]]
        claims = self._claims[task, short]
        proven = {member for each in claims if each.report.successes for member in each.members}
        unproven = [agent for agent in agents if agent not in proven]
        reports = [claim.report for claim in claims if proven.issuperset(claim.members)]
        successes = sum(report.successes for report in reports)
        trials = successes + sum(report.failures for report in reports)
        order = sorted(self._team, key=lambda agent: agent not in proven)
        if unproven and trials < YARDSTICK_TRIALS:
            yield Try(task, short, self._seated(task, short, order), YARDSTICK_TRIALS - trials)
        elif unproven and successes >= trials * self._chance(task, coalition) / 2:
            rounds = rounds_for(successes / trials, SURPRISE)
            failures = {
                agent: sum(claim.report.failures for claim in claims if agent in claim.members)
                for agent in unproven
            }
            if pending := [agent for agent in unproven if failures[agent] < 2 * rounds]:
                yield Try(task, short, self._seated(task, short, pending + order), rounds)

    def _seated(self, task: int, coalition: int, order: Sequence[int]) -> tuple[int, ...]:
        return seat(((task, coalition),), list(dict.fromkeys(order)), self._problem)[0]

    def _chance(self, task: int, coalition: int) -> float:
        return self._information.beliefs[task].chances.item(coalition - 1)

    def _rounds(self, task: int, coalition: int, surprise: float) -> int:
        return rounds_for(self._chance(task, coalition), surprise)
