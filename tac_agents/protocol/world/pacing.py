"""When each round of a paced batch of jobs is due, and how far the agent may go.

Round i is due i paces after the batch began. Time in which the agent was frozen, or could not
reach the world, does not count, so no jobs pile up. The agent then tells the world where its
schedule stands, and the world moves the whole team's schedule back to that point.

The world judges by the time how far a lost agent can have got, and gives those rounds up. For an
agent that is behind, that would be far too many. So such an agent promises a limit: a round from
which it will start no job. It may lower the limit at once, but raise it only when the world has
confirmed the new one. An agent that is on time promises nothing, and so sends nothing.
"""

from typing import NamedTuple

BEHIND_SECONDS = 1.0
"""An agent that is later than this and a pace promises a limit."""
_IN_STEP_SECONDS = 0.5


class Promise(NamedTuple):
    limit: int
    elapsed: float | None
    """Where the schedule stands, if it has been interrupted."""


class BatchTimer:
    def __init__(self, pace: float, elapsed: float, now: float) -> None:
        """A batch that arrives late still begins with its first round."""
        self._pace = pace
        self._first_at = now - elapsed
        self._began_at = now
        self._interrupted = elapsed > _IN_STEP_SECONDS
        self._limit: int | None = None  # The one in force.
        self._promised: int | None = None
        self._must_repeat = False

    def due(self, offset: int) -> float:
        return self._began_at + offset * self._pace

    def allows(self, offset: int) -> bool:
        return self._limit is None or offset < self._limit

    def hold(self, seconds: float) -> None:
        """No job could start for so long."""
        self._began_at += seconds
        self._interrupted = True

    def move_back(self, elapsed: float, now: float) -> None:
        """Never forward, which would make jobs pile up."""
        self._began_at = max(self._began_at, now - elapsed)

    def confirm(self, confirmed: int | None) -> None:
        if confirmed == self._promised:
            self._limit = confirmed
        elif self._promised is not None:
            self._must_repeat = True

    def take_promise(self, waiting: int, window: int, now: float) -> Promise | None:
        """`waiting` is the next job's offset, and `window` how many rounds to ask for at once."""
        elapsed, promised = max(now - self._began_at, 0.0), self._promised
        reached = min(waiting, int(elapsed / self._pace) + 1)
        if promised is None:
            behind = now - self._first_at - reached * self._pace > BEHIND_SECONDS + self._pace
            if not (behind or self._interrupted):
                return None
            self._limit = promised = reached + window
        elif self._limit == promised and reached + window // 2 >= promised:
            promised = reached + window  # One at a time, so that no confirmation is ambiguous.
        elif not (self._interrupted or self._must_repeat):
            return None
        promise = Promise(promised, elapsed if self._interrupted else None)
        self._promised, self._interrupted, self._must_repeat = promised, False, False
        return promise
