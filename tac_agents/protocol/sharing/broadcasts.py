"""Sharing by syncs: agents broadcast their tables of evidence when a policy says so.

`news` says when this agent speaks, and `exchange` carries out one sync. The protocol adds syncs of
its own, for a new team and for repair. Those carry no news, and do not wait for the lag.
"""

from typing import TYPE_CHECKING

from tac_agents.protocol.parts import CallersKnown, Membership, Sharing
from tac_agents.protocol.policy_runner import PolicyRunner
from tac_agents.protocol.sharing.exchange import Exchange
from tac_agents.protocol.sharing.news import OTHERS_CAUSE, DelayedNews, ImmediateNews, joint_reason
from tac_agents.wire.frames import MalformedError
from tac_agents.wire.messages.base import Message, Outbox, Repairs, SyncReport
from tac_agents.wire.messages.briefing import Briefing
from tac_agents.wire.messages.peers import (
    Broadcast,
    RepairAnswer,
    RepairRequest,
    RoutedAnswer,
    RoutedRequest,
)

if TYPE_CHECKING:
    from tac_agents.wire.signing.keyring import Keyring

# An agent that is out of step, or cannot hear a peer, calls another sync after this many rounds.
# The gap doubles with each sync at which it has spoken in vain.
FIRST_RETRY_ROUNDS = 4
LAST_RETRY_ROUNDS = 256


def answers_early(lookahead: bool, loss: float) -> bool:
    """Whether agents answer a call as they hear it, instead of waiting to be told who has called.

    In lock-step, listening for that in every round would cost more than it saves.
    """
    return lookahead and not loss


