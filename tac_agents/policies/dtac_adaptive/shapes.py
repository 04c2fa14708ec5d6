"""The ways in which a task's chance may depend on a mixed coalition, with their prior weights.

A *shape* gives each coalition a share of the task's best chance, rounded to one of a few *tiers*.
Shapes come from rules, such as "two rovers and a drone" or "a total strength of 5". Each rule gives
every coalition a *margin*: roughly, the agents that it has to spare, or lacks if that is negative.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations, product
from math import gcd
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tac_agents.common.portable import derive, draw
from tac_agents.policies.batches.arithmetic import Floats, exponential, power, row_sums
from tac_agents.policies.dtac_adaptive.coalitions import Kinds, all_counts

TIER_EDGES = (0.01, 0.1, 0.3, 0.55, 0.78, 0.93)
"""The shares at which one rough tier ends and the next begins."""
NONE, FULL = 0, len(TIER_EDGES) + 2
"""Two more tiers are exact: the shares 0 and 1 of a step. The rough ones lie between them."""
INFEASIBLE = 0.25
STRENGTHS = (0, 1, 2, 3, 4)
MAX_STRENGTH_RULES = 128
MAX_RULES = 1_024
"""Of one sort. Beyond this, the likelier ones stand in for the others."""
MAX_VARIANTS = 192
"""Likewise, for the shapes that are no plain steps."""
RARER = 0.6
"""Each agent more makes a need this much less likely."""

_Rules = tuple[Floats, Floats]
"""Margins or shares by rule and coalition from 1, and the rules' weights."""


@lru_cache(maxsize=2)
def shapes_of(kinds: Kinds) -> tuple[NDArray[np.uint8], Floats]:
    """Tiers by coalition from 1 and shape; and each shape's prior probability."""
    found: dict[bytes, float] = {}
    for (shares, weights), mass in _families(kinds):
        tiers = np.searchsorted(TIER_EDGES, shares).astype(np.uint8) + 1
        tiers[shares == 0], tiers[shares == 1] = NONE, FULL
        if len(weights):
            for row, weight in zip(tiers, weights * (mass / row_sums(weights)), strict=True):
                found[row.tobytes()] = found.get(row.tobytes(), 0.0) + weight
    priors = np.array(list(found.values()))
    table = np.frombuffer(b"".join(found), np.uint8).reshape(len(found), -1)
    return table.T.copy(), priors / row_sums(priors)


def thinned(weights: Floats, most: int) -> tuple[NDArray[np.intp], Floats]:
    """At most so many of the positions, evenly spread by weight, and weights that make up for it.

    Small weights are favoured by a square root, so that unlikely cases keep a voice.
    """
    if np.count_nonzero(weights) <= most:
        kept = weights.nonzero()[0]
        return kept, weights[kept]
    roots = np.sqrt(weights)
    ends = np.add.accumulate(roots)
    step = ends[-1] / most
    kept = np.unique(ends.searchsorted((np.arange(most) + 0.5) * step))
    return kept, roots[kept] * np.maximum(roots[kept], step)


