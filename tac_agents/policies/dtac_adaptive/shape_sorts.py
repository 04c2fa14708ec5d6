"""The sorts of shape that a mixed team weighs, each with its prior probability.

A sort that a world does not have costs little, since a few tasks rule it out for all.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tac_agents.common.portable import derive, draw
from tac_agents.policies.batches.arithmetic import Floats, exponential, power, row_sums
from tac_agents.policies.dtac_adaptive.coalitions import Kinds, all_counts
from tac_agents.policies.dtac_adaptive.rules import Rules, few, need_rules, strength_rules, thinned

UNSURE_SHARE, LOOSE_SHARE = -1.0, -2.0
"""Stand for the shares that a shape leaves open. `shapes` has a tier for each."""
MAX_STEPS, STEP_CELLS = 1_024, 2**19
"""The steps of strength. A small team keeps more, up to so many rules × coalitions."""
MAX_VARIANTS = 192
"""The shapes of a sort that is no plain step. The likelier ones stand in for the others."""
SHARED_SCALE = 0.6
"""The share of worlds in which each kind has the same strength for all tasks."""

_Sorts = Iterator[tuple[Rules, float]]


def sorts_of(kinds: Kinds) -> _Sorts:
    """The shares and weights of each sort's shapes, and the sort's own weight."""
    counts = all_counts(kinds)[1:]
    sizes = counts.sum(axis=1)
    needs, (strengths, scales) = need_rules(counts), strength_rules(kinds, counts)
    yield (np.where(needs[0] >= 0, 1.0, 0.0), needs[1]), 0.27
    kept, weights = thinned(strengths[1], max(MAX_STEPS, STEP_CELLS // len(counts)))
    steps = np.where(strengths[0][kept] >= 0, 1.0, 0.0)
    yield from _by_scale((steps, weights), scales[kept], 0.27)
    for steepness, most, mass in ((2.0, 4 * MAX_VARIANTS, 0.03), (1.0, 2 * MAX_VARIANTS, 0.01)):
        kept, weights = thinned(strengths[1], most)
        shares = _rough(_softened(strengths[0][kept], steepness))
        yield from _by_scale((shares, weights), scales[kept], mass)
    for rules in (needs, strengths):
        yield from _uneven_steps(few(rules, MAX_VARIANTS), sizes)
    yield from _soft_needs(needs, counts)
    yield from _spare_agents(few(needs, MAX_VARIANTS), sizes)
    yield from _combined_needs(needs, counts)
    yield from _best_mixes(needs, counts)
    yield _saturating(kinds, counts), 0.02


def _by_scale(rules: Rules, scales: NDArray[np.intp], mass: float) -> _Sorts:
    """One sort in which each task has its own strengths, and one for each scale."""
    shares, weights = rules
    yield rules, mass * (1 - SHARED_SCALE)
    for scale in np.unique(scales):
        own = scales == scale
        part = float(row_sums(weights[own]) / row_sums(weights))
        yield (shares[own], weights[own]), mass * SHARED_SCALE * part


def _uneven_steps(rules: Rules, sizes: NDArray[np.intp]) -> _Sorts:
    margins, weights = rules
    met, lack = margins >= 0, np.maximum(-margins, 0.0)
    yield (np.where(met, 1.0, 0.04), weights), 0.01  # A leak.
    yield (_rough(power(sizes / (sizes + lack), 2)), weights), 0.01  # A slow ramp.
    yield (_rough(exponential(-lack)), weights), 0.01  # Each missing agent costs the same factor.
    yield (np.where(met, LOOSE_SHARE, 0.0), weights), 0.005
    near = (margins >= -1) & (_spare(met, sizes) >= 0)
    yield (np.where(met, 1.0, near * UNSURE_SHARE), weights), 0.01


def _soft_needs(needs: Rules, counts: NDArray[np.intp]) -> _Sorts:
    """The share is a product of one rising curve for each kind that is needed."""
    kept, weights = thinned(needs[1], MAX_VARIANTS)
    needed, had = counts[kept, None], np.arange(counts.max() + 1)
    parts = had / np.maximum(had[:, None], 1)
    # Each curve is by the count that is needed and the count that is there.
    curves = [_softened(had - had[:, None], each) for each in (3.2, 2.3, 1.6, 1.1)]
    curves.append(np.minimum(parts, 1.0))
    curves.append(1 - exponential(-1.2 * parts))
    curves.append(np.minimum((had + 0.5) / (had[:, None] + 1.5), 1.0))
    for curve in curves:
        by_kind = np.where(needed > 0, curve[needed, counts], 1.0)
        yield (_rough(np.multiply.accumulate(by_kind, axis=2)[..., -1]), weights), 0.01


def _spare_agents(needs: Rules, sizes: NDArray[np.intp]) -> _Sorts:
    """Agents beyond the needs hinder or help."""
    met, weights = needs[0] >= 0, needs[1]
    spare = _spare(met, sizes)
    fading = exponential(-0.7 * spare.astype(np.float64))
    for shares in (1 / (1 + np.square(spare) / 2), fading, 1 - 0.3 * fading, 1 - 0.6 * fading):
        yield (met * _rough(shares), weights), 0.012


def _best_mixes(needs: Rules, counts: NDArray[np.intp]) -> _Sorts:
    """One coalition is best, and the share falls with each agent more or fewer."""
    kept, weights = thinned(needs[1], MAX_VARIANTS)
    distances = np.abs(counts - counts[kept, None]).sum(axis=2).astype(np.float64)
    for rate in (0.6, 1.2):
        yield (_rough(exponential(-rate * distances)), weights), 0.005


def _combined_needs(needs: Rules, counts: NDArray[np.intp]) -> _Sorts:
    sizes = counts.sum(axis=1)
    margins, weights = needs
    met = margins >= 0
    rules, hindering = np.nonzero(counts == 0)  # A kind that is not needed may be in the way.
    kept, shares = thinned(weights[rules], MAX_VARIANTS)
    yield (1.0 * (met[rules[kept]] & (counts.T[hindering[kept]] == 0)), shares), 0.01

    likeliest = np.argsort(-weights, kind="stable")[:48].tolist()
    pairs = [(a, b) for a, b in combinations(likeliest, 2) if not (met[a, b] or met[b, a])]
    one, other = np.array(pairs).T
    kept, shares = thinned(weights[one] * weights[other], 2 * MAX_VARIANTS)
    yield (1.0 * (met[one[kept]] | met[other[kept]]), shares), 0.03

    # Certain kinds, in a coalition of a certain size.
    rules, least = np.nonzero(sizes[likeliest, None] < np.arange(sizes[-1] + 1))
    rules = np.array(likeliest)[rules]
    kept, shares = thinned(weights[rules] / least, MAX_VARIANTS)
    yield (1.0 * (met[rules[kept]] & (sizes >= least[kept, None])), shares), 0.02


def _spare(met: NDArray[np.bool_], sizes: NDArray[np.intp]) -> NDArray[np.intp]:
    """By rule and coalition: its agents beyond those of the smallest that meets the rule."""
    spare: NDArray[np.intp] = sizes - np.where(met, sizes, sizes[-1]).min(axis=1, keepdims=True)
    return spare


def _rough(shares: NDArray[Any]) -> Floats:
    """The same, kept out of the exact tiers."""
    return np.clip(shares.astype(np.float64), 0.001, 0.999)


def _softened(margins: NDArray[Any], steepness: float) -> Floats:
    """A step that is spread over about 4 / `steepness` agents."""
    return 1 / (1 + exponential(-steepness * (margins + 0.5)))


def _saturating(kinds: Kinds, counts: NDArray[np.intp]) -> Rules:
    """Each agent has its own chance to get the task done, which depends on its kind."""
    keys = [derive("chances", rule) for rule in range(MAX_VARIANTS // 2)]
    rates = np.array([[draw(key, n) % 8 for n in range(len(kinds))] for key in keys])
    misses = exponential(-row_sums(rates[:, None] * (rates[:, None] + 2) * counts / 80))
    return _rough(1 - misses), np.ones(len(keys))
