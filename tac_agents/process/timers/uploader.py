"""Sends an agent's record files to the world, whenever that can be reached.

The agent does not ping the world, and never waits for it or for a name server. It joins again on
each new connection, and a batch of records that gets no answer shows that a connection is dead.
"""

from collections.abc import Callable
from contextlib import suppress

from tac_agents.common.errors import printable
from tac_agents.common.lifetime import Note
from tac_agents.process.timers.state import RunState
from tac_agents.wire.frames import MalformedError
from tac_agents.wire.messages.base import Message
from tac_agents.wire.messages.session import Alive, Finish, Join, Refusal, Roster, Status, Welcome
from tac_agents.wire.messages.timers import RECORDS_BYTES, Records
from tac_agents.wire.transport.peer_links import PeerLinks
from tac_agents.wire.transport.world_link import WorldLink

REDIAL_SECONDS = 10.0
"""While there is no connection. libzmq tries each second, but never looks a name up again."""
ASK_AGAIN_SECONDS = 1.0


class Uploader:
    def __init__(
        self,
        world: WorldLink,
        peers: PeerLinks,
        state: RunState,
        request: Callable[[], Join],
        note: Note,
        wait_seconds: float,
    ) -> None:
        self.seated = False
        self.refused = False
        """Whether the world that answers will not have this agent."""
        self.finish: Finish | None = None
        self.last_round: int | None = None
        """Set once a service has said that the run ends early, after this round."""
        self.heard_at = 0.0
        self._world = world
        self._peers = peers
        self._state = state
        self._request = request
        self._note = note
        self._wait_seconds = wait_seconds
        self._confirmed: dict[str, int] = {}
        self._wanted: dict[str, int] = {}  # The lengths that the files had at the latest `send`.
        self._answer_by: float | None = None
        self._dial_at = self._ask_at = 0.0
        self._was_away = False
        self._probe = 0

    @property
    def is_done(self) -> bool:
        """Whether the world has all that has been written."""
        return all(self._confirmed.get(name, 0) >= n for name, n in self._state.sizes.items())

    def send(self, now: float) -> None:
        self._wanted = self._state.sizes.copy()
        if self.seated and self._answer_by is None:
            self._send_next(now)

    def tick(self, now: float) -> None:
        world = self._world
        world.watch()
        for frame in world.waiting_frames():
            try:
                self._take(world.unpack(frame), now)
            except MalformedError as error:
                world.refused.add(frame, error)
        if self.finish is not None and self.finish.leave:
            return
        if world.broken or (self._answer_by is not None and now > self._answer_by):
            if self.seated and self.finish is None:
                self._was_away = True
                self._note("the world is away; the team plays on, and the records wait")
            self._wait_seconds *= 1 if world.broken else 1.5
            self.seated, self._answer_by, self._dial_at = False, None, now + ASK_AGAIN_SECONDS
            world.hang_up()
        elif not world.is_connected and now >= self._dial_at:
            self._dial_at = now + REDIAL_SECONDS
            world.look_up()
            world.dial()
        elif not world.is_connected and world.has_moved():
            world.dial()
        elif world.is_connected and not (self.seated or self._answer_by) and now >= self._ask_at:
            world.stop_keepalive()
            world.send(self._request())
            self._answer_by = now + self._wait_seconds

    def _take(self, message: Message, now: float) -> None:
        self.heard_at = now
        if type(message) is Records and message.name in self._state.sizes:
            self._confirmed[message.name] = message.offset
            if message.offset >= self._state.sizes[message.name]:
                self._state.discard(message.name)
            self._send_next(now)
        elif type(message) is Welcome:
            self._world.answered()
            self._world.send(Status(self._peers.address, 0))
            if self._was_away:
                self._note("the world is back")
            self.seated, self.refused, self._answer_by, self._was_away = True, False, None, False
            self.send(now)
        elif type(message) is Roster:
            self._peers.take_addresses(message)
        elif type(message) is Finish and message.last_round is not None:
            self.last_round = message.last_round
        elif type(message) is Finish:
            self.finish = message
        elif type(message) is Refusal:
            if not self.refused:
                self._note(printable(f"the world at {self._world.given} refused: {message.reason}"))
            self.seated, self.refused, self._answer_by = False, True, None
            self._ask_at = now + 6 * REDIAL_SECONDS
        elif type(message) is Alive and message.known:
            if message.probe != self._probe:  # Another process wants this agent's place.
                self._probe = message.probe
                self._world.send(Status(self._peers.address, 0))
        elif type(message) is Alive:
            self.seated, self._answer_by, self._ask_at = False, None, now + ASK_AGAIN_SECONDS

    def _send_next(self, now: float) -> None:
        """One message is under way at a time, so a long backlog fills no queue."""
        self._answer_by = None
        for name, length in self._wanted.items():
            if (offset := self._confirmed.get(name, 0)) < length and name in self._state.sizes:
                with suppress(OSError), (self._state.records / name).open("rb") as file:
                    file.seek(offset)
                    data = file.read(min(length - offset, RECORDS_BYTES))
                    self._world.send(Records(name, offset, data))
                    self._answer_by = now + self._wait_seconds + len(data) / 1_000
                    return
