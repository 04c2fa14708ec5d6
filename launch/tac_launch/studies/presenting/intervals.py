"""Standard errors, and 95% confidence intervals by Student's t."""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

CONFIDENCE = 0.95


def standard_error(samples: NDArray[Any]) -> NDArray[np.float64]:
    """Of the mean over the first axis, which has at least two entries."""
    return np.asarray(samples.std(axis=0, ddof=1) / math.sqrt(len(samples)))


def half_width(error: float | None, seeds: int) -> float | None:
    """How far the interval reaches on each side of a mean that has this standard error."""
    return None if error is None else critical_t(seeds - 1) * error


def interval(mean: float | None, error: float | None, seeds: int) -> list[float] | None:
    reach = half_width(error, seeds)
    return None if mean is None or reach is None else [mean - reach, mean + reach]


@cache
def critical_t(freedom: int) -> float:
    """The t for which P(|T| ≤ t) is `CONFIDENCE`, with so many degrees of freedom.

    SciPy has this, but is larger than all our other dependencies together.
    """
    low, high = 0.0, math.pi / 2
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (middle, high) if _within(middle, freedom) < CONFIDENCE else (low, middle)
    return math.sqrt(freedom) * math.tan(low)


def _within(angle: float, freedom: int) -> float:
    """P(|T| ≤ √freedom · tan(angle)). For whole degrees of freedom it is a finite series."""
    if freedom == 1:
        return 2 * angle / math.pi
    steps = np.arange(1 + freedom % 2, freedom - 2, 2)
    series = 1 + float(np.cumprod(steps / (steps + 1) * math.cos(angle) ** 2).sum())
    if freedom % 2:
        return 2 * (angle + math.sin(angle) * math.cos(angle) * series) / math.pi
    return math.sin(angle) * series
