"""One agent's part in carrying messages across a graph that is not complete.

A broadcast reaches its author's neighbours by itself. From there it follows the author's tree over
the round's team, so each agent gets one copy. If a forwarder dies, those behind it miss the
broadcast and ask for repair, which takes the shortest way among the agents that are left.
"""

from collections.abc import Iterable

from msgspec.structs import asdict, astuple, replace

from tac_agents.planning.graph import Graph
from tac_agents.wire.frames import MalformedError
from tac_agents.wire.messages.base import Outbox
from tac_agents.wire.messages.peers import (
    Broadcast,
    RepairAnswer,
    RepairRequest,
    RoutedAnswer,
    RoutedRequest,
)

Repair = RepairRequest | RepairAnswer


class Routes:
    def __init__(self, agent: int, graph: Graph, outbox: Outbox) -> None:
        self._agent = agent
        self._graph = graph
        self._outbox = outbox
        self._round = 0
        self._team = self._live = tuple(range(len(graph.neighbours)))
        self._forwarded: dict[int, tuple[int, int]] = {}  # origin → (author, sequence)
        self._held: dict[int, Broadcast] = {}  # Of a round whose team this agent does not know yet.

    def begin_round(self, round: int, team: tuple[int, ...]) -> None:
        self._round, self._team, self._live = round, team, team
        held, self._held = self._held, {}
        for broadcast in held.values():
            self.forward(broadcast)

    def avoid(self, absent: Iterable[int]) -> None:
        self._live = tuple(sorted(set(self._live).difference(absent)))

    def hops_from(self, origin: int) -> tuple[int, ...]:
        """The receiver of each hop on the way here. Empty if there is no way."""
        return self._graph.path(origin, self._agent, self._live)

    def forward(self, broadcast: Broadcast) -> None:
        origin = broadcast.author % len(self._graph.neighbours)
        if broadcast.round > self._round:
            self._held[origin] = broadcast
        elif (number := (broadcast.author, broadcast.sequence)) > self._forwarded.get(origin, ()):
            self._forwarded[origin] = number
            parents = self._graph.tree(origin, self._team)
            for neighbour in self._graph.neighbours[self._agent]:
                if parents.get(neighbour) == self._agent:
                    self._outbox.append((neighbour, broadcast))

    def first_hop(self, receiver: int, message: Repair) -> tuple[int, Repair] | None:
        """The neighbour to send it to, and the message for that one. None if there is no way."""
        path = self._graph.path(self._agent, receiver, self._live)
        if len(path) > 1:
            routed = RoutedRequest if isinstance(message, RepairRequest) else RoutedAnswer
            message = routed(**asdict(message), route=path[1:])
        return (path[0], message) if path else None

    def next_hop(self, message: RoutedRequest | RoutedAnswer) -> tuple[int, Repair]:
        hop, rest = message.route[0], message.route[1:]
        if hop not in self._graph.neighbours[self._agent]:
            raise MalformedError("a route that leaves the graph")
        if rest:
            return hop, replace(message, route=rest)
        plain = RepairRequest if isinstance(message, RoutedRequest) else RepairAnswer
        return hop, plain(*astuple(message)[: len(plain.__struct_fields__)])
