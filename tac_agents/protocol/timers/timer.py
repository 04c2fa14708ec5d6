"""An agent's own timer, and the waits that follow from its pace."""

import math

SHORTEST_WAIT_SECONDS = 0.25
HEARTBEAT_ROUNDS = 200


class Timer:
    """Its position is the time in rounds, and round r begins at position r.

    Timers drift. A message shows where its sender's timer was some time ago, so a timer that is
    behind even that is set forward. None is ever set back, and so all follow the fastest.
    """

    def __init__(self, pace: float, lag: int, position: float, now: float) -> None:
        self.pace = pace
        self.lag = lag
        self.origin = now - position * pace
        """The moment of position 0."""
        self.wait_rounds = max(2 * lag, math.ceil(SHORTEST_WAIT_SECONDS / pace))
        """How long an answer may take: a lag each way, and never less than a busy machine needs."""
        self.heartbeat_rounds = max(HEARTBEAT_ROUNDS, 4 * lag)

    def position(self, now: float) -> float:
        return (now - self.origin) / self.pace

    def round(self, now: float) -> int:
        return max(math.floor(self.position(now) + 1e-9), 0)

    def start_of(self, round: int) -> float:
        return self.origin + round * self.pace

    def correct(self, position: float, now: float) -> None:
        self.origin = min(self.origin, now - position * self.pace)
