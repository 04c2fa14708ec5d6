"""What the team would lose in each round by a wrong plan, under each alternative.

A coalition must earn the price of its agents. Prices are worked out in several *worlds*, each of
which is one draw of all tasks from the belief.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from tac_agents.policies.batches.arithmetic import Floats, blocks
from tac_agents.policies.batches.prices import curve_prices, world_quantiles
from tac_agents.policies.dtac_adaptive.amounts import RATIOS
from tac_agents.policies.dtac_adaptive.belief import Belief
from tac_agents.policies.dtac_adaptive.coalitions import Coalitions
from tac_agents.policies.dtac_adaptive.curves import LEVELS
from tac_agents.policies.dtac_adaptive.mixed_knapsack import mixed_prices
from tac_agents.policies.dtac_adaptive.payoffs import Payoffs

HEDGE = 0.002
"""The weight of one more world, in which every agent costs the same."""
MAX_CELLS = 2**15
"""Beyond this many tasks × coalitions × worlds, fewer worlds are drawn, down to a quarter."""


class Stakes:
    def __init__(
        self,
        beliefs: Sequence[Belief],
        payoffs: Payoffs,
        coalitions: Coalitions,
        means: Floats,
        reward: float,
    ) -> None:
        self._beliefs, self._payoffs, self._coalitions = beliefs, payoffs, coalitions
        self._means, self._reward = means, reward
        cumulative = np.array([belief.likeliest[: len(coalitions), :-1] for belief in beliefs])
        self._cumulative = np.add.accumulate(cumulative, axis=2, out=cumulative)
        self.medians = np.count_nonzero(cumulative < 0.5, axis=2)
        """The median level, by task and coalition from 1."""

    def losses(self, seed: int, worlds: int) -> tuple[Floats, Floats]:
        """By task, coalition from 1 and alternative; and a trial's regret, by the first two."""
        prices, rewards = self._prices(seed, worlds), self._payoffs.rewards
        worlds = prices.shape[1] - 1  # The last is the hedge.
        # A coalition must earn its price, and what the task would add with the best of the others.
        surplus = self._means[:, None] - prices
        ranked = np.sort(surplus, axis=2)
        best, second = ranked[:, :, -1:], ranked[:, :, -2:-1]
        bars = (prices + np.where(surplus == best, second, best))[:, :, 1:]
        shortfalls = bars - self._means[:, None, 1:]
        bars += self._payoffs.costs
        weights = [1 / worlds] * worlds + [HEDGE]
        signs = np.where(shortfalls > 0, 1.0, -1.0) * np.array(weights)[:, None]
        losses_by_level = np.zeros(rewards.shape)
        most = np.maximum(rewards[:, :, len(LEVELS) - 1], rewards[:, :, -1])
        paying = (np.minimum.reduce(bars, axis=1) < most).nonzero()
        for block in blocks(len(paying[0]), (worlds + 1) * rewards.shape[2]):
            rows, columns = paying[0][block], paying[1][block]
            losses = rewards[rows, columns] - bars[rows, :, columns].T[:, :, None]
            losses *= signs[rows, :, columns].T[:, :, None]
            losses_by_level[rows, columns] = reduce(np.add, np.maximum(losses, 0.0, out=losses))
        costs = np.add.accumulate(np.maximum(shortfalls[:, :worlds], 0.0), axis=1)[:, -1] / worlds
        return losses_by_level, costs

    def _prices(self, seed: int, worlds: int) -> Floats:
        """By task, world and coalition from 0."""
        coalitions, (tasks, width) = self._coalitions, self.medians.shape
        worlds = min(worlds, max(MAX_CELLS // (tasks * width), worlds // 4))
        quantiles = world_quantiles(seed, tasks, width, worlds)
        # A world takes the same quantile for all of a task's coalitions, for a likely curve.
        drawn = np.count_nonzero(self._cumulative[:, None] < quantiles[:, :, None, None], axis=3)
        curves = np.zeros((tasks, quantiles.shape[1], width + 1))
        curves[:, :, 1:] = self._payoffs.values[:, None] * LEVELS[drawn]
        if self._payoffs.learns_amounts:
            quantiles = world_quantiles(seed + 1, tasks, width, worlds)
            for curve, belief, own in zip(curves, self._beliefs, quantiles, strict=True):
                if belief.amounts:
                    below = np.add.accumulate(belief.amounts.weights[2, :width, :-1], axis=1)
                    curve[:, 1:] *= RATIOS[np.count_nonzero(below < own[:, None, None], axis=2)]
        curves[:, :, 1:] -= self._payoffs.costs
        prices = mixed_prices(curves, coalitions) if coalitions.mixed else curve_prices(curves)
        flat = np.append(0, coalitions.sizes) * (self._reward / coalitions.agents)
        return np.concatenate([prices, np.tile(flat, (tasks, 1, 1))], axis=1)
