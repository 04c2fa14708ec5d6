"""What the counter's thread hands to the server's threads."""

import threading
import time
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

from tac_agents.policies.registry import COORDINATED
from tac_agents.process.node import REDIAL_SECONDS
from tac_agents.wire.messages.base import COORDINATOR, Chances, Thresholds, TrafficClass
from tac_agents.wire.messages.briefing import Briefing
from tac_agents.wire.messages.telemetry import MeterReport, Progress, Tally, TrueTasks
from tac_world.counter.dashboard.history import History, Point
from tac_world.counter.tally import MeterTotals

State = Literal["waiting", "running", "silent", "stopped", "complete", "interrupted", "failed"]
"""`silent`: the world has stopped reporting. `stopped`: the counter left a run that goes on."""

FINAL_STATES: tuple[State, ...] = ("stopped", "complete", "interrupted", "failed")
WATCHED_SECONDS = 10.0
MAX_VIEWERS = 64
LATELY_SECONDS = 2.0


@dataclass(frozen=True)
class Snapshot:
    """The run at one report. Nothing changes it afterwards, so any thread may read it."""

    briefing: Briefing
    true_tasks: TrueTasks
    progress: Progress
    meter_totals: MeterTotals
    history: list[Point]
    taken_at: float

    @cached_property
    def tally(self) -> Tally:
        return self.meter_totals.tally()

    @property
    def protocol_class(self) -> TrafficClass:
        return "coordinator" if self.briefing.policy in COORDINATED else "belief"

    @cached_property
    def belief(self) -> tuple[int | None, Thresholds]:
        """Who speaks for the team, and its bounds."""
        found = (
            each
            for each in self._reports()
            if len(each[1].thresholds) == len(self.true_tasks.names)
        )
        return next(((node, report.thresholds) for node, report in found), (None, ()))

    @cached_property
    def learned_chances(self) -> Chances:
        curves = (report.chances for _, report in self._reports())
        return next((each for each in curves if len(each) == len(self.true_tasks.names)), ())

    def _reports(self) -> list[tuple[int, MeterReport]]:
        """The coordinator's first, then those of the agents in play."""
        reports = {node: report for (node, _), report in sorted(self.meter_totals.meters.items())}
        playing = [agent for agent, word in enumerate(self.progress.health) if word == "playing"]
        return [(n, reports[n]) for n in (COORDINATOR, *playing, *reports) if n in reports]


class View(NamedTuple):
    state: State
    snapshot: Snapshot | None


class SharedView:
    def __init__(self) -> None:
        self._history = History()
        self._snapshot: Snapshot | None = None
        self._closed = False
        self._viewers: dict[str, float] = {}  # When each that lacks the final state last asked.
        self._served = threading.Condition()

    def post(self, briefing: Briefing, true_tasks: TrueTasks, meter_totals: MeterTotals) -> None:
        if (progress := meter_totals.progress) is not None:
            self._history.add(progress)
            self._snapshot = Snapshot(
                briefing,
                true_tasks,
                progress,
                _detach(meter_totals),
                self._history.points(),
                time.monotonic(),
            )

    def view(self) -> View:
        closed, snapshot = self._closed, self._snapshot
        if snapshot is not None and snapshot.progress.closing is not None:
            return View(snapshot.progress.closing.status, snapshot)
        if closed or snapshot is None:
            return View("stopped" if closed else "waiting", snapshot)
        patience = max(snapshot.briefing.deadline_seconds, REDIAL_SECONDS)
        if time.monotonic() - snapshot.taken_at > patience:
            return View("silent", snapshot)
        return View("running" if snapshot.progress.rounds else "waiting", snapshot)

    def expect(self, viewer: str) -> None:
        """Note a page that polls, so that the counter stays until that has the final state."""
        with self._served:
            self._viewers.pop(viewer, None)
            self._viewers[viewer] = time.monotonic()
            if len(self._viewers) > MAX_VIEWERS:
                del self._viewers[next(iter(self._viewers))]

    def is_watched(self) -> bool:
        with self._served:
            latest = next(reversed(self._viewers.values()), None)
        return latest is not None and time.monotonic() - latest < WATCHED_SECONDS

    def release(self, viewer: str) -> None:
        """Note that a page has the final state."""
        with self._served:
            self._viewers.pop(viewer, None)
            self._served.notify_all()

    def close(self, wait_seconds: float) -> None:
        """Make the state final, and wait until each page that polled lately has fetched it."""
        self._closed = True
        since = time.monotonic() - LATELY_SECONDS
        with self._served:
            self._served.wait_for(
                lambda: all(asked_at < since for asked_at in self._viewers.values()), wait_seconds
            )


def _detach(meter_totals: MeterTotals) -> MeterTotals:
    """The totals' tables hold frozen messages, so a copy one level deep no longer changes."""
    detached = copy(meter_totals)
    vars(detached).update({name: copy(part) for name, part in vars(meter_totals).items()})
    return detached
