"""Sharing by letters: a `Gossip` policy's own bytes, which go to its neighbours only.

A round's letters are awaited like a sync's broadcasts, but one that is lost stays lost. A neighbour
that is silent for too long becomes a suspect, and is not awaited until it is heard again.
"""

from collections import deque

from tac_agents.common.limits import MAX_LETTER_BYTES, MAX_STRETCH_ROUNDS
from tac_agents.policies.gossip import Gossip
from tac_agents.protocol.checks import place_of
from tac_agents.protocol.parts import CallersKnown, Membership, Sharing
from tac_agents.protocol.policy_runner import PolicyRunner
from tac_agents.protocol.sharing.exchange import GIVE_UP_AFTER, is_lost
from tac_agents.wire.frames import TOPIC_BYTES, MalformedError, encode
from tac_agents.wire.messages.base import EVERYONE, Message, Outbox, Repairs, SyncReport
from tac_agents.wire.messages.briefing import Briefing
from tac_agents.wire.messages.peers import Letter


class GossipSharing(Sharing):
    def __init__(
        self,
        briefing: Briefing,
        outbox: Outbox,
        runner: PolicyRunner,
        policy: Gossip,
        membership: Membership,
        signature_bytes: int = 0,
    ) -> None:
        self._signature_bytes = signature_bytes
        self._briefing = briefing
        self._outbox = outbox
        self._runner = runner
        self._policy = policy
        self._membership = membership
        self._neighbours = policy.graph[policy.agent]
        self._under_way: deque[Letter] = deque()  # Held back for the lag.
        self._inbox: dict[int, Letter] = {}  # Each neighbour's latest.
        self._senders: list[int] = []
        self._suspects: set[int] = set()
        self._round = self._opened_round = self._spoken_bytes = 0
        self._began_at = 0.0
        self._give_up_at: float | None = None

    @property
    def listens(self) -> bool:
        return bool(self._suspects or self._briefing.loss)

    def begin_round(self, round: int, now: float) -> None:
        problem, under_way, team = self._briefing.problem, self._under_way, self._membership.team
        self._round, self.report, self.waiting = round, None, False
        self._spoken_bytes, self._began_at, self._give_up_at = 0, now, None
        if round > problem.rounds:
            return
        if (content := checked_letter(self._policy, self._policy.say(round))) is not None:
            under_way.append(Letter(min(round + problem.lag, problem.rounds + 1), content))
        while under_way and under_way[0].round <= round:
            if (letter := under_way.popleft()).round == round:  # Others fell due in its absence.
                self._outbox.append((EVERYONE, letter))
                self._spoken_bytes = TOPIC_BYTES + len(encode(letter)) + self._signature_bytes
        if self._policy.says_every_round and round >= team.since + problem.lag:
            self._open(team.members, now)
        elif self._spoken_bytes:
            self.called_round = round
        else:
            self._decide()

    def take_callers(self, event: CallersKnown, now: float) -> None:
        if event.callers and self._opened_round < self._round:
            self._open(event.callers, now)
        absent = self._membership.absent
        self._senders = [a for a in self._senders if a not in absent or self._has(a)]
        if self.waiting and event.overdue_seconds is not None and self._give_up_at is None:
            self._give_up_at = now + GIVE_UP_AFTER * event.overdue_seconds
        self._read_letters(now)

    def hear(self, sender: int, message: Message, now: float) -> None:
        if type(message) is not Letter or sender not in self._neighbours:
            raise MalformedError("not a letter from a neighbour")
        if sender not in self._inbox or self._inbox[sender].round < message.round:
            self._inbox[sender] = message
            self._suspects.discard(sender)
            self._read_letters(now)

    def tick(self, now: float) -> None:
        if self._give_up_at is not None and now >= self._give_up_at:
            self._suspects.update(self._awaited())
            self._read_letters(now)

    def _open(self, speakers: tuple[int, ...], now: float) -> None:
        self._opened_round, self.waiting = self._round, True
        self._senders = [agent for agent in self._neighbours if agent in speakers]
        self._runner.withdraw()
        self._read_letters(now)

    def _has(self, sender: int) -> bool:
        return sender in self._inbox and self._inbox[sender].round == self._round

    def _awaited(self) -> list[int]:
        return [a for a in self._senders if not self._has(a) and a not in self._suspects]

    def _read_letters(self, now: float) -> None:
        if not self.waiting or self._awaited():
            return
        dropped, self._give_up_at, self.waiting = 0, None, False
        for sender in filter(self._has, self._senders):
            if self._briefing.loss and is_lost(
                self._briefing, self._policy.agent, sender, self._round
            ):
                dropped += 1
            else:
                self._policy.hear(self._round, sender, self._inbox[sender].content)
        self.report = SyncReport(
            0,
            self._spoken_bytes,
            round((now - self._began_at) * 1e6),
            Repairs(dropped) if dropped else None,
            tuple(sorted(self._suspects.intersection(self._membership.team.members))),
        )
        self._decide()

    def _decide(self) -> None:
        most_rounds = 1 if self._policy.says_every_round else MAX_STRETCH_ROUNDS
        if self._under_way:
            most_rounds = min(most_rounds, self._under_way[0].round - self._round)
        self._runner.decide(most_rounds)


def checked_letter(policy: Gossip, said: object) -> bytes | None:
    if said is None and not policy.says_every_round:
        return None
    if not isinstance(said, bytes | bytearray | memoryview):
        wanted = "bytes" if policy.says_every_round else "bytes or None"
        raise TypeError(f"say must give {wanted}, not {said!r:.80}{place_of(policy.say)}")
    if len(content := bytes(said)) > MAX_LETTER_BYTES:
        raise ValueError(
            f"a letter has at most {MAX_LETTER_BYTES:,} bytes, and this has {len(content):,}"
            f"{place_of(policy.say)}"
        )
    return content
