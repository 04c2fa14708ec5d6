"""The world's ROUTER: it seats processes, keeps their roster, and passes on their actions."""

from contextlib import suppress
from typing import Literal, NamedTuple

import zmq
from msgspec.structs import replace

from tac_agents.common.lifetime import Note, ProcessClock, threads_per_core
from tac_agents.process.node import version_mismatch
from tac_agents.wire import topics
from tac_agents.wire.decoding import WrongVersionError, kind_of
from tac_agents.wire.filters import MessageFilter, size_of
from tac_agents.wire.frames import MalformedError, encode
from tac_agents.wire.messages.base import COORDINATOR, COUNTER, VERSION, Message, Outbox
from tac_agents.wire.messages.briefing import Briefing
from tac_agents.wire.messages.session import (
    Alive,
    Done,
    Finish,
    Join,
    Refusal,
    Roster,
    ServiceRun,
    Status,
)
from tac_agents.wire.messages.telemetry import Tally
from tac_agents.wire.messages.timers import Records
from tac_agents.wire.transport.buffer_guard import SocketIntake
from tac_agents.wire.transport.sockets import (
    NO_WAIT,
    QUEUE_MESSAGES,
    DroppedFrames,
    receive_whole,
    send_frame,
)
from tac_world.hosting.connections.admission import Admission
from tac_world.hosting.connections.listeners import Listeners
from tac_world.hosting.connections.liveness import Liveness
from tac_world.hosting.connections.seats import Seat, Seating, welcome_to
from tac_world.results.accounting.ledger import Ledger

_JOIN_KIND = 0
_MORE = int(zmq.SNDMORE)

Cause = Literal["left", "silent", "stuck", "failed"]


class Departure(NamedTuple):
    cause: Cause
    detail: str


