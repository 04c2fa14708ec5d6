"""What agents, the coordinator and the counter share: joining a world and staying with it.

A node asks to join until the world welcomes it. It then links up with the roster, and reports who
has yet to subscribe, so that no round starts before every link is up. When the world falls silent
the node dials again and asks for its old place, which is also how it finds a resumed world.
"""

import secrets
from abc import ABC, abstractmethod
from dataclasses import dataclass

from tac_agents.common.errors import InputError, RunError, TacError
from tac_agents.common.lifetime import (
    LESS_MEMORY,
    PATIENCE_SECONDS,
    Note,
    ProcessClock,
    Stop,
    Timeouts,
)
from tac_agents.common.limits import DEADLINE_SECONDS
from tac_agents.process.keepalive import KeepaliveThread
from tac_agents.process.reconnecting import Reconnector
from tac_agents.process.service_session import ServiceSession
from tac_agents.wire.decoding import WrongVersionError, tag_of
from tac_agents.wire.filters import Party, size_of
from tac_agents.wire.frames import MalformedError
from tac_agents.wire.messages.base import KINDS_PER_VERSION, VERSION, Message
from tac_agents.wire.messages.session import (
    Alive,
    Done,
    Finish,
    Join,
    Refusal,
    Roster,
    Status,
    Welcome,
)
from tac_agents.wire.topics import describe_node
from tac_agents.wire.transport.addresses import Address
from tac_agents.wire.transport.peer_links import PeerLinks
from tac_agents.wire.transport.sockets import Network, waiting_frames
from tac_agents.wire.transport.world_link import WorldLink

REDIAL_SECONDS = 3.0
ASK_AGAIN_SECONDS = 0.25
SPARE_SECONDS = 1.0
"""How often a process asks again for a place that a service does not have yet."""
_REFUSAL_KIND = tag_of(Refusal) % KINDS_PER_VERSION


@dataclass(frozen=True)
class NodeConfig:
    """Where a node finds its world, where it is found, and how long it waits."""

    world: Address
    advertise: Address
    patience: float = PATIENCE_SECONDS