class BroadcastSharing(Sharing):
    def __init__(
        self,
        author: int,
        briefing: Briefing,
        outbox: Outbox,
        runner: PolicyRunner,
        membership: Membership,
        keyring: "Keyring | None" = None,
    ) -> None:
        policy, problem = runner.policy, briefing.problem
        self.exchange = Exchange(policy, author, briefing, outbox, keyring)
        self._runner = runner
        self._membership = membership
        self._news = DelayedNews(policy) if problem.lag else ImmediateNews(policy)
        self._talks = bool(self._news.causes)
        self._last_round = problem.rounds
        self._round = self._spoken_round = 0
        self._synced_round = 0  # The latest round whose sync has begun.
        self._cause = OTHERS_CAUSE
        self._spoken_bytes = 0
        self._began_at = 0.0
        self._retry_round: int | None = None
        self._retry_gap = FIRST_RETRY_ROUNDS
        at_once = policy.answers_calls and not problem.lag
        self._answers_early = at_once and answers_early(briefing.lookahead, briefing.loss)
        self._always_listens = briefing.loss > 0 or bool(self._talks and problem.edges)

    @property
    def listens(self) -> bool:
        # A suspect is not awaited, so its message arrives when this agent already has its actions.
        may_be_called = self._answers_early and self._synced_round < self._round
        return may_be_called or self._always_listens or self._retry_round is not None

    @property
    def in_step(self) -> bool:
        """False from a sync that left this agent in doubt to the one that removes it."""
        return self._retry_round is None

    def begin_round(self, round: int, now: float) -> None:
        self._round, self.report, self.waiting = round, None, False
        if round > self._last_round:
            return
        if not self._talks:
            self._runner.decide()
            return
        team = self._membership.team
        if self.exchange.routes is not None:
            self.exchange.routes.begin_round(round, team.members)
        reasons = self._news.reasons(round, team)
        if team.since == round > 1:
            reasons.append(self._news.reason("membership", is_call=False))
            self.exchange.suspects.intersection_update(team.members)
        if self._retry_round is not None and round >= self._retry_round:
            reasons.append(self._news.reason("repair", is_call=True))
        if not reasons:
            self._decide()
            if self._answers_early:
                self._answer_early(now)
            return
        is_call, cause = joint_reason(reasons)
        self._speak(cause, now)
        if is_call:
            self.called_round = round
        else:
            self._open_sync(team.members, now)

    def take_callers(self, event: CallersKnown, now: float) -> None:
        round, speakers = self._round, self._membership.team.members
        if self._talks and event.callers and self._synced_round < round:
            cause = self._cause if self.called_round == round else OTHERS_CAUSE
            everyone = self._news.answer_call(round, cause)
            if self._spoken_round < round:
                self._cause, self._began_at, self._spoken_bytes = OTHERS_CAUSE, now, 0
                if everyone:
                    self._speak(OTHERS_CAUSE, now)
            if not everyone:
                speakers = tuple(agent for agent in speakers if agent in event.callers)
            self._open_sync(speakers, now)
        if self.waiting:
            self.exchange.excuse(self._membership.absent)
            if event.overdue_seconds is not None:
                self.exchange.start_timers(now, event.overdue_seconds)
            self._finish_sync(now)

    def hear(self, sender: int, message: Message, now: float) -> None:
        exchange = self.exchange
        suspects = len(exchange.suspects)
        if type(message) is Broadcast:
            exchange.hear(message)
            if exchange.routes is not None:
                exchange.routes.forward(message)
            if self._answers_early:
                self._answer_early(now)
        elif type(message) is RepairRequest:
            exchange.answer(message)
        elif type(message) is RepairAnswer:
            exchange.repair(message)
        elif isinstance(message, RoutedRequest | RoutedAnswer):
            exchange.pass_on(message)
        else:
            raise MalformedError(f"an agent takes no {type(message).__name__} from a peer")
        if self._retry_round is not None and len(exchange.suspects) < suspects:
            # A link is back, so the next try is likely to work.
            self._retry_gap = FIRST_RETRY_ROUNDS
            self._retry_round = min(self._retry_round, self._round + FIRST_RETRY_ROUNDS)
        if not exchange.awaited:
            self._finish_sync(now)

    def hear_like(self, other: "BroadcastSharing") -> bool:
        """For a simulation: `hear` every broadcast of a sync that `other` has finished.

        The next tick finishes the sync here too.
        """
        return self.exchange.hear_like(other.exchange)

    def tick(self, now: float) -> None:
        self.exchange.tick(now)
        self._finish_sync(now)

    def take_repairs(self) -> Repairs | None:
        return self.exchange.take_repairs()

    def _open_sync(self, speakers: tuple[int, ...], now: float) -> None:
        self._synced_round, self.waiting = self._round, True
        self._runner.withdraw()
        self.exchange.open(self._round, speakers)
        self._finish_sync(now)

    def _finish_sync(self, now: float) -> None:
        if not self.waiting or self.exchange.awaited:
            return
        sync = self.exchange.close()
        suspects, members = self.exchange.suspects, self._membership.team.members
        if sync.agreed and not suspects:
            self._retry_round, self._retry_gap = None, FIRST_RETRY_ROUNDS
        elif self._spoken_bytes or self._retry_round is None:
            # Listening must not put the retry off, or a peer that calls often would never hear us.
            self._retry_round = self._round + self._retry_gap
            self._retry_gap = min(2 * self._retry_gap, LAST_RETRY_ROUNDS)
        self._runner.policy.fuse(sync)
        self.waiting = False
        self.report = SyncReport(
            self._cause,
            self._spoken_bytes,
            round((now - self._began_at) * 1e6),
            self.exchange.take_repairs(),
            tuple(agent for agent in members if agent in suspects) if suspects else (),
        )
        self._decide()

    def _decide(self) -> None:
        # Out of step, any round can bring a coalition that nobody foresaw.
        self._runner.decide(self._news.horizon(self._round) if self._retry_round is None else 1)

    def _answer_early(self, now: float) -> None:
        """A call that has come straight from its caller can be answered at once."""
        round = self._round
        if (
            self._synced_round < round == self.exchange.called_in
            and self._spoken_round < round <= self._last_round
        ):
            self._speak(OTHERS_CAUSE, now)

    def _speak(self, cause: int, now: float) -> None:
        self._cause, self._began_at, self._spoken_round = cause, now, self._round
        self._spoken_bytes = self.exchange.speak(self._round, self._news.take_entries())
