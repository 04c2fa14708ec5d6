"""One task's joint posterior over its threshold τ and its success probability p.

The prior makes the task infeasible with a fixed probability, and is otherwise uniform on
τ ∈ {1…M} and p ∈ [p_min, 1]. A success at size c rules out τ > c. A failure at size c has
likelihood 1 − p if τ ≤ c, and 1 otherwise. The integral over p is a sum over a grid that narrows
as the samples grow.

Only + − × ÷ and the square root are used, in a fixed order, so every machine gets the same bits.
"""

from functools import lru_cache
from math import sqrt

import numpy as np
from numpy.typing import NDArray

from tac_agents.limits import MAX_TASKS

Floats = NDArray[np.float64]
Counts = tuple[tuple[int, int, int], ...]
"""One task's (coalition size, failures, successes), by ascending size."""

INFEASIBLE_PRIOR = 0.25
GRID_POINTS = 32
GRID_DEVIATIONS = 5.0
_EDGE = 1e-12  # Keeps p and 1 − p above 0, so that no counts are impossible.
_NEGLIGIBLE = 1e-100  # Stands in for anything less, since processors differ on subnormal numbers.
_STEPS = (np.arange(GRID_POINTS, dtype=np.float64) + 0.5) / GRID_POINTS


def row_sums(table: Floats) -> Floats:
    """Sums along the last axis, from left to right. `np.sum` picks its order by CPU."""
    return np.add.accumulate(table, axis=-1)[..., -1]


def power(base: Floats, exponent: int) -> Floats:
    """Numbers from 0 to 1 raised to a positive whole power, by repeated squaring."""
    result = base
    for bit in bin(exponent)[3:]:
        result = np.maximum(result * result * base if bit == "1" else result * result, _NEGLIGIBLE)
    return result


class Posterior:
    """Never changed once made. Thresholds that the counts cannot tell apart share one row."""

    def __init__(self, counts: Counts, agents: int, p_min: float) -> None:
        self.proven = next((size for size, _, successes in counts if successes), None)
        """The least size that has succeeded."""
        top = self.proven or agents
        sampled = [entry for entry in counts if self.proven and entry[0] >= top]
        failures, successes = sum(e[1] for e in sampled), sum(e[2] for e in sampled)
        self.samples = failures + successes
        """The trials that were certainly large enough."""
        self.grid, row = _likelihood(successes, failures, p_min)

        rows, spans, end = [], [], top
        for size, failed, _ in reversed(counts[: len(counts) - len(sampled)]):
            rows.append(row)
            spans.append(end - size)
            row, end = row * power(1 - self.grid, failed), size
            row = np.maximum(row, _NEGLIGIBLE)
        table = np.array([row, *reversed(rows)])
        self._row_of = np.arange(len(table)).repeat([end, *reversed(spans)])
        masses = row_sums(table)[self._row_of]
        total = float(row_sums(masses))
        if self.proven is None:
            total += agents * INFEASIBLE_PRIOR / (1 - INFEASIBLE_PRIOR)
        self._table: Floats = table / total
        self.feasible: Floats = np.add.accumulate(masses / total)
        """P(τ ≤ c), for c from 1 to the proven size, or to M."""
        self.chances: Floats = np.add.accumulate(row_sums(self._table * self.grid)[self._row_of])
        """The probability that a trial succeeds, for the same sizes."""
        self.marginal: Floats = row_sums(self._table[self._row_of].T).copy()
        """P(p, and the task is feasible), for each p of the grid."""

    def joint(self, sizes: int) -> Floats:
        """P(τ, p), with a row for each τ from 1 to `sizes`."""
        return self._table[self._row_of[:sizes]]


posterior_of = lru_cache(maxsize=2 * MAX_TASKS)(Posterior)


def _likelihood(successes: int, failures: int, p_min: float) -> tuple[Floats, Floats]:
    """A grid for p, and weights on it in proportion to p^successes × (1 − p)^failures."""
    if not successes:
        # Failures push the weight toward p_min, so the points are closest there.
        grid = p_min + (1 - p_min) * _STEPS * _STEPS
        return grid.clip(_EDGE, 1 - _EDGE), _STEPS / row_sums(_STEPS)
    samples = successes + failures
    rate = max(successes / samples, p_min)
    reach = GRID_DEVIATIONS * (sqrt(rate * (1 - rate) / samples) + 2 / samples)
    low, high = max(p_min, rate - reach), min(1.0, rate + reach)
    grid = (low + (high - low) * _STEPS).clip(_EDGE, 1 - _EDGE)
    factors = (None, grid, 1 - grid, grid * (1 - grid))
    weights = np.ones(GRID_POINTS)
    # Both powers are raised together and rescaled on the way, since either alone would underflow.
    for shift in reversed(range(samples.bit_length())):
        weights = weights * weights
        factor = factors[(successes >> shift & 1) + 2 * (failures >> shift & 1)]
        if factor is not None:
            weights *= factor
        weights = np.maximum(weights / weights.max(), _NEGLIGIBLE)
    return grid, weights / row_sums(weights)
