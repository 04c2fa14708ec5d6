"""The coordinator of `ctac` and `csb`, as a pure state machine with the inputs of an agent."""

from tac_agents.planning.assignment import IDLE, assign_by_rank
from tac_agents.policies.base import MemberStatus
from tac_agents.policies.central import CentralPolicy
from tac_agents.wire.frames import MalformedError
from tac_agents.wire.messages.base import Chances, Message, Outbox, Thresholds, pack_chances
from tac_agents.wire.messages.briefing import Briefing
from tac_agents.wire.messages.peers import TICKS, Order, Report
from tac_agents.wire.messages.rounds import TeamList
from tac_agents.wire.messages.session import Done


class Coordinator:
    """Plans a round once every agent in play has reported on the one before."""

    needs_peers = True

    def __init__(self, briefing: Briefing, policy: CentralPolicy) -> None:
        self.outbox: Outbox = []
        self.policy = policy
        self.round = 0  # The latest round planned.
        self._problem = briefing.problem
        self._members: tuple[int, ...] = ()
        self._orders: dict[int, int] = {}
        self._reports: dict[int, int] = {}

    def from_world(self, message: Message, now: float) -> None:
        if not (
            type(message) is TeamList
            and 1 <= message.round <= self._problem.rounds + 1
            and max(message.members, default=0) < self._problem.agents
        ):
            raise MalformedError("not a team list of this run")
        self._members = tuple(sorted(set(message.members)))
        if not self._members:
            return
        if not self.round or message.round > self.round + 1:
            self._orders.clear()
            self._plan(message.round)
        else:
            self._plan_if_all_reported()

    def from_peer(self, sender: int, message: Message, now: float) -> None:
        if type(message) is not Report or sender >= self._problem.agents:
            raise MalformedError("not a report of this run")
        if not self.round:
            return
        if message.tick == (self.round + 1) % TICKS:
            self._reports[sender] = message.outcome
            self._plan_if_all_reported()
        elif message.tick == self.round % TICKS and self.round <= self._problem.rounds:
            self.outbox.append((sender, Order(message.tick, self._orders.get(sender, IDLE))))

    def tick(self, now: float) -> None:
        """The coordinator has no timer: the world tells it who is gone."""

    def thresholds(self) -> Thresholds:
        return tuple(self.policy.thresholds())

    def chances(self) -> Chances:
        return pack_chances(self.policy.believed_chances())

    def members(self) -> tuple[MemberStatus, ...]:
        return ()

    def final_report(self) -> Done:
        return Done(self.thresholds(), chances=self.chances())

    def _plan_if_all_reported(self) -> None:
        reports = self._reports
        if len(reports) < len(self._members) or not all(a in reports for a in self._members):
            return
        executions: dict[int, int] = {}
        for agent in sorted(
            reports
        ):  # Where a coalition's reports differ, its first member's holds.
            if reports[agent] > 1:
                executions.setdefault(self._orders.get(agent, IDLE), reports[agent])
        executions.pop(IDLE, None)
        for task, seen in executions.items():
            self.policy.report(self.round, task, seen >> 1, seen & 1)
        self._plan(self.round + 1)

    def _plan(self, round: int) -> None:
        self.round = round
        self._reports.clear()
        if round <= self._problem.rounds:
            plan = self.policy.order(round, len(self._members))
            self._orders = assign_by_rank(plan, self._members)
            tick = round % TICKS
            self.outbox += [(agent, Order(tick, task)) for agent, task in self._orders.items()]
