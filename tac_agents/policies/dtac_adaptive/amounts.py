"""What a success pays, for a task of unknown value: a Gaussian process over the coalitions.

The logarithm of the mean amount is a level, plus a slope in the logarithm of the size, plus a part
that neighbouring coalitions share, plus a part of each one's own. Each coalition's sample mean is
one noisy look at it. Only ratios of amounts enter, so their unit does not matter.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tac_agents.policies.batches.arithmetic import (
    NEGLIGIBLE,
    Floats,
    decay,
    exponential,
    logarithm,
    row_sums,
)
from tac_agents.policies.dtac_adaptive.coalitions import Kinds, all_counts

_SIDE = np.array([0.01, 0.03, 0.055, 0.085, 0.12, 0.17, 0.23, 0.31, 0.42, 0.56, 0.75, 1, 1.4, 2, 3])
OFFSETS: Floats = np.concatenate([-_SIDE[::-1], [0.0], _SIDE])
"""The mean amounts that are weighed, as logarithms of their ratio to the expected one."""
RATIOS = exponential(OFFSETS)
_WIDTHS = np.gradient(OFFSETS)

LEVEL_DEVIATION = 0.8
SLOPE, SLOPE_DEVIATION = 0.25, 0.35
SHARE_DEVIATION = 0.3
"""Of the effect of a coalition being all of one kind."""
NEIGHBOUR_DEVIATION, OWN_DEVIATION = 0.15, 0.03
PRIOR_NOISE, PRIOR_SAMPLES = 0.5, 3
"""The variance of amounts over their squared mean, and the samples that this guess is worth."""
TAIL = 8
"""Errors follow Student's distribution with so many degrees of freedom, for amounts with tails."""
MAX_COALITIONS = 32
"""Only so many are fitted: those with the most successes."""


@dataclass(frozen=True)
class Amounts:
    means: Floats
    """The expected amount, by coalition from 1."""
    deviations: Floats
    """The standard deviation of its logarithm."""
    weights: Floats
    """P(offset) by coalition, in the three ways of `Belief`: levels, ages and likeliest."""
    noise: float
    """The variance of one amount over its squared mean."""
    rate: float
    """The mean amount for each agent, in the smallest coalition that has been paid."""


class AmountFit:
    """One task's amounts after each possible change. The first row stands for no change.

    `after` has (paid successes, their sum, the sum of their squares) by row and coalition.
    """

    def __init__(self, after: Floats, before: Floats, kinds: Kinds) -> None:
        counts, sums, squares = after[0].T
        paid = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), MAX_COALITIONS)]
        self._unit = sums[paid[0]] / counts[paid[0]]
        sizes = all_counts(kinds)[1:].sum(axis=1)
        smallest = paid[sizes[paid].argmin()]
        self._rate = float(sums[smallest] / counts[smallest] / sizes[smallest])
        counts, sums, squares = counts[paid], sums[paid], squares[paid]
        scatter = row_sums(np.maximum(squares / sums * counts / sums - 1, 0.0) * counts)
        samples = row_sums(counts - 1) + PRIOR_SAMPLES
        self._noise = max(float((scatter + PRIOR_NOISE * PRIOR_SAMPLES) / samples), 0.002)

        both = np.concatenate([after, before])[:, paid]
        seen = both[..., 0] > 0
        counts = np.maximum(both[..., 0], 1.0)
        errors = logarithm(1 + self._noise / counts) + 1e-5
        looks = logarithm(np.maximum(both[..., 1] / counts / self._unit, 1e-30)) + errors / 2
        self._means, self._variances, evidence = _regress(looks, errors, seen, paid, kinds)

        rows = len(after)
        # With no change, a coalition's two looks differ only by their errors.
        gaps = _surprise(looks[:rows] - looks[rows:], errors[:rows] + errors[rows:])
        apart = row_sums(gaps * (seen[:rows] & seen[rows:]))
        self.scores: Floats = evidence[:rows] + evidence[rows:] - evidence[0] + apart
        """By row: the logarithm of the odds that the amounts give to that change."""

    def mixed(self, mixtures: Floats) -> Amounts:
        """`mixtures` has the weights of the rows, in the three ways of `Belief`."""
        rows = mixtures.shape[1]
        means, variances = self._means[:rows], self._variances[:rows]
        centres = np.add.accumulate(mixtures[2, :, None] * (means + variances / 2))[-1]
        spread = np.sqrt(np.add.accumulate(mixtures[2, :, None] * variances)[-1])
        densities = offset_weights(means - centres, variances)
        weights = np.add.accumulate(mixtures.T[:, :, None, None] * densities[:, None])[-1].copy()
        return Amounts(exponential(centres) * self._unit, spread, weights, self._noise, self._rate)


