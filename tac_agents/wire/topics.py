"""Who listens to whom, and the two bytes by which a subscriber picks its frames."""

from collections.abc import Collection

from tac_agents.planning.graph import graph_of
from tac_agents.wire.messages.base import COORDINATOR, COUNTER
from tac_agents.wire.messages.session import Welcome

# A frame's first byte. The second names its sender, or, on DIRECT, its receiver.
BROADCAST, DIRECT, METER, REPORT = range(4)
ADDRESS = 254
"""Nothing is sent on it. By subscribing to it, an agent tells its peers where it listens now."""
MARKER = 255
"""Nothing is sent on it. Subscriptions arrive in ascending order, so it proves all the others."""
LONGEST_TOPIC_BYTES = _MARKER_BYTES = 6


def neighbours_of(node: int, welcome: Welcome) -> Collection[int]:
    """The agents with which this node exchanges beliefs."""
    problem = welcome.briefing.problem
    if node >= problem.agents or not (welcome.talks or welcome.briefing.clock == "agents"):
        return ()
    return graph_of(problem.agents, problem.edges).neighbours[node]


def hears(listener: int, speaker: int, are_neighbours: bool) -> bool:
    if speaker in (listener, COUNTER):
        return False
    return are_neighbours or listener == COUNTER or COORDINATOR in (listener, speaker)


def subscriptions(node: int, serial: int, welcome: Welcome) -> list[bytes]:
    if node == COUNTER:
        topics = [bytes([BROADCAST]), bytes([METER])]
    elif node == COORDINATOR:
        topics = [bytes([REPORT])]
    elif welcome.relay_ports is not None:  # The relay has all broadcasts, this agent's own too.
        problem = welcome.briefing.problem
        peers = graph_of(problem.agents, problem.edges).neighbours[node]
        topics = [bytes([BROADCAST, peer]) for peer in peers]
        topics.append(bytes([DIRECT, node]))
    else:
        topics = [bytes([BROADCAST]), bytes([DIRECT, node])]
    return [*topics, bytes([MARKER, node]) + (serial % 2**32).to_bytes(4)]


def read_marker(topic: bytes) -> tuple[int, int] | None:
    """The node and the serial that a subscription stands for, if it is a marker."""
    if len(topic) != _MARKER_BYTES or topic[0] != MARKER:
        return None
    return topic[1], int.from_bytes(topic[2:])


def address_topic(node: int, run: str, address: str) -> bytes:
    return bytes([ADDRESS, node]) + f"{run} {address}".encode()


def read_address(topic: bytes, run: str) -> tuple[int, str] | None:
    """The node and its address, if that is what a subscription tells of this run."""
    named, _, address = topic[2:].decode(errors="replace").partition(" ")
    return (topic[1], address) if topic[:1] == bytes([ADDRESS]) and named == run else None


def describe_node(node: int) -> str:
    return {COUNTER: "the counter", COORDINATOR: "the coordinator"}.get(node, f"agent {node}")
