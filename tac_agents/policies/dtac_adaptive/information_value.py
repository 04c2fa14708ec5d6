"""What one more trial is worth, for each task and size: its reward, and what it could teach.

If a size's chance is not the expected one but θ, the team may have the wrong plan, and lose
stake(θ) in each round. A trial exposes that at a rate, info(θ): one less the squared Bhattacharyya
coefficient of θ and the chance that the team takes for true. So its *lesson* is worth

    E[(age + foresight) · stake(θ) · info(θ)],

where age is the number of rounds for which θ would have held. A long-lived truth is expected to
last. Foresight goes only to the likeliest curves: a change that is merely possible can wait to be
found, and the rule then gives the best interval between two looks.

Experiments are planned before any result is in. So `spend` lowers each θ's weight as if the trials
had told against it, and `wait` raises it again as a change becomes likelier.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from tac_agents.policies.base import Problem
from tac_agents.policies.batches.allocation import allocate
from tac_agents.policies.batches.arithmetic import NEGLIGIBLE, Floats, blocks, power, row_sums
from tac_agents.policies.batches.prices import curve_prices, world_quantiles
from tac_agents.policies.dtac_adaptive.belief import Belief
from tac_agents.policies.dtac_adaptive.curves import LEVELS, prior
from tac_agents.policies.dtac_adaptive.hazard import Hazard
from tac_agents.policies.dtac_adaptive.settings import DtacAdaptiveSettings

FEE = 0.2
"""Charged to each experiment, in one agent's share of a round's reward."""
YOUNGEST_ROUNDS = 20
"""Added to every age, so that the first rounds are worth exploring in."""
UNSEEN = 0.2
"""The share of a task's changes that leave its chance in the standing plan as it was."""
FAINT = 0.1
"""With a chance below this, a coalition of the standing plan shows no change at other sizes."""
HEDGE = 0.002
"""The weight of one more world, in which every agent costs the same."""
RAMP = 8
"""Foresight is at most this many times a curve's age, so long shots wait for settled prices."""
PATIENCE = 0.25
"""The share of its lesson that an experiment may use up before the team plans again."""
MAX_CELLS = 2**15
"""Beyond this many tasks × agents × worlds, fewer worlds are drawn, down to a quarter."""

_OVERLAPS = np.sqrt(LEVELS[:, None] * LEVELS) + np.sqrt((1 - LEVELS[:, None]) * (1 - LEVELS))
_INFO: Floats = np.maximum(1 - _OVERLAPS * _OVERLAPS, 0.0)
_SPARED = 1 - _INFO


