"""Terms: stretches of growing length, at whose ends agents make their routine reports."""

from functools import lru_cache
from math import isqrt

SHORTEST_TERM = 8
TERM_GROWTH = 0.4
"""A term lasts this share of the rounds before it."""


@lru_cache(maxsize=4)
def term_of(round: int, past: int) -> tuple[int, int, int]:
    """The first round of this round's term, that of the next, and its gap between checkpoints.

    Terms run on from the `past` rounds of a warm start.
    """
    start, end = 0, 1
    while end <= round + past:
        start, end = end, end + max(SHORTEST_TERM, int(TERM_GROWTH * end))
    return start - past, end - past, max(SHORTEST_TERM, isqrt(start) * 3 // 5)
