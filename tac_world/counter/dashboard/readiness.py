"""Whether rounds are advancing, which `/readyz` and the page tell."""

import time
from typing import NamedTuple

from tac_agents.wire.messages.briefing import Briefing
from tac_agents.wire.messages.telemetry import MeterReport, Progress
from tac_agents.wire.messages.timers import RECORDS_SECONDS

LEAST_PATIENCE_SECONDS = 10.0
"""It covers the pause between two runs of a service, on a busy machine too."""
ROUNDS_OF_PATIENCE = 3


class LatestRound(NamedTuple):
    """The latest news of a new round."""

    timestamp: float
    seen_at: float
    stalls_at: float
    """This and `seen_at` are on the monotonic clock."""

    @property
    def is_recent(self) -> bool:
        return time.monotonic() <= self.stalls_at


class RoundWatch:
    """The world records rounds in batches, or may be away, so the agents' reports count too."""

    def __init__(self) -> None:
        self.latest: LatestRound | None = None
        self._wait_seconds = self._round_seconds = self._job_seconds = 0.0
        self._recorded: int | None = None
        self._reported = 0
        self._began_at = time.monotonic()

    def is_new(self) -> bool:
        """Whether it has watched too briefly to expect a new round."""
        return time.monotonic() - self._began_at <= self._patience()

    def begin_run(self) -> None:
        self._recorded = self._reported = 0

    def take_progress(self, briefing: Briefing, progress: Progress) -> None:
        self._wait_seconds, self._round_seconds = briefing.deadline_seconds, progress.round_seconds
        if briefing.clock == "agents":  # With no world, agents report rarely even to an open page.
            self._wait_seconds = max(self._wait_seconds, RECORDS_SECONDS + LEAST_PATIENCE_SECONDS)
        before, self._recorded = self._recorded, progress.rounds
        # Agents on their own timers have begun, though their first report may be a minute away.
        began = self.latest is None and briefing.clock == "agents" and "playing" in progress.health
        if began or (before is not None and progress.rounds > before):
            self._advance()
        elif (latest := self.latest) is not None:
            stalls_at = max(latest.stalls_at, latest.seen_at + self._patience())
            self.latest = latest._replace(stalls_at=stalls_at)

    def take_meter(self, report: MeterReport) -> None:
        for jobs in report.jobs:
            mean = jobs.seconds / max(sum(jobs.ends.values()), 1)
            self._job_seconds = max(mean, 0.99 * self._job_seconds)
        if report.jobs or report.round > self._reported:
            self._reported = max(self._reported, report.round)
            self._advance()

    def _advance(self) -> None:
        now = time.monotonic()
        self.latest = LatestRound(time.time(), now, now + self._patience())

    def _patience(self) -> float:
        rounds = ROUNDS_OF_PATIENCE * max(self._round_seconds, self._job_seconds)
        return max(self._wait_seconds + rounds, LEAST_PATIENCE_SECONDS)
