"""When an agent has something to say, and what: the policy's reasons to sync, and its new counts.

Without lag, news is due in the round in which the policy wants it said. With `--lag`, it is due so
many rounds later, and the sync then runs as it always does. So all agents take it in before the
same round, and loss, repair and forwarding need know nothing of lag. Where a policy answers calls,
the answers set out when the call is due, and take as long again.
"""

from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from tac_agents.common.limits import MAX_STRETCH_ROUNDS
from tac_agents.policies.base import Policy
from tac_agents.policies.evidence import take_unsent
from tac_agents.policies.registry import sync_causes
from tac_agents.wire.messages.base import Team

OTHERS_CAUSE = -1
"""Stands for the cause of a sync that another agent has called."""


class SyncReason(NamedTuple):
    is_call: bool  # Whether the other agents have yet to learn of this sync.
    cause: int  # Its position among the causes, or `OTHERS_CAUSE`.


def joint_reason(reasons: list[SyncReason]) -> SyncReason:
    if len(reasons) == 1:
        return reasons[0]
    cause = min([each.cause for each in reasons if each.cause >= 0], default=OTHERS_CAUSE)
    return SyncReason(all(each.is_call for each in reasons), cause)


class ImmediateNews:
    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self.causes = sync_causes(type(policy))
        self._reasons = {
            (cause, is_call): SyncReason(is_call, self.causes.index(cause))
            for cause in self.causes
            for is_call in (False, True)
        }
        self.tracks_calls = type(policy).news_sent is not Policy.news_sent
        """Whether the policy may call a sync while its previous call is still under way."""

    def reason(self, cause: str, is_call: bool) -> SyncReason:
        if cause not in self.causes:
            raise ValueError(f"the policy gave the cause '{cause}', which is not in its `causes`")
        return self._reasons[cause, is_call]

    def reasons(self, round: int, team: Team, may_call: bool = True) -> list[SyncReason]:
        """The reasons to speak that are due in this round."""
        reasons = []
        if scheduled := self._policy.scheduled_sync(round):
            reasons.append(self.reason(scheduled, is_call=False))
        if may_call and (called := self._policy.called_sync(round)):
            reasons.append(self.reason(called, is_call=True))
        return reasons

    def take_entries(self) -> tuple[int, ...]:
        """The counts that are due, as (key, count) repeated."""
        return take_unsent(self._policy.evidence)

    def answer_call(self, round: int, cause: int) -> bool:
        """Some agent has called a sync. Says whether every agent is to speak at it."""
        return self._policy.answers_calls

    def horizon(self, round: int) -> int:
        """The most rounds to which the policy may commit."""
        return MAX_STRETCH_ROUNDS


@dataclass(slots=True)
class DelayedBroadcast:
    due: int
    reasons: list[SyncReason] = field(default_factory=list)
    counts: dict[int, int] = field(default_factory=dict)


class DelayedNews:
    """Has the methods of `ImmediateNews`, whose news it holds back for the lag."""

    def __init__(self, policy: Policy) -> None:
        self._policy = policy
        self._fresh = ImmediateNews(policy)
        self.causes, self.reason = self._fresh.causes, self._fresh.reason
        self._under_way: deque[DelayedBroadcast] = deque()  # At most one for each round of the lag.
        self._due: dict[int, int] = {}
        self._call_arrives = 0

    def reasons(self, round: int, team: Team) -> list[SyncReason]:
        if team.since == round:  # A newcomer does not know what has been scheduled.
            for delayed in self._under_way:
                delayed.reasons = [SyncReason(True, joint_reason(delayed.reasons).cause)]
        may_call = self._fresh.tracks_calls or round > self._call_arrives
        if fresh := self._fresh.reasons(round, team, may_call):
            self._set_out(round, fresh)
        reasons = []
        while self._under_way and self._under_way[0].due <= round:
            delayed = self._under_way.popleft()
            reasons += delayed.reasons
            self._due |= delayed.counts
        return reasons

    def take_entries(self) -> tuple[int, ...]:
        due, self._due = self._due, {}
        return tuple([n for entry in sorted(due.items()) for n in entry])

    def answer_call(self, round: int, cause: int) -> bool:
        if self._policy.answers_calls:
            self._set_out(round, [SyncReason(False, cause)])
        return False

    def horizon(self, round: int) -> int:
        # A call that could not be made while the last was under way may be made right after it.
        if not self._fresh.tracks_calls and round == self._call_arrives:
            return 1
        until_due = self._under_way[0].due - round if self._under_way else MAX_STRETCH_ROUNDS
        return min(until_due, MAX_STRETCH_ROUNDS)

    def _set_out(self, round: int, reasons: list[SyncReason]) -> None:
        due, under_way = round + self._policy.problem.lag, self._under_way
        if not under_way or under_way[-1].due != due:
            under_way.append(DelayedBroadcast(due))
        entries = self._fresh.take_entries()
        under_way[-1].reasons += reasons
        under_way[-1].counts.update(zip(entries[::2], entries[1::2], strict=True))
        if any(reason.is_call for reason in reasons):
            self._call_arrives = due
        self._policy.news_sent(round)