class InformationValue:
    def __init__(
        self,
        beliefs: Sequence[Belief],
        problem: Problem,
        team_size: int,
        settings: DtacAdaptiveSettings,
        hazard: Hazard,
        round: int,
    ) -> None:
        self._beliefs, self._settings, self._hazard, self._round = beliefs, settings, hazard, round
        values = np.array(problem.values, dtype=np.float64)[:, None]
        self.means = np.zeros((len(beliefs), team_size + 1))
        """The expected reward, by task and size from 0."""
        self.means[:, 1:] = values * np.array([belief.chances[:team_size] for belief in beliefs])
        self.standing = allocate(self.means)
        """The plan of the greatest expected reward."""
        self.reward = float(row_sums(np.array([self.means[c] for c in self.standing] or [0.0])))
        self._fee = FEE * self.reward / team_size

        self._medians, prices = self._draw_worlds(beliefs, values * LEVELS, problem.seed)
        self.losses_by_level, self.costs = self._find_losses(prices, values * LEVELS)
        """By task, size from 1 and level; and a trial's regret, by task and size from 1."""
        self.fresh = prior(problem.agents)[:team_size]
        """P(level) by size after a change."""
        self._exposed = np.ones((len(beliefs), team_size, 1))
        for task, size in self.standing:
            self._exposed[task] = UNSEEN if beliefs[task].chances[size - 1] >= FAINT else 1.0
            self._exposed[task, size - 1] = 0.0
        self._since = np.array([belief.since for belief in beliefs])[:, None, None]
        self._odds = np.array([hazard.odds(each.round, round) + each.stale for each in beliefs])

        self._prizes = np.empty_like(self.losses_by_level)
        self._open = np.empty((3, *self.losses_by_level.shape))
        """The weight of each level that no planned trial tells against; that times its age; and
        its weight among the likeliest curves."""
        self._blocks = blocks(len(beliefs), self.fresh.size)
        for tasks in self._blocks:
            self._open_up(tasks, team_size)
        self.worths = self.means.copy()
        """The table for `allocate`."""
        self._look_ahead()

    def levels(self, task: int, size: int) -> Floats:
        """P(level) at the sync."""
        odds = self._odds[task] * max(self._exposed.item(task, size - 1, 0), UNSEEN)
        levels: Floats = self._beliefs[task].levels[size - 1] + odds * self.fresh[size - 1]
        return levels / row_sums(levels)

    def wait(self, round: int) -> None:
        """Let time pass up to this round."""
        fresh = self.fresh * self._hazard.odds(self._round, round)
        rounds, self._round = round - self._round, round
        for tasks in self._blocks:
            changed = self._exposed[tasks] * fresh
            weights, ages, _ = self._open[:, tasks]
            ages += weights * rounds + changed * (rounds / 2 + YOUNGEST_ROUNDS)
            weights += changed
        self._look_ahead()

    def patience(self, task: int, size: int) -> int:
        """The rounds of an experiment after which its worth has changed enough to plan again."""
        _, ages, likeliest = self._open[:, task, size - 1]
        lessons = (likeliest * self._foresight.item(task) + ages) * self._prizes[task, size - 1]
        rate = float(row_sums(lessons * _INFO[self._medians[task, size - 1]]) / row_sums(lessons))
        return int(PATIENCE / rate) + 1

    def spend(self, task: int, size: int, rounds: int) -> None:
        """Reserve trials, and bring the task's worths up to date."""
        weights, median = self._open[:, task], self._medians[task, size - 1]
        left = power(_SPARED[median], rounds)
        # Curves mostly rise. So a high level that is ruled out here is ruled out for fewer agents,
        # and more agents lose the curves that would have reached it here.
        high, larger = slice(median + 1, None), weights[:, size:, median + 1 :]
        larger -= np.minimum(larger, weights[:, size - 1 : size, high]) * (1 - left[high])
        weights[:, : size - 1, high] *= left[high]
        weights[:, size - 1] *= left
        np.maximum(weights, NEGLIGIBLE, out=weights)
        self._value(slice(task, task + 1))

    def _open_up(self, tasks: slice, team_size: int) -> None:
        beliefs, losses_by_level = self._beliefs[tasks], self.losses_by_level[tasks]
        # A gain per agent far beyond what the team's agents earn is taken to be that much rarer.
        shares = np.arange(1, team_size + 1)[:, None] * (self.reward / team_size)
        self._prizes[tasks] = (
            losses_by_level * shares / (shares + losses_by_level) * _INFO[self._medians[tasks]]
        )
        levels, ages, _ = weights = self._open[:, tasks]
        tables = np.array([(each.levels, each.ages, each.likeliest) for each in beliefs])
        weights[:] = tables[:, :, :team_size].swapaxes(0, 1)
        gaps = np.array([max(self._round - each.round, 0) for each in beliefs])[:, None, None]
        changed = self._odds[tasks, None, None] * self.fresh * self._exposed[tasks]
        ages += levels * (gaps + YOUNGEST_ROUNDS) + changed * (gaps / 2 + YOUNGEST_ROUNDS)
        levels += changed

    def _look_ahead(self) -> None:
        ages = self._round + YOUNGEST_ROUNDS // 2 - self._since
        self._foresight = np.minimum(RAMP * ages, self._settings.foresight)
        for tasks in self._blocks:
            self._value(tasks)

    def _value(self, tasks: slice) -> None:
        lessons = self._open[2, tasks] * self._foresight[tasks]
        lessons += self._open[1, tasks]
        lessons *= self._prizes[tasks]
        gains = np.maximum(row_sums(lessons) - self._fee, 0.0)
        np.add(self.means[tasks, 1:], gains, out=self.worths[tasks, 1:])

    def _draw_worlds(
        self, beliefs: Sequence[Belief], rewards: Floats, seed: int
    ) -> tuple[NDArray[np.intp], Floats]:
        """The median level by task and size from 1; and prices by task, world and size from 0."""
        tasks, team_size = len(beliefs), self.means.shape[1] - 1
        worlds = self._settings.worlds
        worlds = min(worlds, max(MAX_CELLS // (tasks * team_size), worlds // 4))
        quantiles = world_quantiles(seed, tasks, team_size, worlds)
        cumulative = np.array([belief.likeliest[:team_size, :-1] for belief in beliefs])
        np.add.accumulate(cumulative, axis=2, out=cumulative)
        # A world takes the same quantile at all of a task's sizes, which makes a likely curve.
        drawn = np.count_nonzero(cumulative[:, None] < quantiles[:, :, None, None], axis=3)
        curves = np.zeros((tasks, quantiles.shape[1], team_size + 1))
        curves[:, :, 1:] = rewards[np.arange(tasks)[:, None, None], drawn]
        flat = np.arange(team_size + 1) * (self.reward / team_size)
        prices = np.concatenate([curve_prices(curves), np.tile(flat, (tasks, 1, 1))], axis=1)
        return np.count_nonzero(cumulative < 0.5, axis=2), prices

    def _find_losses(self, prices: Floats, rewards: Floats) -> tuple[Floats, Floats]:
        worlds = prices.shape[1] - 1  # The last is the hedge.
        # A size must earn its price, and what the task would add at the best of its other sizes.
        surplus = self.means[:, None] - prices
        ranked = np.sort(surplus, axis=2)
        best, second = ranked[:, :, -1:], ranked[:, :, -2:-1]
        bars = (prices + np.where(surplus == best, second, best))[:, :, 1:]
        shortfalls = bars - self.means[:, None, 1:]
        weights = [1 / worlds] * worlds + [HEDGE]
        signs = np.where(shortfalls > 0, 1.0, -1.0) * np.array(weights)[:, None]
        losses_by_level = np.zeros((*self._medians.shape, len(LEVELS)))
        paying = (np.minimum.reduce(bars, axis=1) < rewards[:, -1:]).nonzero()
        for block in blocks(len(paying[0]), (worlds + 1) * len(LEVELS)):
            rows, columns = paying[0][block], paying[1][block]
            losses = rewards[rows] - bars[rows, :, columns].T[:, :, None]
            losses *= signs[rows, :, columns].T[:, :, None]
            losses_by_level[rows, columns] = reduce(np.add, np.maximum(losses, 0.0, out=losses))
        costs = np.add.accumulate(np.maximum(shortfalls[:, :worlds], 0.0), axis=1)[:, -1] / worlds
        return losses_by_level, costs
