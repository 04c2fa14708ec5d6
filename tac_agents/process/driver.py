"""Drives a pure core over sockets: an agent's, or the coordinator's."""

from collections.abc import Callable, Collection
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING

import zmq

from tac_agents.common.errors import RunError, TacError, describe_exception
from tac_agents.common.lifetime import TICK_SECONDS, Note, Stop, Timeouts
from tac_agents.policies.registry import PolicyType
from tac_agents.process.node import Node, NodeConfig
from tac_agents.process.timers.machine_clock import seconds
from tac_agents.protocol.build import build_coordinator, permitted_agent, permitted_finder
from tac_agents.protocol.coordinator import Coordinator
from tac_agents.protocol.core import AgentCore
from tac_agents.protocol.jobs import JobSchedule
from tac_agents.protocol.sharing.broadcasts import BroadcastSharing
from tac_agents.protocol.world.clock import WorldClock
from tac_agents.wire.filters import party_of
from tac_agents.wire.frames import MalformedError
from tac_agents.wire.messages.base import COORDINATOR, COUNTER, REVISION, WORLD, Message
from tac_agents.wire.messages.session import Finish, Join, PreviousSeat, Welcome
from tac_agents.wire.messages.telemetry import MeterReport
from tac_agents.wire.messages.timers import Start
from tac_agents.wire.transport.sockets import Network

if TYPE_CHECKING:
    from tac_agents.process.timers.life import TimedLife
    from tac_agents.process.workers.run_pipe import RunPipe

LAST_REPORTS_SECONDS = 1.0


