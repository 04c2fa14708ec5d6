"""The sidecar: a child process that runs the agent, and passes its jobs to the user's loop."""

import math
import os
import signal
import socket
import sys
from contextlib import suppress
from pathlib import Path
from time import monotonic
from typing import Any

import msgspec
import psutil
import zmq
from msgspec.structs import replace

from tac_agents.common.children import parent_channel
from tac_agents.common.errors import InputError, TacError, printable
from tac_agents.common.lifetime import LONGEST_STEP_SECONDS, TICK_SECONDS, Note, Stop, Timeouts
from tac_agents.common.log_lines import log_line
from tac_agents.process.driver import CoreDriver
from tac_agents.process.node_config import check_id, read_node_config
from tac_agents.process.service_session import ServiceSession
from tac_agents.process.staying import GracefulStop, take_part
from tac_agents.process.workers.pipe import Joined, Leave, RunOver, SidecarConfig
from tac_agents.process.workers.run_pipe import RunPipe
from tac_agents.protocol.core import AgentCore
from tac_agents.protocol.jobs import FromWorker, JobSchedule
from tac_agents.protocol.world.lease import follow_world
from tac_agents.wire.messages.base import Message
from tac_agents.wire.messages.session import Join, Refusal, Welcome
from tac_agents.wire.transport.addresses import own_ip_towards
from tac_agents.wire.transport.keys import read_key
from tac_agents.wire.transport.sockets import Network


