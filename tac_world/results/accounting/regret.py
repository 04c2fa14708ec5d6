"""Regret, exact however the world changes, and when the team followed each change."""

from collections import Counter
from dataclasses import dataclass
from fractions import Fraction

from tac_world.problem.kinds import Counts
from tac_world.problem.stage import Cell, Stage, coalitions_in
from tac_world.problem.truth import Truth

FOLLOWED_GAP = 0.02
FOLLOWED_ROUNDS = 20
"""A team has followed a change once it is that near the best reward for so many rounds in a row."""

Attempts = Counter[Cell]
"""Since the first round."""


@dataclass
class ChangeResponse:
    """What came of the changes of one round."""

    moves_optimum: bool
    followed_round: int | None = None


class Regret:
    """Rounds are only counted while a stage lasts. Fractions are summed when someone asks."""

    def __init__(self, truth: Truth, agents: int) -> None:
        self._truth = truth
        self._agents = agents
        self.stage: Stage = truth.stage(1)
        self.responses: dict[int, ChangeResponse] = {}
        """By the first round of each stage but the first."""
        self.rounds_by_team: Counter[Counts] = Counter()
        """In this stage, by the healthy agents of each kind that were present."""
        self._closed = (Fraction(), Fraction(), Fraction())
        self._closed_attempts: Attempts = Counter()
        self._near_since = 1

    def next_stage(self, attempts: Attempts) -> None:
        self._closed, before = self.totals(attempts), self.stage
        self._closed_attempts = attempts.copy()
        self.rounds_by_team.clear()
        self.stage = stage = self._truth.stage(before.end)
        earlier = coalitions_in(before.best_assignment(range(self._agents)).values())
        moves = stage.mean(stage.cells(earlier.items())) < stage.best_mean()
        self.responses[stage.first], self._near_since = ChangeResponse(moves), stage.first

    def watch(self, gap: float, last_round: int) -> None:
        """Note the gap of the rounds since the last call."""
        response = self.responses.get(self.stage.first)
        if response is None or response.followed_round is not None:
            return
        if gap > FOLLOWED_GAP * self.stage.best:
            self._near_since = last_round + 1
        elif last_round + 1 - self._near_since >= FOLLOWED_ROUNDS:
            response.followed_round = self._near_since

    def totals(self, attempts: Attempts) -> tuple[Fraction, Fraction, Fraction]:
        """Expected rewards so far: the whole team's best, the live agents' best, and as played."""
        stage, (best, live_best, earned) = self.stage, self._closed
        teams, recent = self.rounds_by_team, attempts - self._closed_attempts
        return (
            best + stage.best_mean() * teams.total(),
            live_best + sum(stage.best_mean(team) * n for team, n in teams.items()),
            earned + sum(stage.mean([cell]) * n for cell, n in recent.items()),
        )
