"""An agent's unsent trials, and what the team loses while it does not know of them."""

from dataclasses import dataclass, field

from tac_agents.policies.batches.arithmetic import Floats, row_sums
from tac_agents.policies.dtac_adaptive.curves import likelihood
from tac_agents.policies.dtac_adaptive.information_value import InformationValue

Piece = tuple[int, int, int]
"""(the round by which they were played, failures, successes)"""

SPLIT_DEVIATIONS = 3
MAX_PIECES = 256


@dataclass
class UnsentTrials:
    """The unsent trials of one task at one size."""

    task: int
    size: int
    pieces: list[Piece] = field(default_factory=list)
    """One for each checkpoint."""
    trials: int = 0
    shift: float = 0.0
    """How much more the team loses in each round than it expects to, in the light of these."""
    _failures: int = 0
    _successes: int = 0
    _levels: Floats | None = None
    _expected: float = 0.0
    _weighed: int = 0

    def add(self, failures: int, successes: int) -> None:
        self.trials += failures + successes
        self._failures += failures
        self._successes += successes

    def weigh(self, round: int, information: InformationValue, hazard: float) -> None:
        """Bring `shift` up to date, by a filter that allows for a change before each piece."""
        self._close_piece(round)
        if self._weighed == len(self.pieces) or self.size > len(information.fresh):
            return
        cell = self.task, self.size - 1
        levels = self._levels
        if levels is None:
            levels = information.levels(self.task, self.size)
            self._expected = float(row_sums(levels * information.losses_by_level[cell]))
        for index in range(self._weighed, len(self.pieces)):
            end, failures, successes = self.pieces[index]
            rounds = end - self.pieces[index - 1][0] if index else failures + successes
            levels = levels + information.fresh[self.size - 1] * (hazard * rounds + 1e-50)
            levels *= likelihood(failures, successes)
            levels /= row_sums(levels)
        self.shift = float(row_sums(levels * information.losses_by_level[cell])) - self._expected
        if len(self.pieces) > MAX_PIECES:
            self.pieces[: MAX_PIECES // 2] = [_joined(self.pieces[: MAX_PIECES // 2])]
        self._levels, self._weighed = levels, len(self.pieces)

    def start_over(self, round: int) -> None:
        """The team's belief has moved, so these trials must be weighed again."""
        self._close_piece(round)
        self.pieces, self.shift, self._levels, self._weighed = self.summary(), 0.0, None, 0

    def summary(self) -> list[Piece]:
        """The trials as one piece, or as two if their rate has clearly changed."""
        _, all_failures, all_successes = whole = _joined(self.pieces)
        best, split, trials, successes = 0.0, 0, 0, 0
        for index, (_, failed, succeeded) in enumerate(self.pieces[:-1], 1):
            trials, successes = trials + failed + succeeded, successes + succeeded
            excess = successes * self.trials - all_successes * trials
            score = excess * excess / (trials * (self.trials - trials))
            if score > best:
                best, split = score, index
        if best * self.trials <= SPLIT_DEVIATIONS**2 * all_failures * all_successes:
            return [whole]
        return [_joined(self.pieces[:split]), _joined(self.pieces[split:])]

    def _close_piece(self, round: int) -> None:
        if self._failures or self._successes:
            self.pieces.append((round, self._failures, self._successes))
            self._failures = self._successes = 0


def _joined(pieces: list[Piece]) -> Piece:
    return pieces[-1][0], sum(piece[1] for piece in pieces), sum(piece[2] for piece in pieces)
