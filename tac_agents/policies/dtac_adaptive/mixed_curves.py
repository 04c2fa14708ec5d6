"""The posterior of a task's chances in a mixed team, if they have not changed.

It weighs every pair of a shape and a best chance. Given those, a coalition's level is the one that
its tier implies, or now and then any other. So enough trials of one coalition overrule any shape.

Large sums and matrix products are taken over whole numbers. They are exact, and so give the same
bits in whatever order a machine adds them up.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tac_agents.policies.batches.arithmetic import (
    NEGLIGIBLE,
    Floats,
    exponential,
    logarithm,
    row_sums,
)
from tac_agents.policies.dtac_adaptive.coalitions import Kinds
from tac_agents.policies.dtac_adaptive.curves import LANDINGS, LEVELS, POINTS, likelihoods_of
from tac_agents.policies.dtac_adaptive.shapes import FULL, NONE, TIER_EDGES, shapes_of, thinned

Tried = tuple[tuple[int, int, int], ...]
"""(coalition, failures, successes)"""

TIERS = FULL + 1
PEAKS = POINTS // 2
"""The best chances that are weighed. Each stands for two neighbouring levels."""
STRAYS = np.array([1e-5, 1e-4, 1e-3, 0.01, 0.02, 0.02, 0.02, 0.02, 2e-3])
"""By tier: the probability that one coalition ignores the shape."""
SHAPES_KEPT = 256
"""The shapes from which each coalition's levels are worked out."""

_STEPS_PER_NAT = 32
_WEIGHTS = np.floor(exponential(np.arange(28 * _STEPS_PER_NAT) / -_STEPS_PER_NAT) * 2.0**36)
_WHOLE = 2.0**12
_SMALL_PRODUCT = 2**18 - 1


def _tier_levels() -> Floats:
    """P(level) by tier and peak, in whole parts of `_WHOLE`."""
    table, borders = np.zeros((TIERS, PEAKS, POINTS)), (LEVELS[1:] + LEVELS[:-1]) / 2
    table[0, :, 0] = _WHOLE
    for peak in range(PEAKS):
        table[-1, peak, 2 * peak : 2 * peak + 2] = _WHOLE / 2
        for tier in range(1, TIERS - 1):
            low, high = (0.0, *TIER_EDGES, 1.0)[tier - 1 : tier + 1]
            # A triangle, which reaches half-way into the tiers next to it.
            places = (np.arange(8)[:, None] + np.arange(8) + 1).ravel() / 8 - 0.5
            shares = low + (high - low) * places
            levels = borders.searchsorted(shares * borders[2 * peak])
            table[tier, peak] = np.bincount(levels, minlength=POINTS) * (_WHOLE / 64)
    return table


_TIER_LEVELS = _tier_levels()
_EMISSIONS = _TIER_LEVELS / _WHOLE + STRAYS[:, None, None] * LANDINGS
_PEAK_PRIORS = (LANDINGS[::2] + LANDINGS[1::2]) * np.minimum(np.arange(PEAKS) / 4 + 0.01, 1.0)


def mixed_evidence(kinds: Kinds, tried: Tried) -> float:
    """The logarithm of the probability of these trials."""
    return _evidence(kinds, tried) - _evidence(kinds, ())


@lru_cache(maxsize=256)
def mixed_levels(kinds: Kinds, tried: Tried) -> Floats:
    """P(level) by coalition from 1 and level."""
    weights, _ = _weights(kinds, tried)
    totals = weights.sum(axis=1)
    kept, shares = thinned(totals, SHAPES_KEPT * (1 if tried else 4))
    weights = np.floor(
        weights[kept] * (shares / totals[kept] * (2.0**40 / row_sums(shares)))[:, None]
    )
    tiers = shapes_of(kinds)[0][:, kept]
    by_tier = np.zeros((len(tiers), TIERS, PEAKS))
    by_tier[:, FULL] = _product(tiers == FULL, weights)
    rough = np.flatnonzero((tiers % FULL).any(axis=0))
    if len(rough):
        rough_tiers, rough_weights = tiers[:, rough], weights[rough]
        for tier in range(NONE + 1, FULL):
            by_tier[:, tier] = _product(rough_tiers == tier, rough_weights)
    by_tier[:, NONE] = weights.sum(axis=0) - by_tier.sum(axis=1)
    flat = by_tier.reshape(len(tiers), -1)
    levels = _product(flat, _TIER_LEVELS.reshape(-1, POINTS)) / _WHOLE
    levels += row_sums(by_tier.sum(axis=2) * STRAYS)[:, None] * LANDINGS
    for coalition, failures, successes in tried:
        _, _, posteriors = _coalition(failures, successes)
        levels[coalition - 1] = row_sums(posteriors * flat[coalition - 1])
    return np.maximum(levels / row_sums(levels)[:, None], NEGLIGIBLE)


@lru_cache(maxsize=8_192)
def _evidence(kinds: Kinds, tried: Tried) -> float:
    weights, scale = _weights(kinds, tried)
    return float(logarithm(np.array(weights.sum()))) + scale


@lru_cache(maxsize=16)
def _weights(kinds: Kinds, tried: Tried) -> tuple[Floats, float]:
    """Whole numbers by shape and peak, and the logarithm of the factor taken out of them."""
    tiers, costs, scale = shapes_of(kinds)[0], _prior_costs(kinds).copy(), 0.0
    for coalition, failures, successes in tried:
        by_tier, factor, _ = _coalition(failures, successes)
        costs += by_tier.take(tiers[coalition - 1], axis=0)
        scale += factor
    least = int(costs.min())
    costs -= least
    return _WEIGHTS.take(costs, mode="clip"), scale - least / _STEPS_PER_NAT


@lru_cache(maxsize=2)
def _prior_costs(kinds: Kinds) -> NDArray[np.int32]:
    return _costs(shapes_of(kinds)[1][:, None] * _PEAK_PRIORS)


@lru_cache(maxsize=1_024)
def _coalition(failures: int, successes: int) -> tuple[NDArray[np.int32], float, Floats]:
    """One coalition's trials: their costs by tier and peak, the logarithm of the factor taken out
    of those, and P(level) by level and (tier, peak)."""
    likelihoods, factors = likelihoods_of(np.array([[[failures, successes]]], dtype=np.float64))
    joint = _EMISSIONS * likelihoods[0, :, 0]
    totals = row_sums(joint)
    posteriors = (joint / totals[..., None]).reshape(-1, POINTS).T.copy()
    return _costs(totals), factors.item(), posteriors


def _product(left: NDArray[Any], right: Floats) -> Floats:
    """Of two matrices of whole numbers. In small pieces, for which BLAS wakes no threads."""
    step = max(_SMALL_PRODUCT // right.size, 1)
    pieces = (left[row : row + step] for row in range(0, len(left), step))
    return np.concatenate([piece.astype(np.float64, copy=False) @ right for piece in pieces])


def _costs(probabilities: Floats) -> NDArray[np.int32]:
    return np.floor(0.5 - logarithm(probabilities) * _STEPS_PER_NAT).astype(np.int32)