class AgentSidecar(CoreDriver):
    def __init__(
        self, network: Network, config: SidecarConfig, pipe: RunPipe, stop: GracefulStop, note: Note
    ) -> None:
        check_id(config.id)
        node = read_node_config(config.world, config.advertise, config.patience)
        self._schedule = JobSchedule(config.job_timeout, config.supervised, LONGEST_STEP_SECONDS)
        super().__init__(
            network,
            node,
            stop,
            note,
            config.id,
            config.policy,
            config.other_policies,
            self._schedule,
        )
        self._host = node.advertise.host
        self._pipe = pipe
        self._loop = psutil.Process(os.getppid())
        self._leaving = ""
        self._looked_at = 0.0
        self.worker_pipe, self.is_frozen = pipe, self._loop_is_suspended
        self.state_folder = Path(config.state) if config.state else None
        self.kind = config.kind
        stop.must_wait = self._finishes_jobs
        pipe.begin_run()

    def request(self) -> Join:
        host = self._host
        if not host and self.world.address is not None:
            with suppress(OSError):
                host = own_ip_towards(self.world.address)
        return replace(super().request(), host=host or socket.gethostname())

    def take_seat(self, welcome: Welcome) -> None:
        self._pipe.service = welcome.service
        super().take_seat(welcome)
        if self.welcome is None or self.welcome.node != welcome.node:
            self._pipe.send(Joined(welcome.node))

    def set_timeouts(self, timeouts: Timeouts) -> None:
        """However slow the link, it must hear the world within each deadline to go on working."""
        super().set_timeouts(timeouts)
        self.keepalive.ping_seconds = min(self.keepalive.ping_seconds, timeouts.deadline / 2)

    def from_world(self, message: Message) -> None:
        self._follow_world(message)
        super().from_world(message)

    def _take_control(self, message: Message, size: int) -> None:
        self._follow_world(message)
        super()._take_control(message, size)

    def _take_refusal(self, refusal: Refusal) -> None:
        super()._take_refusal(refusal)
        if self._pipe.service is None:  # A spare has had no ID yet, but is in the service too.
            self._pipe.send(Joined(-1, in_service=True))

    def _follow_world(self, message: Message) -> None:
        if self.welcome is not None:
            deadline = self.welcome.briefing.deadline_seconds
            follow_world(self._schedule, message, monotonic(), deadline)

    def take_world_frame(self, frame: bytes) -> None:
        super().take_world_frame(frame)
        if self._schedule.busy:
            self._pump_until = 0.0  # From now on the pipe must be watched too.
        self._exchange_with_loop()

    def pump(self) -> None:
        if not self._schedule.busy:
            super().pump()
            return
        wake_at, seconds = self._schedule.wake_at(monotonic()), TICK_SECONDS
        if wake_at is not None:
            seconds = min(max(wake_at - monotonic(), 0), seconds)
        ends: Any = [(self.world.socket, zmq.POLLIN), (self._pipe.channel.socket, zmq.POLLIN)]
        with self.world.lock:
            zmq.zmq_poll(ends, math.ceil(seconds * 1_000))

    def tick(self, now: float) -> None:
        if now - self._looked_at >= TICK_SECONDS:
            self._looked_at = now
            self._follow_loop()
        self._exchange_with_loop()
        super().tick(now)
        self._pass_jobs_on()

    def announce_leaving(self, reason: str, fatal: bool = False) -> None:
        if self._core is not None and self._schedule.busy:
            self._schedule.leave()
            self._core.tick(monotonic())
            self._send_outbox(self._core)
        super().announce_leaving(self._leaving or reason, fatal)

    def _finishes_jobs(self) -> bool:
        """After a SIGTERM, a service's agent works on until the service dismisses it."""
        if self._pipe.service is None:
            return False
        self.is_leaving = True
        plays = self.seated and self._core is not None and self._core.round > 0
        is_dismissed = self.finish is not None and self.finish.leave
        return not is_dismissed and (plays or self._schedule.running is not None)

    def _follow_loop(self) -> None:
        while self._loop_is_suspended() and not self._stop:
            self.clock.advance()
            self.keepalive.iterations += 1  # So that it stays silent.
            if self._pipe.channel.has_data(TICK_SECONDS):
                self._exchange_with_loop()

    def _loop_is_suspended(self) -> bool:
        """The agent is as alive as its user's process, even where that has left the pipe open."""
        if os.getppid() != self._loop.pid:
            self._leave("died")
        with suppress(psutil.Error):
            return self._loop.status() == psutil.STATUS_STOPPED
        return False

    def _exchange_with_loop(self) -> None:
        if self.finish:
            self._schedule.advance(monotonic())
        elif self._stop:
            self._schedule.pause()
        for message in self._pipe.receive():
            if type(message) is Leave:
                self._leave(message.reason)
            elif isinstance(message, FromWorker) and isinstance(self._core, AgentCore):
                self._core.from_worker(message, monotonic())
                self._send_outbox(self._core)
            elif isinstance(message, FromWorker):
                self._schedule.from_worker(message, monotonic())
        if self._pipe.channel.hung_up:
            self._leave("died")
        self._pass_jobs_on()

    def _pass_jobs_on(self) -> None:
        for message in self._schedule.to_worker:
            self._pipe.send(message)
        self._schedule.to_worker.clear()

    def _leave(self, reason: str) -> None:
        self._leaving = self._leaving or reason
        self._stop.signal = signal.SIGTERM


def main() -> None:
    """The one argument is a `SidecarConfig`, as JSON."""
    channel = parent_channel()
    assert channel is not None
    pipe, request = RunPipe(channel), Stop()
    config = msgspec.json.decode(sys.argv[1], type=SidecarConfig)
    signal.signal(signal.SIGTERM, lambda number, frame: setattr(request, "signal", number))
    stop = GracefulStop(request, config.patience)

    def note(text: str) -> None:
        if not config.quiet or text.startswith("warning: "):
            with suppress(OSError):
                os.write(2, f"{log_line(printable(text))}\n".encode(errors="replace"))

    try:
        key = read_key(Path(config.key)) if config.key else None
        finish = take_part(
            lambda: Network(key, config.insecure),
            lambda network: AgentSidecar(network, config, pipe, stop, note),
            ServiceSession(),
            stop,
            note,
        )
        pipe.send(RunOver(finish.status, finish.reason))
    except TacError as error:
        pipe.send(
            RunOver("refused" if isinstance(error, InputError) else "broken", printable(str(error)))
        )
