"""Terms: stretches of growing length, at whose ends agents make their routine reports."""

from bisect import bisect_right
from functools import lru_cache
from math import isqrt

SHORTEST_TERM = 8
TERM_GROWTH = 0.4
"""A term lasts this share of the rounds before it."""

_STARTS = [0, 1]
while _STARTS[-1] < 2**64:
    _STARTS.append(_STARTS[-1] + max(SHORTEST_TERM, int(TERM_GROWTH * _STARTS[-1])))


@lru_cache(maxsize=4)
def term_of(round: int, past: int) -> tuple[int, int, int]:
    """The first round of this round's term, that of the next, and its gap between checkpoints.

    Terms run on from the `past` rounds of a warm start.
    """
    following = bisect_right(_STARTS, round + past, lo=1)
    start, end = _STARTS[following - 1], _STARTS[following]
    return start - past, end - past, max(SHORTEST_TERM, isqrt(start) * 3 // 5)