class CoreDriver(Node):
    """`agent` is the ID to ask for, or `COORDINATOR`. The policies permit a user's own code."""

    def __init__(
        self,
        network: Network,
        config: NodeConfig,
        stop: Stop,
        note: Note,
        agent: int | None = None,
        policy: str | None = None,
        other_policies: Collection[str] = (),
        jobs: JobSchedule | None = None,
    ) -> None:
        super().__init__(network, config, stop, note, party_of(agent or 0))
        self.kind = ""
        """The kind of place to ask for, if any."""
        self._agent = agent
        self._policy = policy
        self._jobs = jobs
        self._other_policies = other_policies
        self._core: AgentCore | Coordinator | None = None
        self._owes_answer = False
        self._metered_at = self._pump_until = 0.0
        self._metered_for: int | None = None  # The serial of the counter that has the last meter.
        self._final_report_by: float | None = None
        self._done = False
        self._start: tuple[Start, float] | None = None
        self._timed: TimedLife | None = None
        self.state_folder: Path | None = None
        self.worker_pipe: RunPipe | None = None
        self.is_frozen: Callable[[], bool] = bool
        """These three are for a run under the agents' clock. See `TimedAgentConfig`."""

    def run(self) -> Finish:
        try:
            return self._take_part()
        except TacError:
            raise
        except Exception as error:
            name = self.welcome.briefing.policy if self.welcome else self._policy
            failure = RunError(f"the policy {name} failed: {describe_exception(error)}")
            self.announce_leaving(str(failure), fatal=True)
            raise failure from error
        finally:
            if self._timed is not None:
                self._timed.close()

    def _take_part(self) -> Finish:
        """Under the agents' clock, this class only joins the run, and a `TimedLife` plays it."""
        resumes = self.state_folder is not None and not self.service_session.in_service
        if resumes and (finish := self._timed_life().resume()):
            return finish
        finish = super().run()
        if self._start is None or self.welcome is None:
            return finish
        return self._timed_life().begin(self.welcome, *self._start)

    def _timed_life(self) -> "TimedLife":
        from tac_agents.process.timers.life import TimedAgentConfig, TimedLife

        def finder(welcome: Welcome) -> Callable[[str], PolicyType]:
            return permitted_finder(welcome.author, welcome.briefing, own, others)

        own, others = self._policy, self._other_policies
        if self._timed is None:
            code, jobs = (own or "", *others), (self.worker_pipe, self._jobs, self.is_frozen)
            equipment = TimedAgentConfig(self._agent, self.state_folder, finder, code, *jobs)
            self._timed = TimedLife(self, equipment, self._stop, self.note)
        return self._timed

    @property
    def _awaits_start(self) -> bool:
        return self.welcome is not None and self.welcome.briefing.clock == "agents"

    def drain_peers(self) -> None:
        if not self._awaits_start:  # What peers say before the start waits in the socket.
            super().drain_peers()

    def request(self) -> Join:
        welcome, clock, previous = self.welcome, self._world_clock(), None
        if welcome is not None:
            memory = clock.recent_actions() if clock else None
            previous = PreviousSeat(welcome.run, welcome.author, memory)
        if self._agent == COORDINATOR:
            return Join("coordinator", self.token, None, previous, revision=REVISION)
        wanted = self._agent
        if wanted is None and not self.kind:  # A kind's IDs can change from run to run.
            wanted = self.service_session.node
        agent = welcome.node if welcome else wanted
        return Join("agent", self.token, agent, previous, revision=REVISION, kind=self.kind)

    def take_seat(self, welcome: Welcome) -> None:
        self._done, self._final_report_by, self._owes_answer = False, None, False
        if self._starts_afresh(welcome):
            briefing = welcome.briefing
            if welcome.node == COORDINATOR:
                self._core = build_coordinator(briefing)
            else:
                self._core = permitted_agent(
                    welcome.author,
                    briefing,
                    self._policy,
                    self._other_policies,
                    self._jobs,
                    self.network.keyring,
                )
        if welcome.briefing.clock == "agents":
            self._timed_life().prepare(welcome)
        self.set_timeouts(self.timeouts)
        core = self._core
        if (
            isinstance(core, AgentCore)
            and isinstance(core.sharing, BroadcastSharing)
            and welcome.talks
        ):
            self.peers.fit(self.peers.size._replace(keys=core.policy.evidence_keys))

    def _starts_afresh(self, welcome: Welcome) -> bool:
        """A resumed world may brief a newcomer again, to give it the journal's trials."""
        if self.welcome is None or self._core is None or self.welcome.author != welcome.author:
            return True
        return not self._core.round and self.welcome.briefing != welcome.briefing

    def set_timeouts(self, timeouts: Timeouts) -> None:
        super().set_timeouts(timeouts)
        if clock := self._world_clock():
            clock.wait_seconds = timeouts.wait_seconds

    def pump(self) -> None:
        """While rounds are played, block on the one socket that matters: polling costs more."""
        core, subscriber = self._core, self.peers.subscriber
        if self._awaits_start:
            self.world.poll(self.peers.publisher)
            return
        if not (self.seated and core and core.round and subscriber and self.welcome) or self.finish:
            super().pump()
            return
        world, last_round = self.world, self.welcome.briefing.problem.rounds
        self._pump_until = monotonic() + TICK_SECONDS
        try:
            while self.seated and self.finish is None and monotonic() < self._pump_until:
                if not core.needs_peers:
                    self.take_world_frame(world.receive())
                elif self._owes_answer and core.round <= last_round:
                    self.take_peer_frame(subscriber.recv())
                else:
                    for ready in world.poll(subscriber):
                        if ready is subscriber:
                            self.take_peer_frame(subscriber.recv())
                        else:
                            self.take_world_frame(world.receive())
        except zmq.Again:
            return

    def from_world(self, message: Message) -> None:
        assert self._core is not None
        if type(message) is Start and self._awaits_start:
            self._start, self.finish = (message, seconds()), Finish("complete", leave=True)
            return
        self._core.from_world(message, monotonic())
        self._owes_answer = True
        self._send_outbox(self._core)

    def from_peer(self, sender: int, message: Message, size: int) -> None:
        if self._core is None:
            raise MalformedError("a message before the briefing")
        self._core.from_peer(sender, message, monotonic())
        if self._core.outbox:
            self._send_outbox(self._core)

    def tick(self, now: float) -> None:
        core = self._core
        if core is None or self.welcome is None or self._start is not None:
            return
        if self.finish is None:
            core.tick(monotonic())
            self._send_outbox(core)
        elif not self._done and self._has_heard_all(core, self.finish, now):
            self.world.send(core.final_report())
            self._done, self._metered_for = True, None
        counter, watching = self.peers.listeners.get(COUNTER), self.peers.roster.watching
        playing = not (self._done or self._awaits_start)
        due = playing and now - self._metered_at >= self.timeouts.report_seconds(watching)
        if counter is not None and (due or (self._done and counter != self._metered_for)):
            beliefs = (core.thresholds(), core.chances()) if watching else ((), ())
            reading, edges = self.network.meter.reading(), self.peers.edges() if watching else {}
            jobs = self._jobs.meter.take() if self._jobs else ()
            report = MeterReport(
                self.welcome.author,
                reading,
                self._done,
                *beliefs,
                edges,
                jobs,
                members=core.members(),
            )
            self.peers.send(COUNTER, report)
            self._metered_at, self._metered_for = now, counter

    def _world_clock(self) -> WorldClock | None:
        clock = self._core.clock if isinstance(self._core, AgentCore) else None
        return clock if isinstance(clock, WorldClock) else None

    def _has_heard_all(self, core: AgentCore | Coordinator, finish: Finish, now: float) -> bool:
        """The world's `Finish` can overtake the last reports to the coordinator."""
        assert self.welcome is not None
        if isinstance(core, AgentCore) or finish.status != "complete":
            return True
        wait = max(LAST_REPORTS_SECONDS, 10 * self.timeouts.round_trip)
        self._final_report_by = self._final_report_by or now + wait
        return core.round > self.welcome.briefing.problem.rounds or now >= self._final_report_by

    def _send_outbox(self, core: AgentCore | Coordinator) -> None:
        for receiver, message in core.outbox:
            if receiver != WORLD:
                self.peers.send(receiver, message)
            elif self.seated:  # Otherwise the world asks again once this agent is back.
                self.world.send(message)
                self.spoke, self._owes_answer = True, False
        core.outbox.clear()
