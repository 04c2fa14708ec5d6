"""Sharing through a coordinator, as in C-TAC: report each outcome to it, and obey its order."""

from tac_agents.common.errors import RunError
from tac_agents.planning.assignment import IDLE
from tac_agents.policies.base import Outcome, Policy, Problem, Settings
from tac_agents.protocol.parts import CallersKnown, Sharing
from tac_agents.protocol.policy_runner import PolicyRunner
from tac_agents.wire.frames import MalformedError
from tac_agents.wire.messages.base import COORDINATOR, Message, Outbox
from tac_agents.wire.messages.peers import TICKS, Order, Report

MAX_UNANSWERED_REPORTS = 10


class FollowsOrders(Policy):
    """The policy of a coordinated agent, which only holds its order and its last outcome."""

    def __init__(self, agent: int, problem: Problem) -> None:
        super().__init__(agent, problem, Settings())
        self.task = IDLE
        self.outcome = 0

    def act(self, round: int) -> int:
        return self.task

    def observe(self, outcome: Outcome) -> None:
        self.outcome = 2 * outcome.size + outcome.bits


class CoordinatedSharing(Sharing):
    def __init__(self, outbox: Outbox, runner: PolicyRunner, policy: FollowsOrders) -> None:
        self._outbox = outbox
        self._runner = runner
        self._policy = policy
        self._round = self._repeats = 0
        self._last_report = Report(0, 0)
        self._order: Order | None = None  # The first can come before the first round begins.

    def begin_round(self, round: int, now: float) -> None:
        self._round, self.waiting = round, True
        self._last_report = Report(round % TICKS, self._policy.outcome)
        self._policy.outcome = self._repeats = 0
        if round > 1:
            self._outbox.append((COORDINATOR, self._last_report))
        else:
            self._obey()

    def take_callers(self, event: CallersKnown, now: float) -> None:
        if not self.waiting or event.overdue_seconds is None:
            return
        self._repeats += 1
        if self._repeats > MAX_UNANSWERED_REPORTS:
            raise RunError(
                "the coordinator sends no orders. Check that it runs, and that it and every "
                "agent can reach each other."
            )
        self._outbox.append((COORDINATOR, self._last_report))

    def hear(self, sender: int, message: Message, now: float) -> None:
        if type(message) is not Order or message.task >= len(self._policy.problem.values):
            raise MalformedError("not an order for this run")
        self._order = message
        self._obey()

    def _obey(self) -> None:
        if self.waiting and self._order is not None and self._order.tick == self._round % TICKS:
            self._policy.task, self.waiting = self._order.task, False
            self._runner.decide(1)
