"""A `Gossip` policy's letters, between agents on their own timers.

A letter is sent at once, and read a lag later. One that is late is read in the next round.
"""

from collections import Counter

from tac_agents.policies.gossip import Gossip
from tac_agents.protocol.parts import CallersKnown, Sharing
from tac_agents.protocol.policy_runner import PolicyRunner
from tac_agents.protocol.sharing.exchange import is_lost
from tac_agents.protocol.sharing.gossip import checked_letter
from tac_agents.protocol.sharing.timed import TimedSharing
from tac_agents.protocol.timers.records import RecordKeeper, Spoke
from tac_agents.wire.frames import TOPIC_BYTES, MalformedError, encode
from tac_agents.wire.messages.base import EVERYONE, Message, Outbox
from tac_agents.wire.messages.briefing import Briefing
from tac_agents.wire.messages.peers import Letter
from tac_agents.wire.signing.seals import STAMP_BYTES


class TimedGossip(Sharing):
    """`probes` has no evidence to share, but answers the requests that membership needs."""

    def __init__(
        self,
        briefing: Briefing,
        outbox: Outbox,
        runner: PolicyRunner,
        policy: Gossip,
        probes: TimedSharing,
        records: RecordKeeper,
    ) -> None:
        self._briefing = briefing
        self._outbox = outbox
        self._runner = runner
        self._policy = policy
        self._probes = probes
        self._records = records
        self._inbox: dict[tuple[int, int], bytes] = {}  # By (the round when it is due, sender).
        self._round = 0

    def begin_round(self, round: int, now: float) -> None:
        policy, briefing, self._round = self._policy, self._briefing, round
        due = round + briefing.problem.lag
        if round > briefing.problem.rounds:
            return
        content = checked_letter(policy, policy.say(round))
        if content is not None and due <= briefing.problem.rounds:
            self._outbox.append((EVERYONE, letter := Letter(due, content)))
            size = TOPIC_BYTES + len(encode(letter))
            size += STAMP_BYTES * self._probes.exchange.replica.is_signed
            self._records.add(Spoke(due, 0, size, len(policy.neighbours), 0))
        for said, sender in sorted(key for key in self._inbox if key[0] <= round):
            content = self._inbox.pop((said, sender))
            if briefing.loss and is_lost(briefing, policy.agent, sender, said):
                self._records.counts["dropped"] += 1
            else:
                policy.hear(round, sender, content)
        self._probes.begin_round(round, now)

    def take_callers(self, event: CallersKnown, now: float) -> None:
        self._probes.take_callers(event, now)

    def hear(self, sender: int, message: Message, now: float) -> None:
        if type(message) is not Letter:
            self._probes.hear(sender, message, now)
            return
        lag, neighbours = self._briefing.problem.lag, self._policy.graph[self._policy.agent]
        if sender not in neighbours:
            raise MalformedError("not a letter from a neighbour")
        if message.round <= self._round:
            self._records.note_late_news(self._round, self._round + 1 - message.round + lag)
        self._inbox[message.round, sender] = message.content
        if len(self._inbox) > 4 * (lag + 1) * len(neighbours):
            # From whoever has the most, so that no neighbour can push out another's letters.
            ((most, _),) = Counter(each for _, each in self._inbox).most_common(1)
            del self._inbox[min(key for key in self._inbox if key[1] == most)]
