"""When a service's run under the agents' clock is over, and how the service ends one early."""

import math

from msgspec.structs import replace

from tac_agents.process.timers.machine_clock import seconds
from tac_agents.process.timers.uploader import REDIAL_SECONDS
from tac_agents.protocol.timers.timer import Timer
from tac_agents.wire.messages.base import COORDINATOR
from tac_agents.wire.messages.session import Finish
from tac_world.hosting.config import STOPPED, WorldConfig
from tac_world.hosting.connections.hub import ConnectionHub
from tac_world.hosting.timers.store import RecordStore
from tac_world.results.accounting.ledger import Ledger

NOTICE_SECONDS = 0.3
"""The team is told this long before its last round is over, so that all stop after the same."""
REPEAT_SECONDS = 0.5


class RunEnding:
    def __init__(
        self, hub: ConnectionHub, ledger: Ledger, store: RecordStore, host: WorldConfig
    ) -> None:
        self._hub = hub
        self._ledger = ledger
        self._store = store
        self._host = host
        self._told_at = -math.inf
        self._playing_at = 0.0
        # Agents may take this long to find a service that has been away.
        self._found_by = REDIAL_SECONDS + 2 if ledger.start is not None else 0.0
        self.is_concluded = False
        """Whether the service goes on to the next run. Otherwise it resumes this one."""

    def end_early(self, timer: Timer) -> None:
        if self._store.last_round is None:
            notice = NOTICE_SECONDS + 2 * self._hub.seating.timeouts.round_trip
            self._set_last_round(max(timer.round(seconds() + notice), 1))

    def free_place(self, agent: int) -> None:
        """Once an agent has left, so that its next life need not wait for the place."""
        author = self._hub.seating.seats[agent].author
        if agent not in self._store.finished and self._store.has_left(agent, author):
            self._hub.drop(agent)

    def tick(self, timer: Timer, now: float) -> None:
        hub = self._hub
        if self._host.reason_to_end():
            self.end_early(timer)
        last_round = self._store.last_round
        if timer.round(seconds()) < (last_round or self._ledger.spec.scenario.rounds + 1):
            self._playing_at = now
        if last_round is not None and now - self._told_at >= REPEAT_SECONDS:
            self._told_at, finish = now, Finish("interrupted", last_round=last_round)
            started = [n for n in hub.seating.seats if n < COORDINATOR and n not in hub.arrivals]
            hub.deliver([(agent, finish) for agent in started if agent not in self._store.finished])

    def has_waited(self, heard_at: float, now: float) -> bool:
        """Until someone has finished, a service waits for its team without a limit."""
        store = self._store
        if not store.finished and store.last_round is None:
            return False
        if not self._missing():
            return True
        quiet = now - max(self._playing_at, heard_at) > self._hub.seating.timeouts.wait_seconds
        if self._host.reason_to_end() == STOPPED:
            return quiet
        return now > self._found_by and (quiet or now - self._playing_at > self._host.patience)

    def conclude(self) -> None:
        """A service that stops leaves the run open for those whose records are missing."""
        if self._missing() and self._host.reason_to_end() == STOPPED:
            return
        if self._store.last_round is None and self._store.awaited():
            self._set_last_round(self._ledger.spec.scenario.rounds)
        self.is_concluded = True

    def rounds_used(self) -> int:
        """An agent that has not finished may yet do any of the run's rounds."""
        if self._store.finished.keys() >= set(self._store.players()):
            return self._store.furthest_round()
        return self._ledger.spec.scenario.rounds

    def _missing(self) -> list[int]:
        return [agent for agent in self._store.awaited() if not self._store.has_left(agent)]

    def _set_last_round(self, round: int) -> None:
        ledger = self._ledger
        assert ledger.start is not None
        ledger.record(replace(ledger.start, last_round=min(round, ledger.spec.scenario.rounds)))
