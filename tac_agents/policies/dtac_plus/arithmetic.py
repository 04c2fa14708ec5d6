"""Array arithmetic that gives the same bits on every machine.

The policy uses only elementwise + − × ÷, square roots, comparisons and what is here. `np.sum`,
`np.dot` and `np.power` choose their order or their method by CPU and by version, and Python's own
`sum` of floats changed in 3.12.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

NEGLIGIBLE = 1e-100
"""Stands in for anything less, since a process may be set to flush subnormal numbers to zero."""


def row_sums(table: Floats) -> Floats:
    """Sums along the last axis, from left to right."""
    return np.add.accumulate(table, axis=-1)[..., -1]


def power(base: Floats, exponent: int) -> Floats:
    """Numbers from 0 to 1 raised to a positive whole power, by repeated squaring."""
    result = base
    for bit in bin(exponent)[3:]:
        result = np.maximum(result * result * base if bit == "1" else result * result, NEGLIGIBLE)
    return result