def _families(kinds: Kinds) -> Iterator[tuple[_Rules, float]]:
    """Shares, with the prior probability of each sort of shape."""
    counts = all_counts(kinds)[1:]
    sizes = counts.sum(axis=1)
    yield (np.zeros((1, len(counts))), np.ones(1)), INFEASIBLE
    needs, strengths = _needs(counts), _strengths(kinds, counts)
    for sort in (needs, strengths):
        margins, weights = _few(sort, MAX_RULES)
        yield (np.where(margins >= 0, 1.0, 0.0), weights), 0.27
        margins, weights = _few(sort, MAX_VARIANTS)
        lack = np.maximum(-margins, 0.0)
        yield (np.where(margins >= 0, 1.0, 0.04), weights), 0.01  # A leak.
        yield (_rough(margins >= 0), weights), 0.005
        yield (_rough(power(sizes / (sizes + lack), 2)), weights), 0.01  # A slow ramp.
    margins, weights = _few(strengths, 2 * MAX_VARIANTS)
    yield (_rough(_softened(margins)), weights), 0.04
    kept, weights = thinned(needs[1], 2 * MAX_VARIANTS)
    by_kind = np.where(counts[kept, None] > 0, _softened(counts - counts[kept, None]), 1.0)
    yield (_rough(np.multiply.accumulate(by_kind, axis=2)[..., -1]), weights), 0.04
    yield _saturating(kinds, counts), 0.02
    margins, weights = _few(needs, MAX_VARIANTS)
    spare = sizes - np.where(margins >= 0, sizes, sizes[-1]).min(axis=1, keepdims=True)
    yield ((margins >= 0) * _rough(1 / (1 + np.square(spare) / 2)), weights), 0.015  # Crowding.
    yield ((margins >= 0) * _rough(exponential(-0.7 * spare)), weights), 0.015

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


def _rough(shares: NDArray[Any]) -> Floats:
    """The same, kept out of the exact tiers."""
    return np.clip(shares.astype(np.float64), 0.001, 0.999)


def _softened(margins: NDArray[Any]) -> Floats:
    """A step that is spread over about two agents."""
    return 1 / (1 + exponential(-2.0 * margins - 1.0))


def _saturating(kinds: Kinds, counts: NDArray[np.intp]) -> _Rules:
    """Each agent has its own chance to get the task done, which depends on its kind."""
    keys = [derive("chances", rule) for rule in range(MAX_VARIANTS // 2)]
    rates = np.array([[draw(key, n) % 8 for n in range(len(kinds))] for key in keys])
    misses = exponential(-row_sums(rates[:, None] * (rates[:, None] + 2) * counts / 80))
    return _rough(1 - misses), np.ones(len(keys))


def _few(rules: _Rules, most: int) -> _Rules:
    kept, weights = thinned(rules[1], most)
    return rules[0][kept], weights


def _needs(counts: NDArray[np.intp]) -> _Rules:
    """At least so many of each kind. There is one rule for each coalition."""
    lack = np.zeros((len(counts), len(counts)))
    spare = np.full(lack.shape, np.inf)
    for column in counts.T:
        more = column - column[:, None]
        lack += np.maximum(-more, 0)
        np.minimum(spare, np.where(column[:, None] > 0, more, np.inf), out=spare)
    rarity = np.multiply.accumulate([1.0, 1.0] + [RARER] * int(counts.max()))
    rarity = np.maximum(rarity, 0.05)
    return np.where(lack > 0, -lack, spare), np.multiply.accumulate(rarity[counts], axis=1)[:, -1]


def _strengths(kinds: Kinds, counts: NDArray[np.intp]) -> _Rules:
    """At least so much strength in all, where each kind has its own."""
    if len(STRENGTHS) ** len(kinds) <= MAX_STRENGTH_RULES:
        every = list(product(STRENGTHS, repeat=len(kinds)))
    else:
        keys = [derive("strengths", rule) for rule in range(MAX_STRENGTH_RULES)]
        every = [tuple(1 + draw(key, n) % 4 for n in range(len(kinds))) for key in keys]
    margins, weights = [], []
    for strengths in dict.fromkeys([(1,) * len(kinds), *every]):
        if gcd(*strengths) != 1:
            continue
        totals = (counts * strengths).sum(axis=1)
        least = np.unique(totals[totals > 0])
        step = sum(strengths) / np.count_nonzero(strengths)
        margins.append(((totals - least[:, None]) / step).astype(np.float32))
        weight = len(every) / 8 if set(strengths) == {1} else 0.3 if 0 in strengths else 1.0
        weights.append(np.diff(least, prepend=0) * (weight / totals[-1]))
    kept, shares = thinned(np.concatenate(weights), 4 * MAX_RULES)
    return np.concatenate(margins)[kept].astype(np.float64), shares
