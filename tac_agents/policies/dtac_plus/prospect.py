"""What one more trial of a task is worth: its reward, and what it could teach for later rounds."""

import numpy as np

from tac_agents.policies.dtac_plus.posterior import Floats, Posterior, power, row_sums
from tac_agents.policies.dtac_plus.settings import DtacPlusSettings


class Prospect:
    def __init__(
        self,
        posterior: Posterior,
        value: float,
        prices: Floats,
        best: float,
        horizon: float,
        settings: DtacPlusSettings,
    ) -> None:
        self._posterior, self._value, self._prices, self._best = posterior, value, prices, best
        team_size, proven = len(prices) - 1, posterior.proven
        self.size = proven if proven is not None and proven <= team_size else 0
        self._unproven = self.size - 1 if self.size else team_size
        self._probing = settings.probing * horizon
        self._undiscovered: Floats | None = None
        self._planned = 0
        self.mean = self.doubt = 0.0
        if self.size:
            self.mean = value * float(posterior.chances[-1])
            surplus = value * posterior.grid - prices[self.size]
            upside = float(row_sums(posterior.marginal * np.maximum(surplus, 0)))
            loss = upside - max(self.mean - float(prices[self.size]), 0.0)
            self.doubt = settings.refining * horizon * max(loss, 0.0) / (posterior.samples + 2)

    def worths(self) -> Floats:
        worths = np.zeros(len(self._prices))
        if self._unproven:
            stakes = self._stakes() if self._undiscovered is None else self._undiscovered
            probes = np.add.accumulate(row_sums(stakes))
            worths[1 : self._unproven + 1] = np.maximum(probes - 0.002 * self._best, 0)
        if self.size:
            samples = self._posterior.samples + 2
            share = samples / (samples + self._planned)
            bonus = self.doubt * share * share * share - 0.002 * self._best
            worths[self.size] = self.mean + max(bonus, 0.0)
        return worths

    def patience(self, size: int) -> int:
        if size == self.size:
            return (self._posterior.samples + self._planned) // 4 + 1
        if self._undiscovered is None:
            self._undiscovered = self._stakes()
        by_p = row_sums(self._undiscovered[:size].T)
        return int(0.7 * float(row_sums(by_p)) / float(row_sums(by_p * self._posterior.grid))) or 1

    def spend(self, size: int, rounds: int) -> None:
        if size == self.size:
            self._planned += rounds
        else:
            assert self._undiscovered is not None
            self._undiscovered[:size] *= power(1 - self._posterior.grid, rounds)

    def _stakes(self) -> Floats:
        posterior, sizes, prices = self._posterior, self._unproven, self._prices
        rewards = self._value * posterior.grid
        shares = np.arange(1, sizes + 1) * (self._best / (len(prices) - 1))
        cheapest = np.minimum(prices[1 : sizes + 1], shares)
        if self.size:
            rewards = np.minimum(rewards, prices[self.size])
        gains = np.maximum(rewards - cheapest[:, None], 0)
        stakes: Floats = (
            posterior.joint(sizes) * posterior.grid * (self._value + self._probing * gains)
        )
        return stakes