def offset_weights(means: Floats, variances: Floats) -> Floats:
    """P(offset), along a new last axis, for bell curves with slightly heavy tails."""
    gaps = OFFSETS - np.clip(means, OFFSETS[0], OFFSETS[-1])[..., None]
    squares = gaps * gaps / (variances[..., None] + _WIDTHS * _WIDTHS / 12)
    weights = (decay(squares / 2) + 0.004 * decay(squares / 8)) * _WIDTHS
    return np.maximum(weights / row_sums(weights)[..., None], NEGLIGIBLE)


FRESH = offset_weights(np.zeros(1), np.full(1, 0.15))[0]
"""P(offset) after a change."""


def amount_likelihood(ratio: float, successes: int, noise: float) -> Floats:
    """By offset, for amounts whose mean is `ratio` times the expected one."""
    error, look = logarithm(np.array([1 + noise / successes, max(ratio, 1e-30)]))
    gaps = OFFSETS - min(max(look + error / 2, OFFSETS[0]), OFFSETS[-1])
    costs = _surprise(gaps, error + _WIDTHS * _WIDTHS / 12)
    return decay(costs - costs.min())


def _surprise(gaps: Floats, variances: Floats) -> Floats:
    """Minus the logarithm of the density of these errors, but for a constant."""
    tails = logarithm(1 + gaps * gaps / (variances * TAIL))
    return (tails * (TAIL + 1) + logarithm(variances)) / 2


def _regress(
    looks: Floats, errors: Floats, seen: np.ndarray, paid: np.ndarray, kinds: Kinds
) -> tuple[Floats, Floats, Floats]:
    """Means and variances by row and coalition, and each row's evidence. Looks go in one by one."""
    logs, shared = _kernel(kinds)
    logs = logs - logs[paid[0]]
    slopes = logs * SLOPE_DEVIATION
    level = LEVEL_DEVIATION * LEVEL_DEVIATION
    rows, evidence = len(looks), np.zeros(len(looks))
    means = np.tile(logs * SLOPE, (rows, 1))
    variances = np.tile(shared.diagonal() + slopes * slopes + level, (rows, 1))
    covariances = np.tile(shared[paid] + slopes[paid, None] * slopes + level, (rows, 1, 1))
    for index, column in enumerate(paid.tolist()):
        row = covariances[:, index]
        total, gap = row[:, column] + errors[:, index], looks[:, index] - means[:, column]
        evidence -= _surprise(gap, total) * seen[:, index]
        gains = row * (seen[:, index] / total)[:, None]
        means += gains * gap[:, None]
        variances -= gains * row
        covariances[:, index + 1 :] -= gains[:, paid[index + 1 :], None] * row[:, None]
    return means, np.maximum(variances, 1e-6), evidence


@lru_cache(maxsize=2)
def _kernel(kinds: Kinds) -> tuple[Floats, Floats]:
    """Each coalition's log size; and covariances, without those of the level and the slope."""
    counts = all_counts(kinds)[1:].astype(np.float64)
    sizes = row_sums(counts)
    distances, kernel = np.zeros((2, len(counts), len(counts)))
    for column in counts.T:
        places, shares = logarithm(column + 1), (column / sizes - 1 / len(kinds)) * SHARE_DEVIATION
        distances += np.abs(places - places[:, None])
        kernel += shares * shares[:, None]
    kernel += exponential(-distances) * (NEIGHBOUR_DEVIATION * NEIGHBOUR_DEVIATION)
    return logarithm(sizes), kernel + np.eye(len(counts)) * (OWN_DEVIATION * OWN_DEVIATION)
