"""The counter's process. It only listens, so a slow or dead counter holds up nobody."""

from typing import Protocol

from msgspec.structs import replace

from tac_agents.common.lifetime import Note, Stop
from tac_agents.policies.registry import COORDINATED
from tac_agents.process.node import Node, NodeConfig
from tac_agents.wire.frames import MalformedError
from tac_agents.wire.messages.base import Message
from tac_agents.wire.messages.briefing import Briefing
from tac_agents.wire.messages.peers import Broadcast, Letter
from tac_agents.wire.messages.session import Finish, Join, PreviousSeat, Welcome
from tac_agents.wire.messages.telemetry import MeterReport, Progress, TrueTasks
from tac_agents.wire.transport.sockets import Network
from tac_world.counter.tally import MeterTotals


class Watcher(Protocol):
    def update(self, briefing: Briefing, true_tasks: TrueTasks, meter_totals: MeterTotals) -> None:
        """Called on the counter's thread whenever the world has reported progress."""


class Counter(Node):
    def __init__(
        self,
        network: Network,
        config: NodeConfig,
        stop: Stop,
        note: Note,
        watcher: Watcher | None = None,
    ) -> None:
        super().__init__(network, config, stop, note, "counter")
        self.meter_totals: MeterTotals | None = None
        self._watcher = watcher
        self._true_tasks: TrueTasks | None = None
        self._tally_by: float | None = None

    def request(self) -> Join:
        previous = PreviousSeat(self.welcome.run, 0) if self.welcome else None
        return Join("counter", self.token, None, previous, watching=self._watcher is not None)

    def take_seat(self, welcome: Welcome) -> None:
        self._tally_by = None
        self.meter_totals = self.meter_totals or MeterTotals(
            self.network.meter.encrypted,
            relayed=welcome.relay_ports is not None,
            coordinated=welcome.briefing.policy in COORDINATED,
        )

    def pump(self) -> None:
        """Broadcasts queue for a tick: waking for each would take a core from the team."""
        if self._tally_by is None:
            self.world.poll()
        else:
            super().pump()

    def from_world(self, message: Message) -> None:
        assert self.meter_totals is not None
        if type(message) is TrueTasks:
            self._true_tasks = message
        elif type(message) is Progress:
            self.meter_totals.take_progress(message)
            if message.closing is None:
                self._show()
            else:
                self._tally_by = self.clock.now + message.closing.wait_seconds
        else:
            raise MalformedError(f"the counter takes no {type(message).__name__} from the world")

    def from_peer(self, sender: int, message: Message, size: int) -> None:
        assert self.meter_totals is not None
        if type(message) in (Broadcast, Letter):
            self.meter_totals.heard.add(size)
        elif type(message) is MeterReport:
            self.meter_totals.take_meter(sender, message, size)
        else:
            raise MalformedError(f"the counter takes no {type(message).__name__} from a peer")

    def tick(self, now: float) -> None:
        if self.meter_totals is None or self._tally_by is None:
            return
        if now >= self._tally_by or not self.meter_totals.awaited():
            self._tally_by = None
            self.world.send(self.meter_totals.tally(self.network.meter.rejected))
            self._show()
            if self.meter_totals.progress and (closing := self.meter_totals.progress.closing):
                # A ping that reached a closed socket could cost it the world's last message.
                self.finish = self.finish or Finish(closing.status)

    def _show(self) -> None:
        if self._watcher and self.welcome and self._true_tasks and self.meter_totals:
            briefing = replace(self.welcome.briefing, deadline_seconds=self.timeouts.wait_seconds)
            self._watcher.update(briefing, self._true_tasks, self.meter_totals)
