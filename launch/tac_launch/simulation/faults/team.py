"""A simulated team whose links fail, and whose agents crash, stall and come back.

The agents and the barrier are the ones that the processes run, and every message passes through
the codec. All chance comes from the plan's seed, so a seed replays a run exactly.
"""

from tac_agents.common.errors import RunError
from tac_agents.common.limits import MAX_STRETCH_ROUNDS
from tac_agents.policies.registry import PolicyType
from tac_agents.wire.decoding import decode
from tac_agents.wire.frames import encode
from tac_agents.wire.messages.base import WORLD, Message
from tac_launch.simulation.faults.network import FaultyNetwork
from tac_launch.simulation.faults.plan import FaultPlan, Outage
from tac_launch.simulation.team import SimulatedTeam
from tac_world.results.accounting.ledger import Ledger
from tac_world.rounds.outcomes import OutcomeSource

MAX_DELIVERIES_PER_LINK = 1_000  # With no time passing. More means that messages breed for ever.


class FaultyTeam(SimulatedTeam):
    """`members` holds each agent's latest life, and `nodes` only those that are running."""

    shares_work = False  # Each agent does all that its process would.

    def __init__(
        self,
        ledger: Ledger,
        kind: PolicyType,
        plan: FaultPlan,
        outcomes: OutcomeSource | None = None,
    ) -> None:
        super().__init__(ledger, kind, outcomes)
        self.network = FaultyNetwork(plan, self.briefing.deadline_seconds)
        self._coming = sorted(plan.outages, key=lambda each: (each.round, each.after_deliveries))
        self._returns: dict[int, tuple[int, float]] = {}  # agent → (round, time)
        self._deliveries = 0  # In this stretch.
        # A stretch stops short of these rounds, so that lookahead cannot jump over a fault.
        self._stops = {plan.calm_from}
        for outage in plan.outages:
            self._stops |= {outage.round, outage.round + (outage.rounds or 0)}
        for partition in plan.partitions:
            self._stops |= {partition.rounds.start, partition.rounds.stop}

    def advance(self, most_rounds: int = MAX_STRETCH_ROUNDS) -> None:
        round, self._deliveries = self.ledger.round, 0
        super().advance(min([most_rounds, *(stop - round for stop in self._stops if stop > round)]))

    def crash(self, agent: int) -> None:
        """The agent loses its state. The world finds out by its deadline."""
        self.nodes.pop(agent, None)
        self.network.disconnect(agent)

    def stall(self, agent: int) -> None:
        if self.nodes.pop(agent, None) is not None:
            self.network.paused.add(agent)

    def bring_back(self, agent: int) -> None:
        """Wake a stalled agent, or start a crashed one anew."""
        if agent in self.network.paused:
            self.network.paused.remove(agent)
        else:
            self.barrier.remove(agent, "was restarted", self.now)
            self._collect(WORLD, self.barrier.outbox)  # What is meant for the old life is lost.
            author = self.members[agent].author + len(self.members)
            self.members[agent] = self.new_agent(author)
        self.nodes[agent] = self.members[agent]
        self.barrier.admit(agent, self.now)

    def pass_time(self) -> None:
        super().pass_time()
        # An agent that woke too late to answer in time asks to join again, as its process would.
        for agent in sorted(self.members.keys() & self.nodes):
            self.barrier.admit(agent, self.now)

    def post(self, sender: int, receiver: int, message: Message) -> None:
        if receiver == WORLD or receiver in self.nodes or receiver in self.network.paused:
            copy = decode(encode(message))
            self.network.send((sender, receiver), copy, self.ledger.round, self.now)

    def deliver_all(self) -> None:
        round = self.ledger.round
        self.network.release(round, self.now)
        for agent, (due_round, due_time) in list(self._returns.items()):
            if round >= due_round or self.now >= due_time:
                del self._returns[agent]
                self.bring_back(agent)
        super().deliver_all()
        for _ in range(MAX_DELIVERIES_PER_LINK * (len(self.members) + 1) ** 2):
            self._begin_outages(self._deliveries)
            delivery = self.network.take()
            if delivery is None:
                self._begin_outages(None)
                return
            self._deliveries += 1
            super().post(*delivery[0], delivery[1])
            super().deliver_all()
        raise RunError(f"the team never stops talking in round {round:,}.")

    def _begin_outages(self, deliveries: int | None) -> None:
        """Those that are due after so many deliveries, or, with None, at any time in this round."""
        coming = self._coming
        while coming and coming[0].round <= self.ledger.round:
            if deliveries is not None and coming[0].after_deliveries > deliveries:
                return
            self._begin(coming.pop(0))

    def _begin(self, outage: Outage) -> None:
        if outage.agent not in self.nodes:
            return
        (self.crash if outage.kind == "crash" else self.stall)(outage.agent)
        if outage.rounds is not None:
            seconds = outage.deadlines * self.briefing.deadline_seconds
            self._returns[outage.agent] = (outage.round + outage.rounds, self.now + seconds)
