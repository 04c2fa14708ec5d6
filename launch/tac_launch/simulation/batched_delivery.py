"""A sync in M deliveries instead of M², for a team whose agents all hear the same.

The broadcasts are held back until nothing else is under way, as slow links might hold them. One
agent then hears them one by one, and each other takes the result if it began where that one did.
With no loss and no forwarding, a sync ends the same in whatever order its messages arrive.
"""

from collections.abc import Collection, Iterator

from tac_agents.protocol.core import AgentCore
from tac_agents.protocol.sharing.broadcasts import BroadcastSharing
from tac_agents.wire.messages.base import Message


class BatchedDelivery:
    def __init__(self, peers: Collection[tuple[AgentCore, BroadcastSharing]]) -> None:
        self._peers = peers
        self._all_alike = len({type(core.policy) for core, _ in peers}) == 1
        self.held: list[tuple[int, Message]] = []

    def hold(self, sender: int, broadcast: Message) -> bool:
        """False if it has to be delivered now. All agents have taken their turn by then."""
        if self._all_alike and not self.held:
            # Agents that disagree on a scheduled sync will need repairs, which depend on order.
            self._all_alike = len({sharing.waiting for _, sharing in self._peers}) == 1
        if self._all_alike:
            self.held.append((sender, broadcast))
        return self._all_alike

    def deliver(self, now: float) -> Iterator[AgentCore]:
        """Gives each agent once it has heard all that was held."""
        held, self.held = self.held, []
        first = None
        for core, sharing in self._peers:
            if first is not None and sharing.hear_like(first):
                core.tick(now)
            else:
                for sender, broadcast in held:
                    if sender != core.policy.agent:
                        core.from_peer(sender, broadcast, now)
                first = sharing
            yield core
