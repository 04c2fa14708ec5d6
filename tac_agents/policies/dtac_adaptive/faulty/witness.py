"""An agent's own outcomes, against which it checks its leaders' reports."""

from collections import deque
from dataclasses import dataclass
from math import sqrt

from tac_agents.policies.base import Outcome
from tac_agents.policies.dtac_adaptive.faulty.claims import Claim

MEMORY_ROUNDS = 2**16
_BLOCK_ROUNDS = 256
LAGS_OF_DOUBT = 4
"""With lag, two honest agents may have held different plans for this many lags of a claim."""
AMOUNT_TOLERANCE = 0.01


@dataclass(slots=True)
class _Seen:
    first: int
    end: int
    task: int
    members: tuple[int, ...]
    bits: int
    amounts: list[float]


class Witness:
    def __init__(self, lag: int) -> None:
        self._lag = lag
        self._seen: deque[_Seen] = deque()

    @property
    def end(self) -> int:
        """The round after the last that has been seen."""
        return self._seen[-1].end if self._seen else 0

    def see(self, outcome: Outcome, members: tuple[int, ...]) -> None:
        seen, round = self._seen, outcome.round
        last = seen[-1] if seen else None
        if not (
            last
            and (last.end, last.task, last.members) == (round, outcome.task, members)
            and last.end - last.first < _BLOCK_ROUNDS
        ):
            seen.append(last := _Seen(round, round, outcome.task, members, 0, []))
        last.bits |= outcome.bits << round - last.first
        last.end += outcome.rounds
        last.amounts += outcome.amounts
        while seen[0].end < round - MEMORY_ROUNDS:
            seen.popleft()

    def contradicts(self, claim: Claim, now: int) -> bool:
        """Whether the claim cannot be true, whatever happened in rounds that this agent missed."""
        report, failures, successes, elsewhere = claim.report, 0, 0, 0
        amount = roots = 0.0
        for seen in reversed(self._seen):
            if seen.end <= claim.first:
                break
            first = max(seen.first, claim.first, now - MEMORY_ROUNDS)
            rounds = min(seen.end, report.round) - first
            if rounds > 0 and (seen.task, seen.members) != (claim.task, claim.members):
                elsewhere += rounds
            elif rounds > 0:
                earlier = (seen.bits & (1 << first - seen.first) - 1).bit_count()
                won = (seen.bits >> first - seen.first & (1 << rounds) - 1).bit_count()
                failures, successes = failures + rounds - won, successes + won
                for each in seen.amounts[earlier : earlier + won]:
                    amount, roots = amount + each, roots + sqrt(each)
        missed = report.round - claim.first - failures - successes - elsewhere
        doubt = missed + min(elsewhere, LAGS_OF_DOUBT * self._lag)
        if max(report.failures - failures, 0) + max(report.successes - successes, 0) > doubt:
            return True
        if not (amount and report.amount):
            return False
        # Two sums of amounts must be equal only if they are of the very same trials.
        same = (report.failures, report.successes) == (failures, successes)
        if same and not (doubt and self._lag):
            ratios = report.amount / amount, report.roots / roots
            return any(abs(ratio - 1) > AMOUNT_TOLERANCE for ratio in ratios)
        return not doubt and report.amount > 2 * amount
