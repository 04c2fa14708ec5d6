"""The ways in which a task's chance may depend on a mixed coalition, with their prior weights.

A *shape* gives each coalition a share of the task's best chance, rounded to one of a few *tiers*.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tac_agents.policies.batches.arithmetic import Floats, row_sums
from tac_agents.policies.dtac_adaptive.coalitions import Kinds, all_counts
from tac_agents.policies.dtac_adaptive.shape_sorts import LOOSE_SHARE, UNSURE_SHARE, sorts_of

TIER_EDGES = (0.01, 0.05, 0.12, 0.22, 0.35, 0.5, 0.65, 0.78, 0.88, 0.95)
"""The shares at which one rough tier ends and the next begins."""
NONE, FULL = 0, len(TIER_EDGES) + 4
"""Two more tiers are exact: the shares 0 and 1 of a step. The rough ones follow the first."""
UNSURE, LOOSE = FULL - 2, FULL - 1
"""In these tiers each coalition draws its own share: either 0 or 1, or any but a small one."""
INFEASIBLE = 0.25


class Shapes(NamedTuple):
    """Shapes come in the sorts of `resemblance`. An *entry* is one shape within one sort."""

    tiers: NDArray[np.uint8]
    """By coalition from 1 and shape."""
    sort_priors: Floats
    entry_shapes: NDArray[np.intp]
    entry_sorts: NDArray[np.intp]
    entry_weights: Floats
    """P(shape) within the sort."""

    def priors(self, sort_weights: Floats) -> Floats:
        """P(shape), given P(sort)."""
        weights = sort_weights[self.entry_sorts] * self.entry_weights
        return np.bincount(self.entry_shapes, weights).astype(np.float64)

    def by_sort(self, by_shape: Floats) -> Floats:
        """Each sort's mean of a number that every shape has."""
        weights = by_shape[self.entry_shapes] * self.entry_weights
        return np.bincount(self.entry_sorts, weights).astype(np.float64)


@lru_cache(maxsize=2)
def shapes_of(kinds: Kinds) -> Shapes:
    """Shape 0 is that of a task that nobody can do. Every sort has it."""
    numbers = {bytes(len(all_counts(kinds)) - 1): 0}
    entries: list[tuple[int, int, float]] = []
    masses: list[float] = []
    for (shares, weights), mass in sorts_of(kinds):
        if not len(weights):
            continue
        tiers = np.searchsorted(TIER_EDGES, shares).astype(np.uint8) + 1
        for share, tier in ((0, NONE), (1, FULL), (UNSURE_SHARE, UNSURE), (LOOSE_SHARE, LOOSE)):
            tiers[shares == share] = tier
        entries.append((0, len(masses), INFEASIBLE))
        for row, weight in zip(tiers, weights / row_sums(weights), strict=True):
            shape = numbers.setdefault(row.tobytes(), len(numbers))
            entries.append((shape, len(masses), weight * (1 - INFEASIBLE)))
        masses.append(mass)
    table = np.frombuffer(b"".join(numbers), np.uint8).reshape(len(numbers), -1)
    priors = np.array(masses) / row_sums(np.array(masses))
    return Shapes(table.T.copy(), priors, *map(np.array, zip(*entries, strict=True)))
