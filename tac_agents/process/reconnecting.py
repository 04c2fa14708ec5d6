"""When a process with no seat dials its world again, and what it says when it gives up.

Dialling anew throws away a handshake, which takes a slow link many seconds. So a connection on
which bytes still arrive is kept, and each wait is twice as long as the one before.
"""

from tac_agents.common.errors import RunError
from tac_agents.common.lifetime import TICK_SECONDS, Note
from tac_agents.wire.transport.sockets import CONNECT_SECONDS, Network
from tac_agents.wire.transport.world_link import WorldLink

LOOK_UP_SECONDS = 1.0
_NAME_SERVER_SECONDS = 0.25
_UNKNOWN_NAME_SECONDS = 0.25
_LONGEST_PAUSE_SECONDS = 30.0
_LONGEST_QUESTION_SECONDS = 10.0


class Reconnector:
    def __init__(self, network: Network, world: WorldLink, patience: float, note: Note) -> None:
        self._network = network
        self._world = world
        self._patience = patience
        self._note = note
        self._longest = min(max(patience / 5, CONNECT_SECONDS), _LONGEST_PAUSE_SECONDS)
        self._looked_up_at = self._active_at = 0.0
        self._pause_until: float | None = None
        self._arrived = 0
        self.forget()

    def forget(self) -> None:
        """The world has been found, so the next search begins with short waits."""
        self._pause = TICK_SECONDS
        self._connect_wait = CONNECT_SECONDS
        self._answer_wait = 2 * CONNECT_SECONDS
        self._noted = False
        self._connected_at: float | None = None
        self._most_arrived = 0, 0.0  # The bytes of the connection that got furthest, and its age.

    def dial(self, now: float) -> None:
        self._network.expect(0)  # The link may be another by now.
        self._network.connect_seconds = self._connect_wait
        self._world.look_up(_NAME_SERVER_SECONDS)
        self._world.dial()
        self._active_at, self._connected_at, self._pause_until, self._arrived = now, None, None, 0

    def connected_seconds(self, now: float) -> float:
        return 0.0 if self._connected_at is None else now - self._connected_at

    def has_moved(self, now: float) -> bool:
        if now - self._looked_up_at < LOOK_UP_SECONDS:
            return False
        self._looked_up_at = now
        self._world.look_up(_NAME_SERVER_SECONDS)
        return self._world.has_moved()

    def is_due(self, now: float, heard_at: float) -> bool:
        """Whether to dial again. Raises a `TacError` if that is of no use."""
        world = self._world
        if self._pause_until is not None:
            return now >= self._pause_until
        if world.broken:
            world.check_key(min(1 + self.connected_seconds(now), _LONGEST_QUESTION_SECONDS))
            world.hang_up()
            self._pause_until, self._pause = now + self._pause, min(2 * self._pause, self._longest)
            return False
        if world.is_connected:
            self._follow_connection(now)
        quiet = now - max(self._active_at, heard_at)
        if world.address is None:
            return quiet > _UNKNOWN_NAME_SECONDS
        if quiet <= (self._answer_wait if world.is_connected else self._connect_wait):
            return quiet > CONNECT_SECONDS and self.has_moved(now)
        if world.is_connected:
            self._answer_wait *= 2
        else:
            self._connect_wait = min(2 * self._connect_wait, self._longest)
        return True

    def check_patience(self, silence: float, round_trip: float) -> None:
        world, patience = self._world, self._patience
        if silence > patience:
            raise RunError(
                f"no world has answered at {world.given} for {patience:g} s. "
                f"{self._advice(round_trip)}"
            )
        if silence > 1 and not self._noted:
            self._noted = True
            self._note(f"waiting up to {patience:g} s for the world at {world.given}")

    def wait_for_service(self, silence: float) -> None:
        """A service is waited for without a limit, and is looked for often."""
        self._longest = CONNECT_SECONDS
        if silence > CONNECT_SECONDS and not self._noted:
            self._noted = True
            self._note(f"waiting for the service at {self._world.given}")

    def _follow_connection(self, now: float) -> None:
        if self._connected_at is None:
            self._connected_at = self._active_at = now
        if (arrived := self._world.arrived_bytes()) > self._arrived:
            self._arrived, self._active_at = arrived, now
        if self._arrived >= self._most_arrived[0]:
            self._most_arrived = self._arrived, now - self._connected_at

    def _advice(self, round_trip: float) -> str:
        slow = "Raise --patience, here and at the world, and the world's --deadline."
        arrived, seconds = self._most_arrived
        if seconds >= 1:
            return (
                f"It took a connection, on which {arrived:,} bytes came in {seconds:.0f} s: the "
                f"link is too slow, or the world is stalled. {slow}"
            )
        if round_trip > self._patience / 10:
            return (
                f"It is gone, or the link is too slow: a round trip took {round_trip:.1f} s. {slow}"
            )
        unknown = "" if self._world.address else "Its name is not known here. "
        return (
            f"{unknown}Check the address and that the world runs, or wait longer with --patience."
        )
