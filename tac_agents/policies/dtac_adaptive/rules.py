"""Rules on mixed coalitions, such as "two rovers and a drone" or "a total strength of 5".

Each rule gives every coalition a *margin*: roughly, the agents that it has to spare, or lacks if
that is negative.
"""

from itertools import product
from math import gcd

import numpy as np
from numpy.typing import NDArray

from tac_agents.common.portable import derive, draw
from tac_agents.policies.batches.arithmetic import Floats
from tac_agents.policies.dtac_adaptive.coalitions import Kinds

STRENGTHS = (0, 1, 2, 3, 4)
MAX_STRENGTHS = 128
"""The ways to give each kind a strength. If there are more, so many are drawn."""
MAX_RULES = 4_096
RARER = 0.6
"""Each agent more makes a need this much less likely."""

Rules = tuple[Floats, Floats]
"""Margins or shares by rule and coalition from 1, and the rules' weights."""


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


def few(rules: Rules, most: int) -> Rules:
    kept, weights = thinned(rules[1], most)
    return rules[0][kept], weights


def need_rules(counts: NDArray[np.intp]) -> Rules:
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


def strength_rules(kinds: Kinds, counts: NDArray[np.intp]) -> tuple[Rules, NDArray[np.intp]]:
    """At least so much strength in all. Rules with the same strengths have the same *scale*."""
    if len(STRENGTHS) ** len(kinds) <= MAX_STRENGTHS:
        every = list(product(STRENGTHS, repeat=len(kinds)))
    else:
        keys = [derive("strengths", rule) for rule in range(MAX_STRENGTHS)]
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
    kept, shares = thinned(np.concatenate(weights), MAX_RULES)
    scales = np.repeat(np.arange(len(weights)), [len(each) for each in weights])
    return (np.concatenate(margins)[kept].astype(np.float64), shares), scales[kept]
