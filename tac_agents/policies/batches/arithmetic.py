"""Array arithmetic that gives the same bits on every machine.

The policies use only elementwise + − × ÷, square roots, comparisons and what is here. `np.sum`,
`np.dot` and `np.power` choose their order or their method by CPU and by version, and Python's own
`sum` of floats changed in 3.12.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

NEGLIGIBLE = 1e-100
"""Stands in for anything less, since a process may be set to flush subnormal numbers to zero."""
BLOCK_CELLS = 2**15
"""A few tables of this size stay in the processor's cache."""
_ROOT_HALF = 0.7071067811865476
_LN_2 = 0.6931471805599453
_DECAYS: Floats = np.multiply.accumulate([1.0] + [0.9844964370054085] * 6_400)  # exp(−1/64)


def blocks(rows: int, cells_per_row: int) -> list[slice]:
    """The rows of a large table, as many at a time as stay in the cache."""
    step = max(BLOCK_CELLS // cells_per_row, 1)
    return [slice(first, first + step) for first in range(0, rows, step)]


def row_sums(table: Floats) -> Floats:
    """Sums along the last axis, from left to right."""
    columns = table.shape[-1]
    if table.size < 400 * columns:
        return np.add.accumulate(table, axis=-1)[..., -1]
    sums = table[..., 0].copy()  # The same additions, and faster for many rows.
    for column in range(1, columns):
        sums += table[..., column]
    return sums


def power(base: Floats, exponent: int) -> Floats:
    """Numbers from 0 to 1 raised to a positive whole power, by repeated squaring."""
    result = base
    for bit in bin(exponent)[3:]:
        result = np.maximum(result * result * base if bit == "1" else result * result, NEGLIGIBLE)
    return result


def logarithm(numbers: Floats) -> Floats:
    """Natural logarithms of positive numbers, to about 11 digits, by the series of atanh."""
    mantissas, exponents = np.frexp(numbers)
    ratio = (mantissas - _ROOT_HALF) / (mantissas + _ROOT_HALF)
    square = ratio * ratio
    series = square * (2 / 11) + 2 / 9
    for odd in (7, 5, 3, 1):
        series = series * square + 2 / odd
    logarithms: Floats = series * ratio + (exponents - 0.5) * _LN_2
    return logarithms


def exponential(exponents: Floats) -> Floats:
    """exp(x) for x from −200 to 200, to about 11 digits, by its series."""
    exponents = np.clip(exponents, -200.0, 200.0)
    doublings = np.floor(exponents / _LN_2 + 0.5)
    rest = exponents - doublings * _LN_2
    series = rest / 9 + 1
    for order in range(8, 0, -1):
        series = series * rest / order + 1
    powers: Floats = np.ldexp(series, doublings.astype(np.int32))
    return powers


def decay(exponents: Floats) -> Floats:
    """exp(−x) for x from 0 on, to within 1%, from a table. It stops falling at x = 100."""
    return _DECAYS.take(np.minimum(exponents * 64 + 0.5, len(_DECAYS) - 1).astype(np.intp))