class ConnectionHub:
    def __init__(
        self,
        listeners: Listeners,
        ledger: Ledger,
        run: str,
        note: Note,
        service: ServiceRun | None = None,
    ) -> None:
        self.network = network = listeners.network
        self.router = listeners.router
        self.clock = ProcessClock()
        network.warn_through(note)
        self._ledger = ledger
        self._relay = listeners.relay
        self._welcome = replace(
            welcome_to(ledger.spec, run, listeners.relay_ports), service=service
        )
        size = size_of(self._welcome, len(ledger.authors))
        self.seating = Seating(ledger, run, size, keyed=listeners.members is not None)
        members = listeners.members
        self._admission = Admission(members, network, ledger, run) if members else None
        self._encode = self._admission.encode if self._admission else encode
        self.liveness = Liveness(self.seating, ledger.spec.options)
        self._strangers = MessageFilter(("stranger",), ("world",), size)
        self.refused = DroppedFrames(network, "a process with no seat")
        network.buffer_guard.intakes["world"] = SocketIntake(
            lambda: network.meter.wire_bytes("to_world") + self.refused.wire_bytes,
            lambda: self._strangers.largest,
            listeners.address,
        )
        self.roster = Roster(0, ())
        self.changed_at = 0.0
        """When someone last came, went or linked up."""
        self.begun = False
        self.arrivals: dict[int, float] = {}
        """Nodes that have been seated, and when. The world removes those it has let in."""
        self.departures: dict[int, Departure] = {}
        """Nodes that have gone. Their places stay empty until the world has taken note."""
        self.final_reports: dict[int, Done] = {}
        self.tally: Tally | None = None
        self._former_routes: dict[int, bytes] = {}
        self._sent = network.meter.flows["from_world"]
        self._received = network.meter.flows["to_world"]

    def receive(self, flags: int = 0) -> tuple[int, Message] | None:
        """Take one message, waiting up to a tick. Gives it back if it is for the round barrier."""
        router = self.router
        route = router.recv(flags)
        seat = self.seating.by_route.get(route)
        frame = b""
        try:
            received = receive_whole(router, self.refused)
            frame = received.bytes
            if self._admission and not self._admission.screen(received, seat):
                return None
            message = (self._strangers if seat is None else seat.message_filter).admit(frame)
        except MalformedError as error:
            self._reject(route, seat, frame, error)
            return None
        self._received[message.traffic].sizes[len(frame)] += 1
        if seat is not None:
            seat.heard_at = self.clock.now
            if message.traffic == "clock" or type(message) is Records:
                return seat.node, message
        if type(message) is Join:
            self._take_join(route, message, received)
        else:
            self._take(route, seat, message)
        return None

    def wait(self, seconds: float) -> None:
        """Serve joining and liveness while no answer is owed at the barrier."""
        if self.router.poll(max(round(seconds * 1_000), 0)):
            self.clock.advance()
            with suppress(zmq.Again):
                for _ in range(QUEUE_MESSAGES):
                    self.receive(NO_WAIT)
        self.clock.advance()
        self.check_connections()

    def check_connections(self) -> None:
        """Once a tick, after the socket has been read."""
        self.network.check_connections()
        self._follow_keys()
        if self.liveness.note_load(threads_per_core(), self.clock.now):
            self.announce_timeouts()

    def brief(self, briefing: Briefing) -> None:
        """Those who are seated from now on get this briefing."""
        self._welcome = replace(self._welcome, briefing=briefing)

    def send(self, node: int, message: Message) -> None:
        self.deliver([(node, message)])

    def deliver(self, outbox: Outbox) -> None:
        seats, router, sent = self.seating.seats, self.router, self._sent
        for node, message in outbox:
            if (seat := seats.get(node)) is not None:
                frame = self._encode(message)  # As in `_send_to`, but every round passes here.
                send_frame(router, seat.route, _MORE)
                send_frame(router, frame)
                sent[message.traffic].sizes[len(frame)] += 1
        outbox.clear()

    def dismiss(self, finish: Finish) -> None:
        """Tell everyone to exit, those who have dropped out and those still waiting included."""
        seating = self.seating
        gone = [route for node, route in self._former_routes.items() if node not in seating.seats]
        for route in (*seating.by_route, *gone):
            self._send_to(route, finish)
        if self._welcome.service is not None:
            return  # Those who wait ask the next run.
        for _, route in seating.applicants.values():
            self._send_to(route, seating.full() if finish.status == "complete" else finish)

    def drop(self, node: int) -> None:
        """Take a place back. Its holder, if alive, hears of that when it next speaks."""
        if (seat := self.seating.vacate(node)) is not None:
            self._former_routes[node] = seat.route
        self.arrivals.pop(node, None)
        self.changed_at = self.clock.now

    def drop_silent(self, node: int) -> None:
        self.drop(node)
        span = self.liveness.span(self.seating.timeouts.silence_seconds)
        self.departures[node] = Departure("silent", f"was silent for {span}")

    def announce_timeouts(self) -> None:
        alive = self.liveness.alive()
        self.deliver([(seat.node, alive) for seat in self.liveness.probed()])

    def seat(self, node: int, join: Join, route: bytes, afresh: bool = False) -> None:
        seat = self.seating.seat(node, join, route, self.clock.now, afresh)
        self.arrivals[node] = self.changed_at = self.clock.now
        self.final_reports.pop(node, None)
        self._send_to(
            route, replace(self._welcome, node=node, author=seat.author, serial=seat.serial)
        )
        if self._welcome.relay_ports is not None:
            for topic in topics.subscriptions(node, seat.serial, self._welcome):
                self.network.meter.add_subscription(topic)

    def publish_roster(self) -> None:
        contacts = self.seating.contacts()
        if contacts != self.roster.contacts:
            counter = self.seating.seats.get(COUNTER)
            watching = counter is not None and counter.request.watching
            lives = len(self._ledger.authors)
            self.roster = Roster(self.roster.number + 1, contacts, watching, lives)
            if self._relay is not None:
                self._relay.fit(size_of(self._welcome, lives))
            self.deliver([(contact.node, self.roster) for contact in contacts])

    def is_linked(self) -> bool:
        """Whether everyone has the latest roster, and every subscription in it is confirmed."""
        return all(
            seat.status
            and seat.status.roster == self.roster.number
            and not seat.status.unsubscribed
            for seat in self.seating.seats.values()
        ) and (self.roster.contacts == self.seating.contacts())

    def _take(self, route: bytes, seat: Seat | None, message: Message) -> None:
        if seat is None:
            self._send_to(route, Alive(known=False))
        elif type(message) is Status:
            self._take_status(seat, message, self.clock.now)
        elif type(message) is Done and message.error:
            self.seating.vacate(seat.node)
            self.arrivals.pop(seat.node, None)
            # With member keys, no agent can end the run for the others.
            agents = [node for node in self.seating.seats if node < COORDINATOR]
            is_spared = self._admission and self.begun and seat.node < COORDINATOR and agents
            cause: Cause = "left" if message.leaving or is_spared else "failed"
            self.departures[seat.node] = Departure(cause, message.error)
        elif type(message) is Done:
            self.final_reports[seat.node] = message
        elif type(message) is Tally:
            self.tally = message

    def _take_status(self, seat: Seat, status: Status, now: float) -> None:
        if (stuck := self.liveness.note_work(seat, status.busy_milliseconds, now)) is not None:
            self.drop(seat.node)
            self.departures[seat.node] = Departure("stuck", stuck)
            return
        before, seat.status = seat.status, replace(status, busy_milliseconds=None)
        if before is None:
            self.liveness.note_greeting(now - self.arrivals.get(seat.node, now))
        if status != before:
            self.changed_at = now
        if seat.status == before or (before is None and status.probe is not None):
            self._send_to(seat.route, self.liveness.alive())

    def _take_join(self, route: bytes, join: Join, frame: zmq.Frame) -> None:
        if self._admission is not None:
            if isinstance(admitted := self._admission.admit(frame, join), Refusal):
                self._refuse(route, admitted)
                return
            join = admitted
            self._follow_keys()
        self._make_room(join)
        place = self.seating.choose(join, route, self.clock.now)
        if isinstance(place, Refusal):
            self._refuse(route, place)
            return
        holder = None if place is None else self.seating.seats.get(place)
        if holder is not None and holder.request.token != join.token:
            self.drop_silent(holder.node)
        if place is None or place in self.departures:
            self._send_to(route, Alive(known=False))
        else:
            self.seat(place, join, route)

    def _follow_keys(self) -> None:
        """Each roster carries the keys. By it the removed learn of their removal too."""
        if self._admission is None or (changed := self._admission.take_changes()) is None:
            return
        self.deliver([(node, self.roster) for node in self.seating.seats])
        for node in changed & self.seating.seats.keys():
            self.drop(node)
            self.departures[node] = Departure("left", "was shut out")

    def _make_room(self, join: Join) -> None:
        """Before the start, an agent that would take any ID gives way to one that wants its own."""
        if self.begun or join.role != "agent" or join.agent is None:
            return
        holder, free = self.seating.seats.get(join.agent), self.seating.free_ids()
        if holder and free and holder.request.agent is None and holder.request.token != join.token:
            self.drop(holder.node)
            self.seat(free[0], holder.request, holder.route)

    def _refuse(self, route: bytes, refusal: Refusal) -> None:
        refusal = replace(refusal, for_now=refusal.for_now and self._welcome.service is not None)
        self._send_to(route, refusal)
        if not refusal.for_now:  # A service's spare agent asks again and again.
            self.network.warnings.add(f"refused a process: {refusal.reason}")

    def _reject(self, route: bytes, seat: Seat | None, frame: bytes, error: MalformedError) -> None:
        """A joiner is told too, since nothing else would answer it."""
        self.refused.add(frame, error, topics.describe_node(seat.node) if seat else "")
        if isinstance(error, WrongVersionError) and error.kind == _JOIN_KIND:
            self._refuse(route, Refusal(version_mismatch(VERSION, error.version)))
        elif seat is None:
            with suppress(MalformedError):
                if kind_of(frame) is Join:
                    self._send_to(route, Refusal(f"its request is malformed ({str(error)[:500]})."))

    def _send_to(self, route: bytes, message: Message) -> None:
        frame = self._encode(message)
        send_frame(self.router, route, _MORE)
        send_frame(self.router, frame)
        self._sent[message.traffic].sizes[len(frame)] += 1
