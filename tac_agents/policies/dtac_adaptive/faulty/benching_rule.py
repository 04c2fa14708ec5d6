"""When to bench an intermittent member and when to try it again, in the light of its outages."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tac_agents.common.portable import ln
from tac_agents.policies.batches.arithmetic import decay, power, row_sums
from tac_agents.policies.dtac_adaptive.faulty.luck import OUTAGE_SURPRISE, rounds_for

FEWEST_OUTAGES, FIRST_GAP = 1.5, 3
"""Until so many have been measured, the member is benched at each, and tried at this gap."""
LUCK = 1.5
"""So many times as many outages as chance would give are put down to bad luck."""
MOST_FAILURES = 64

_SURPRISES = 1.5, 2.2, 3.0, 3.8, 4.5, 5.5, 7.0, 9.0, 12.0, 1e3
_WAITS = np.array([0.0, 0.4, 0.6, 0.75, 0.9, 1.0])[:, None, None]
"""As shares of the mean outage."""
_GAPS = np.array([1.0, 2.0, 3.0, 5.0, 8.0, 12.0, 20.0, 32.0])[:, None]


class BenchingStakes(NamedTuple):
    """What the member's work is worth in one plan."""

    chance: float
    gain: float
    """Its coalition's chance, and what the team gains in a round, while the member is up."""
    cost: float
    """What the team loses in a round in which it works although it is down."""
    price: float
    """That of a sync."""
    lag: int


class BenchingRule(NamedTuple):
    gain: float
    """What it is expected to earn in a round, over leaving the member on the bench."""
    failures: int
    """So many in a row bench the member."""
    wait: int
    """The rounds from the first of them to the first try."""
    gap: int
    """The rounds from one try to the next."""


@lru_cache(maxsize=64)
def best_benching_rule(
    stakes: BenchingStakes, outages: tuple[tuple[int, int], ...], up_rounds: int
) -> BenchingRule:
    """The one that would have lost least in these outages, which are those of `MemberUptime`."""
    chance, gain, cost, price, lag = stakes
    rounds, counts = np.array(outages, dtype=np.float64).reshape(-1, 2).T
    # Each is compared with those that are as long or a little longer, and with what chance gives.
    surprise, more = -ln(1 - min(chance, 0.99)), counts - counts[:, None]
    alike = ((more >= 0) & (more <= 1 + 2 / surprise)).sum(axis=1)
    weights = np.maximum(1 - LUCK * up_rounds * chance * decay(surprise * counts) / alike, 0.0)
    if not outages or (real := float(row_sums(weights))) < FEWEST_OUTAGES:
        # Outages are measured best where successes are frequent.
        return BenchingRule(gain * chance, rounds_for(chance, OUTAGE_SURPRISE), 0, FIRST_GAP)
    # An outage seems longer than it is, by the chance failures at both of its ends.
    unlucky = max(1 / chance - 1, 0.0)
    lengths = np.maximum(rounds - 2 * unlucky, 1.0)
    mean = float(row_sums(lengths * weights)) / real
    # One more outage is imagined, which is much shorter or longer, with as long an uptime.
    up = (up_rounds + float(row_sums(rounds)) - mean * real + mean) / (real + 1)
    lengths = np.append(lengths, (mean / 4, 2 * mean))
    weights = np.append(weights, (0.5, 0.5)) / (real + 1)
    slow = _GAPS * unlucky + lag  # From the first try of a member that is up, to its work.
    rules = []
    for failures in sorted({rounds_for(chance, each, most=MOST_FAILURES) for each in _SURPRISES}):
        noticed = max(failures - unlucky, failures / 2) + lag + 0.5
        waits = np.maximum(_WAITS * mean, noticed)
        tries = np.maximum(lengths - waits, 0.0) / _GAPS
        late = np.where(lengths > waits, (_GAPS - 1) / 2, waits - lengths) + slow
        benched = cost * tries + gain * np.minimum(late, up) + 2 * price
        benched = np.where(lengths + 2 * unlucky >= failures, benched, 0.0)
        losses = cost * np.minimum(lengths, noticed) + benched
        false_alarms = up * chance * float(power(np.array(max(1 - chance, 0.0)), failures))
        needless = gain * np.minimum(waits - noticed + slow, up) + 2 * price
        loss = row_sums(losses * weights) + false_alarms * needless[..., 0]
        row, column = divmod(int(loss.argmin()), len(_GAPS))
        earned = (gain * up - loss.item(row, column)) / (up + mean)
        wait, gap = int(waits.item(row) + unlucky), int(_GAPS.item(column))
        rules.append(BenchingRule(earned, failures, wait, gap))
    return max(rules)
