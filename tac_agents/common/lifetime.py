"""What every long-running process needs: a way to be stopped, a clock, and its deadlines."""

import os
import time
from collections.abc import Callable
from typing import NamedTuple

TICK_SECONDS = 0.1
"""The longest that a process waits on a socket before it looks at its deadlines."""
PATIENCE_SECONDS = 60.0
LESS_MEMORY = "Use fewer agents or tasks, or a machine with more memory."
LONGEST_STEP_SECONDS = 0.5
"""A loop that takes longer to come round is taken to have been paused."""

Note = Callable[[str], None]
"""Tells the process's user what it is doing."""


class Stop:
    """A request to stop. It takes no lock, so a signal handler can make it."""

    def __init__(self) -> None:
        self.signal = 0
        self.failure = ""
        """Set if the run is to end as failed, for this reason."""

    def __bool__(self) -> bool:
        return self.signal != 0


class ProcessClock:
    """Counts only the time in which this process was running.

    After a pause (SIGSTOP, a laptop's sleep), it would otherwise blame others for its own silence.
    """

    def __init__(self) -> None:
        self._real = time.monotonic()
        self.now = 0.0

    def advance(self) -> float:
        real = time.monotonic()
        step = real - self._real
        self.now += step if step < LONGEST_STEP_SECONDS else LONGEST_STEP_SECONDS
        self._real = real
        return self.now


def waits_for_a_core(thread: int) -> tuple[float, int]:
    """The seconds that one of our threads has waited in all, and how often. Only Linux tells."""
    try:
        with open(f"/proc/self/task/{thread}/schedstat", "rb", buffering=0) as file:  # noqa: PTH123
            _, nanoseconds, turns = map(int, file.read(99).split())
    except (OSError, ValueError):
        return 0.0, 0
    return nanoseconds / 1e9, turns


def threads_per_core() -> float:
    """How many threads want each core at this moment. 0 where the system does not tell.

    The system counts the threads of the whole machine, so they are spread over all of its cores.
    """
    try:
        with open("/proc/loadavg", "rb", buffering=0) as file:  # noqa: PTH123 (each tick)
            return int(file.read(99).split()[3].partition(b"/")[0]) / (os.cpu_count() or 1)
    except (OSError, ValueError, IndexError):
        return 0.0


class Timeouts(NamedTuple):
    """A run's waits. Those of a slow link follow from its round trip, so that they fit in it.

    The round trip is that of a short question to everyone, until the last answer. Where the team
    shares a channel, it is the time that the channel takes for one such exchange. So pings take
    a quarter of the channel at most, and only while nothing else is said.
    """

    deadline: float
    round_trip: float = 0.0

    @property
    def ping_seconds(self) -> float:
        """How often an idle process shows the world that it is alive."""
        return max(min(1.0, self.deadline / 4), 4 * self.round_trip)

    @property
    def silence_seconds(self) -> float:
        """After which a process that says nothing at all is taken for dead."""
        return max(self.deadline, 10 * self.round_trip)

    @property
    def wait_seconds(self) -> float:
        """How long a live process may take over an exchange. A sync's timers are shares of it."""
        return max(self.deadline, 30 * self.round_trip)

    def report_seconds(self, watching: bool) -> float:
        """How often meters go to the counter. Each time costs a few round trips."""
        return max(0.25, 15 * self.round_trip) if watching else max(1.0, 150 * self.round_trip)
