"""What each task would pay to each coalition, under each alternative that the team weighs.

The *alternatives* of a task and a coalition are the levels of its chance. Where some value is
unknown, the offsets of its mean amount follow them along the same axis.
"""

from collections.abc import Sequence

import numpy as np

from tac_agents.policies.base import Problem
from tac_agents.policies.batches.arithmetic import Floats, exponential, row_sums
from tac_agents.policies.dtac_adaptive.amount_priors import rates_of
from tac_agents.policies.dtac_adaptive.amounts import FRESH, OFFSETS, RATIOS
from tac_agents.policies.dtac_adaptive.belief import Belief, fresh_levels
from tac_agents.policies.dtac_adaptive.coalitions import Coalitions
from tac_agents.policies.dtac_adaptive.curves import LEVELS, POINTS

IMPOSSIBLE = 1e60
"""The cost of a coalition for which agents are missing."""
HOPE = 1.3
"""An amount might be so many standard deviations of its logarithm above the expected one.

For a task that has never paid, that is the deviation over the other tasks of their *rates*, which
are their amounts for each agent.
"""
RULED_OUT, LATER_HOPE = 0.002, 1.5
"""Below this chance only a change could make it pay, and it is taken to pay so many usual rates."""


class Payoffs:
    def __init__(self, beliefs: Sequence[Belief], problem: Problem, coalitions: Coalitions) -> None:
        self._beliefs, self._width = beliefs, len(coalitions)
        self.learns_amounts = bool(problem.unknown_values)
        each = np.array(problem.costs or [0.0] * len(coalitions.kinds), dtype=np.float64)
        self.costs = np.where(coalitions.possible, row_sums(coalitions.counts * each), IMPOSSIBLE)
        """By coalition from 1, for each round."""
        self.team_cost = float(row_sums(each * coalitions.present))
        self.chances = np.array([belief.chances[: self._width] for belief in beliefs])
        self.values = np.array(problem.values, dtype=np.float64)[:, None]
        """What a success is expected to pay, by task, and by coalition if amounts are learned."""
        self.fresh = fresh_levels(beliefs, coalitions.kinds)[: self._width]
        """The weight of each alternative after a change, by coalition."""
        rewards = self.values[:, :, None] * LEVELS
        if self.learns_amounts:
            rewards = self._with_amounts(problem, coalitions)
            self.fresh = np.concatenate([self.fresh, np.tile(FRESH, (self._width, 1))], axis=1)
        self.rewards = np.broadcast_to(rewards, (len(beliefs), *self.fresh.shape))
        """Before costs, by task, coalition and alternative."""

    def fill_weights(self, tasks: slice, tables: Floats) -> None:
        """`tables` is by the three ways of `Belief`, task, coalition and alternative."""
        for table, each in zip(tables.swapaxes(0, 1), self._beliefs[tasks], strict=True):
            for way, levels in enumerate((each.levels, each.ages, each.likeliest)):
                table[way, :, :POINTS] = levels[: self._width]
            table[:, :, POINTS:] = each.amounts.weights[:, : self._width] if each.amounts else 0.0

    def amount_information(self, task: int, columns: int | slice) -> Floats:
        """The rate at which the trials of these coalitions expose each offset."""
        amounts = self._beliefs[task].amounts
        distances = OFFSETS * OFFSETS / (16 * amounts.noise) if amounts else 0 * OFFSETS
        rates: Floats = self.chances[task, columns, None] * (distances / (1 + distances))
        return rates

    def _with_amounts(self, problem: Problem, coalitions: Coalitions) -> Floats:
        self.values = np.repeat(self.values, self._width, axis=1)
        hoped = self.values.copy()
        usual, high = self._rates(problem, coalitions)
        for task in problem.unknown_values:
            belief = self._beliefs[task]
            if belief.amounts:
                self.values[task] = belief.amounts.means[: self._width]
                deviations = belief.amounts.deviations[: self._width]
                hoped[task] = self.values[task] * exponential(HOPE * deviations)
            else:
                self.values[task] = usual * coalitions.sizes
                hopeful = self.chances[task] > RULED_OUT
                rates = np.where(hopeful, high, LATER_HOPE * usual)
                hoped[task] = rates * coalitions.sizes
        # A chance and an amount may both be too low, so a higher chance comes with a higher amount.
        higher = self.chances[:, :, None] < LEVELS
        by_level = np.where(higher, hoped[:, :, None], self.values[:, :, None]) * LEVELS
        return np.concatenate([by_level, (self.values * self.chances)[:, :, None] * RATIOS], axis=2)

    def _rates(self, problem: Problem, coalitions: Coalitions) -> tuple[float, float]:
        """The usual and the hoped-for amount for each agent. They are guessed until one is seen."""
        rates = sorted(belief.amounts.rate for belief in self._beliefs if belief.amounts)
        unknown = set(problem.unknown_values)
        known = [value for task, value in enumerate(problem.values) if task not in unknown]
        floor = max(2 * max(known, default=0.0) / coalitions.agents, *problem.costs, 0.0)
        if not rates:
            rates = [2 * floor or 1.0]
        usual, variance = rates_of(rates)
        high = usual * float(exponential(HOPE * np.sqrt(variance)))
        return usual, max(high, rates[-1], 2 * floor)