class Node(ABC):
    def __init__(
        self, network: Network, config: NodeConfig, stop: Stop, note: Note, party: Party
    ) -> None:
        self.network = network
        network.warn_through(note)
        self.world = WorldLink(network, config.world, party)
        self.peers = PeerLinks(network, config.advertise)
        self.clock = ProcessClock()
        self.note = note
        self.token = secrets.token_hex(8)
        self.welcome: Welcome | None = None
        self.seated = False
        self.finish: Finish | None = None
        self.heard = self.spoke = False
        """Whether the world was heard, or spoken to, since the last look at the deadlines."""
        self.timeouts = Timeouts(DEADLINE_SECONDS)
        self.extra_patience = 0.0
        """For a world that is heard only now and then."""
        self.service_session = ServiceSession()
        self.is_leaving = False
        """Whether this agent asks a service to go on without it."""
        self._refusal = ""
        self._reconnector = Reconnector(network, self.world, config.patience, note)
        self.keepalive = KeepaliveThread(self.world)
        self._patience = config.patience
        self._stop = stop
        self._heard_at = self._spoke_at = self._asked_at = 0.0
        self._ask_at: float | None = None
        self._probe = 0

    def run(self) -> Finish:
        """Take part until the world ends the run, or this process is told to stop."""
        try:
            self._dial()
            with self.keepalive.running():
                while not (self.finish and self.finish.leave):
                    if self._stop:
                        self.announce_leaving("was stopped")
                        return Finish("interrupted")
                    self.pump()
                    self._housekeeping(self.clock.advance())
        except MemoryError:
            failure = RunError(f"it ran out of memory. {LESS_MEMORY}")
            self.announce_leaving(str(failure), fatal=True)
            raise failure from None
        except TacError as error:
            self.announce_leaving(str(error), fatal=isinstance(error, RunError))
            raise
        return self.finish

    @abstractmethod
    def request(self) -> Join: ...

    @abstractmethod
    def take_seat(self, welcome: Welcome) -> None:
        """Called at each joining, while `self.welcome` is still the previous one."""

    @abstractmethod
    def from_world(self, message: Message) -> None: ...

    @abstractmethod
    def from_peer(self, sender: int, message: Message, size: int) -> None: ...

    @abstractmethod
    def tick(self, now: float) -> None: ...

    def set_timeouts(self, timeouts: Timeouts) -> None:
        self.timeouts = timeouts
        self.keepalive.ping_seconds = min(timeouts.ping_seconds, self._patience / 4)

    def pump(self) -> None:
        """Wait up to one tick for a frame on any socket."""
        self.world.poll(self.peers.subscriber, self.peers.publisher)

    def take_world_frame(self, frame: bytes) -> None:
        try:
            message = self.world.unpack(frame)
            self.heard = True
            if message.traffic == "control":
                self._take_control(message, len(frame))
            elif self.seated:
                self.from_world(message)
        except MalformedError as error:
            if isinstance(error, WrongVersionError) and error.kind == _REFUSAL_KIND:
                raise InputError(version_mismatch(error.version, VERSION)) from None
            self.world.refused.add(frame, error)

    def take_peer_frame(self, frame: bytes) -> None:
        try:
            self.from_peer(*self.peers.unpack(frame), len(frame))
        except MalformedError as error:
            self.peers.refused.add(frame, error)

    def drain_peers(self) -> None:
        for frame in waiting_frames(self.peers.subscriber) if self.peers.subscriber else ():
            self.take_peer_frame(frame)

    def _take_control(self, message: Message, size: int) -> None:
        if type(message) is Welcome:
            assert self.world.address is not None
            self.drain_peers()
            self.world.answered()
            self.world.fit(size_of(message), size)
            # A new link takes two round trips or more. The world soon tells what it has measured.
            now = self.clock.now
            round_trip = min(self._reconnector.connected_seconds(now) / 2, now - self._asked_at)
            self.set_timeouts(Timeouts(message.briefing.deadline_seconds, round_trip))
            self.network.expect(round_trip)
            self._reconnector.forget()
            self.peers.open(message, self.world.address)
            self.keepalive.status, self._probe = None, 0
            self._report_status(now)
            self.take_seat(message)
            if self.welcome or self.service_session.node != message.node:
                again = " again" if self.welcome else ""
                self.note(f"joined{again} as {describe_node(message.node)}")
            self.service_session.in_service = message.service is not None
            self.service_session.node = message.node
            self.welcome, self.seated, self.finish = message, True, None
            self._ask_at = None
        elif type(message) is Roster:
            self.drain_peers()  # Hanging up on a peer would discard its unread frames.
            self.peers.follow(message)
            if self.welcome is not None:
                authors = size_of(self.welcome, message.lives).authors
                if authors != self.peers.size.authors:
                    self.peers.fit(self.peers.size._replace(authors=authors))
        elif type(message) is Alive:
            self._take_alive(message, self.clock.now)
        elif type(message) is Finish:
            if message.last_round is None:  # Otherwise it is for an agent's timer, and comes again.
                self.finish = message
        elif type(message) is Refusal:
            self._take_refusal(message)
        else:
            raise MalformedError(f"the world sends no {type(message).__name__}")

    def _take_refusal(self, refusal: Refusal) -> None:
        self.seated, self.keepalive.status = False, None
        if self.welcome is not None and self.welcome.service is not None:
            self.finish = Finish("interrupted", leave=True)  # It joins anew, with no past.
            return
        if not refusal.for_now:
            raise InputError(f"the world at {self.world.given} refused: {refusal.reason}")
        self.service_session.in_service, self._ask_at = True, self.clock.now + SPARE_SECONDS
        if self.service_session.node is not None:
            self.service_session.node = None
            self._ask_at = self.clock.now  # Another place may be free.
        elif refusal.reason != self._refusal:
            self._refusal = refusal.reason
            self.note(f"waiting for a place in the service: {refusal.reason}")

    def _take_alive(self, alive: Alive, now: float) -> None:
        if alive.known and self.seated:
            timeouts = Timeouts(self.timeouts.deadline, alive.round_trip_microseconds / 1e6)
            if timeouts != self.timeouts:
                self.set_timeouts(timeouts)
            if alive.probe != self._probe:
                self._probe = alive.probe
                self._report_status(now)
        elif not alive.known and self._ask_at is None:
            pause = min(max(ASK_AGAIN_SECONDS, 2 * (now - self._asked_at)), REDIAL_SECONDS)
            self._ask_at = now + (0 if self.seated else pause)
            self.seated, self.keepalive.status = False, None

    def _housekeeping(self, now: float) -> None:
        self.world.watch()
        for frame in self.world.waiting_frames():
            self.take_world_frame(frame)
        self.drain_peers()
        self.peers.read_subscriptions()
        self.network.check_connections()
        self.tick(now)
        self.keepalive.iterations += 1
        if self.heard:
            self._heard_at, self.heard = now, False
        if self.spoke:
            self._spoke_at, self.spoke = now, False
        if self.finish is not None:
            # Nothing is sent after the final meter. If the world dies now, the run is over anyway.
            if now - self._heard_at > 2 * self.timeouts.wait_seconds + 1:
                self.finish = Finish(self.finish.status, self.finish.reason, leave=True)
        elif self.seated and self.keeps_quiet(now, self._heard_at):
            self.keepalive.status = None
        elif self.seated and self._keeps_link(now):
            self._report_status(now)
        else:
            self._reconnect(now)

    def keeps_quiet(self, now: float, heard_at: float) -> bool:
        """Whether the link to the world is as it should be, although no pings are sent."""
        return False

    def _keeps_link(self, now: float) -> bool:
        """A silent world may only be slow, so it gets the deadline, unless its name has moved.

        However long the deadline is, half of the patience is left for seeking the world, unless
        the link needs that time.
        """
        silence, timeouts = now - self._heard_at, self.timeouts
        if silence <= REDIAL_SECONDS:
            return True
        share = min(max(self._patience / 2, 10 * timeouts.round_trip), self._patience)
        return silence <= min(timeouts.wait_seconds, share) and not self._reconnector.has_moved(now)

    def _report_status(self, now: float) -> None:
        """On a change, and as a ping. Pings that the world has yet to answer grow rarer."""
        peers, keepalive = self.peers, self.keepalive
        links = peers.address, peers.roster.number, peers.unsubscribed()
        status = Status(*links, self._probe, leaving=self.is_leaving)
        unanswered = min(self._spoke_at - self._heard_at, self.timeouts.silence_seconds / 2)
        due = now - self._spoke_at >= max(keepalive.ping_seconds, unanswered)
        if due or keepalive.has_pinged or status != keepalive.status:
            keepalive.status, keepalive.has_pinged, self._spoke_at = status, False, now
            self.world.send(status)

    def _reconnect(self, now: float) -> None:
        was_seated, self.seated = self.seated, False
        silence = now - self._heard_at - self.extra_patience
        if self.service_session.in_service:
            self._reconnector.wait_for_service(silence)
        else:
            self._reconnector.check_patience(silence, self.timeouts.round_trip)
        if was_seated or self._reconnector.is_due(now, self._heard_at):
            self._dial()
        elif self._ask_at is not None and now >= self._ask_at:
            self._ask(now)

    def _dial(self) -> None:
        self.keepalive.status = None
        self._reconnector.dial(self.clock.now)
        self._ask(self.clock.advance())

    def _ask(self, now: float) -> None:
        self._ask_at, self._asked_at = None, now
        self.world.send(self.request())

    def announce_leaving(self, reason: str, fatal: bool = False) -> None:
        self.world.send(Done(error=reason[:1_000], leaving=not fatal))


def version_mismatch(world: int, joiner: int) -> str:
    return (
        f"the world speaks protocol version {world}, and the process that joins it speaks version "
        f"{joiner}. Install the same release of tac on every machine."
    )
