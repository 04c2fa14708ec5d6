"""A seeded network that drops, repeats, delays and reorders what peers send each other.

Links to and from the world lose nothing and keep their order, as one TCP connection does. No order
holds between two links: the seed picks which delivers next.
"""

from collections import deque
from random import Random
from typing import NamedTuple

from tac_agents.wire.messages.base import WORLD, Message
from tac_launch.simulation.faults.plan import DirectedLink, FaultPlan

MAX_LINK_MESSAGES = 1_000  # A peer's link drops what is over, as at ZeroMQ's high-water mark.
MAX_DELAY_ROUNDS = 40
MAX_DELAY_DEADLINES = 1.5


class _Delayed(NamedTuple):
    round: int
    time: float
    link: DirectedLink
    message: Message


class FaultyNetwork:
    def __init__(self, plan: FaultPlan, deadline_seconds: float) -> None:
        self.paused: set[int] = set()
        """Nodes that read nothing for now. What is sent to them waits."""
        self._plan = plan
        self._deadline_seconds = deadline_seconds
        self._random = Random(f"network {plan.seed}")
        self._links: dict[DirectedLink, deque[Message]] = {}
        self._delayed: list[_Delayed] = []

    def send(self, link: DirectedLink, message: Message, round: int, now: float) -> None:
        plan, random = self._plan, self._random
        if WORLD in link:
            self._enqueue(link, message)
        elif any(round in cut.rounds and link in cut.links for cut in plan.partitions):
            return
        elif round >= plan.calm_from:
            self._enqueue(link, message)
        elif random.random() >= plan.drop:
            for _ in range(1 + (random.random() < plan.duplicate)):
                if random.random() < plan.delay:
                    due_round = min(round + random.randint(1, MAX_DELAY_ROUNDS), plan.calm_from)
                    seconds = random.random() * MAX_DELAY_DEADLINES * self._deadline_seconds
                    self._delayed.append(_Delayed(due_round, now + seconds, link, message))
                else:
                    self._enqueue(link, message)

    def release(self, round: int, now: float) -> None:
        """Let go of each delayed message whose round or time has come."""
        delayed, self._delayed = self._delayed, []
        for each in delayed:
            if round >= each.round or now >= each.time:
                self._enqueue(each.link, each.message)
            else:
                self._delayed.append(each)

    def take(self) -> tuple[DirectedLink, Message] | None:
        """The next delivery, if any can be made now."""
        links = [link for link in self._links if link[1] not in self.paused]
        if not links:
            return None
        link = links[int(self._random.random() * len(links))]
        queue = self._links[link]
        if len(queue) == 1:
            del self._links[link]
        return link, queue.popleft()

    def disconnect(self, node: int) -> None:
        """A node has crashed. Some peers still get what it had just sent, and others do not."""
        self.paused.discard(node)
        for link in [link for link in self._links if node in link]:
            if link[1] in (node, WORLD) or self._random.random() < 0.5:
                del self._links[link]

    def hang_up(self, node: int) -> None:
        """A node's connection to the world has broken, and what was under way on it is lost."""
        for link in ((node, WORLD), (WORLD, node)):
            self._links.pop(link, None)

    def _enqueue(self, link: DirectedLink, message: Message) -> None:
        queue = self._links.setdefault(link, deque())
        if len(queue) < MAX_LINK_MESSAGES or WORLD in link:
            queue.append(message)
