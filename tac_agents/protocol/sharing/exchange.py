"""One agent's part in a sync: speak, hear each speaker, and repair what is missing.

A sync is open until each speaker has been heard. Three things make an agent ask a speaker for
repair: a gap in its sequence numbers, a digest that differs from the agent's own, or silence after
the world has confirmed that everyone has spoken. A speaker that stays silent becomes a suspect.
Suspects are asked at each sync but not awaited, so a partition costs one wait and no more.

A delivery that `--loss` drops is treated like a frame that failed its checksum: it is asked for at
once. So a lossy run's counts depend on its seed alone, and its time leaves out the waits that a
silent loss would cost. On a graph a broadcast can be dropped at any hop of its way. An answer is
sent again hop by hop, or a long way would hardly ever bring one.
"""

from collections.abc import Collection
from typing import TYPE_CHECKING

from msgspec.structs import replace

from tac_agents.common.portable import derive, uniform
from tac_agents.planning.graph import graph_of
from tac_agents.policies.base import Policy, Sync
from tac_agents.protocol.sharing.allowance import Allowance
from tac_agents.protocol.sharing.routes import Repair, Routes
from tac_agents.protocol.sharing.signed_replica import make_replica
from tac_agents.wire.frames import TOPIC_BYTES, MalformedError, encode
from tac_agents.wire.messages.base import EVERYONE, Outbox, Repairs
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

MAX_ATTEMPTS = 24
MAX_SUSPECT_ATTEMPTS = 4  # Syncs may be far apart, so one lost answer must not settle it.
# Shares of the world's deadline, within which an agent must answer.
FIRST_REQUEST_AFTER = 0.2
NEXT_REQUEST_AFTER = 0.1
GIVE_UP_AFTER = 0.6


def is_lost(briefing: Briefing, receiver: int, *delivery: int) -> bool:
    """Whether `--loss` drops the delivery that these numbers name."""
    return uniform(derive(briefing.problem.seed, "loss", receiver, *delivery), 0) < briefing.loss


class Exchange:
    def __init__(
        self,
        policy: Policy,
        author: int,
        briefing: Briefing,
        outbox: Outbox,
        keyring: "Keyring | None" = None,
    ) -> None:
        self._policy = policy
        self._agent = policy.agent
        self._agents = briefing.problem.agents
        self._author = author
        self._briefing = briefing
        self._outbox = outbox
        self.replica = make_replica(policy.evidence, policy.evidence_keys, keyring)
        self._requests_taken = keyring and Allowance(4 * MAX_ATTEMPTS, "requests")
        self.routes: Routes | None = None
        if edges := briefing.problem.edges:
            self.routes = Routes(self._agent, graph_of(self._agents, edges), outbox)
        self._latest = Broadcast(author, 0, 0, 0, ())
        self._early: dict[int, Broadcast] = {}  # Arrived before this agent knew of the sync.
        self._round = 0
        self._open = self._agreed = False
        self._speakers: tuple[int, ...] = ()
        self._agreeing: set[int] = set()
        self._attempts: dict[int, int] = {}
        self._timers: tuple[float, float] | None = None  # (ask again at, give up at)
        self._deadline = briefing.deadline_seconds
        self._dropped = self._requests = self._answers = 0
        self.called_in = 0
        """The round of the latest broadcast that came before its sync was known."""
        self.awaited: set[int] = set()
        self.suspects: set[int] = set()

    def speak(self, round: int, entries: tuple[int, ...]) -> int:
        """Broadcast this agent's news. Gives the frame's size."""
        sequence = self._latest.sequence + 1
        self.replica.check_own(entries)
        self._latest = Broadcast(self._author, sequence, round, self.replica.digest, entries)
        signature_bytes = self.replica.sign(self._latest)
        self.replica.merge(self._author, sequence - 1, sequence, entries)
        self._outbox.append((EVERYONE, self._latest))
        return TOPIC_BYTES + len(encode(self._latest)) + signature_bytes

    def open(self, round: int, speakers: tuple[int, ...]) -> None:
        self._round, self._speakers, self._open, self._timers = round, speakers, True, None
        self._agreed = False
        self._attempts.clear()
        self.awaited = set(speakers)
        self._agreeing = {self._agent} & self.awaited
        self.awaited -= self._agreeing
        early, self._early = self._early, {}
        for sender, broadcast in early.items():
            self._take(sender, broadcast)
        self._give_up_on_the_cut_off()
        for suspect in sorted(self.suspects):
            self.awaited.discard(suspect)
            if suspect not in self._attempts:
                self._ask(suspect)

    def close(self) -> Sync:
        self._open = False
        self.awaited.clear()
        in_doubt = self.replica.has_withdrawn()
        changed, advances = self.replica.settle()
        # Whoever began where every speaker did, and added just their broadcasts, ends up the same.
        self._agreed = len(self._agreeing) == advances == len(self._speakers) and not in_doubt
        return Sync(self._round, changed, self._agreed)

    def hear(self, message: Broadcast) -> None:
        sender = message.author % self._agents
        self.replica.check(message.entries)
        if sender == self._agent or not message.sequence:
            raise MalformedError("a broadcast that no peer can have sent")
        if self.replica.is_signed and message.sequence > 2 * message.round + 64:
            raise MalformedError(f"agent {sender} sends more broadcasts than there are rounds")
        self._take(sender, message)

    def hear_like(self, other: "Exchange") -> bool:
        """Hear at once all the broadcasts that a peer in this process has heard one by one.

        The caller vouches that they reach this agent too. False if they might do more here than
        they did there, which is to end this sync in agreement.
        """
        if not (
            self._open
            and other._agreed
            and (self._round, self._speakers) == (other._round, other._speakers)
            and not (self._briefing.loss or self.routes or self.suspects)
            and self.replica.merge_like(other.replica)
        ):
            return False
        self._agreeing = other._agreeing  # Which is done with it.
        self.awaited.clear()
        return True

    def answer(self, request: RepairRequest) -> None:
        self._check_sender(request.sender)
        if self._requests_taken:
            self._requests_taken.charge(request.sender, self._round)
        updates, more = self.replica.updates_for(request.versions)
        latest = self._latest
        answer = RepairAnswer(
            self._agent, latest.round, request.attempt, latest.digest, updates, more
        )
        self._send(request.sender, answer)

    def pass_on(self, message: RoutedRequest | RoutedAnswer) -> None:
        """Each hop counts as a message."""
        if self.routes is None:
            raise MalformedError("a route in a team whose agents all reach each other")
        if isinstance(message, RoutedAnswer) and message.garbled:
            self._dropped += 1
        else:
            self._post(*self.routes.next_hop(message))

    def repair(self, answer: RepairAnswer) -> None:
        sender = answer.sender
        self._check_sender(sender)
        for update in answer.updates:
            self.replica.check_update(update, sender)
        awaited = answer.round == self._round and sender in self.awaited
        # Not `answer.round`: that never changes for a silent peer, whose fate would then be fixed.
        lost = self._briefing.loss and self._is_lost(
            (self._agent,), sender, self._round, answer.attempt
        )
        whole = True
        if not lost:
            self.suspects.discard(sender)
            for update in answer.updates:
                if update.author != self._author:  # Nobody knows this table better.
                    whole &= self.replica.merge(
                        update.author, update.since, update.sequence, update.entries
                    )
        elif (
            sender in self.suspects
            and self._attempts.get(sender) == answer.attempt < MAX_SUSPECT_ATTEMPTS
        ):
            self._ask(sender)
        # An answer that leaves a gap was meant for an earlier life of this agent.
        if not (awaited and whole):
            return
        if lost or answer.more:
            if answer.attempt == self._attempts.get(sender):
                self._ask(sender)
            return
        self.awaited.remove(sender)
        if answer.digest == self.replica.digest:
            self._agreeing.add(sender)

    def excuse(self, absent: Collection[int]) -> None:
        """Stop waiting for agents that the world has given up on."""
        self.awaited.difference_update(absent)
        if absent and self.routes is not None:
            self.routes.avoid(absent)
            self._give_up_on_the_cut_off()

    def start_timers(self, now: float, deadline: float) -> None:
        """Everyone has spoken, so from now on silence means loss."""
        if self._timers is None:
            self._deadline = deadline
            self._timers = (now + FIRST_REQUEST_AFTER * deadline, now + GIVE_UP_AFTER * deadline)

    def tick(self, now: float) -> None:
        if self._timers is None or not self._open:
            return
        ask_at, give_up_at = self._timers
        if now >= give_up_at:
            self.suspects |= self.awaited
            self.awaited.clear()
        elif now >= ask_at:
            self._timers = (now + NEXT_REQUEST_AFTER * self._deadline, give_up_at)
            for sender in sorted(self.awaited):
                self._ask(sender)

    def take_repairs(self) -> Repairs | None:
        if not (self._dropped or self._requests or self._answers):
            return None
        repairs = Repairs(self._dropped, self._requests, self._answers)
        self._dropped = self._requests = self._answers = 0
        return repairs

    def _take(self, sender: int, message: Broadcast) -> None:
        if message.round > self._round:
            self._early[sender], self.called_in = message, message.round
            return
        awaited = message.round == self._round and sender in self.awaited
        if self._briefing.loss and self._is_lost(
            self.routes.hops_from(sender) if self.routes else (self._agent,),
            message.author,
            message.sequence,
        ):
            if awaited and sender not in self._attempts:
                self._ask(sender)
            return
        self.suspects.discard(sender)
        whole = self.replica.merge(
            message.author, message.sequence - 1, message.sequence, message.entries
        )
        if not awaited:
            return
        if whole and message.digest == self.replica.digest:
            self._agreeing.add(sender)
            self.awaited.remove(sender)
        elif sender not in self._attempts:
            self._ask(sender)

    def _ask(self, sender: int) -> None:
        self._attempts[sender] = attempt = self._attempts.get(sender, 0) + 1
        if attempt > MAX_ATTEMPTS:
            self.suspects.add(sender)
            self.awaited.discard(sender)
            return
        request = RepairRequest(self._agent, self._round, attempt, self.replica.versions())
        self._send(sender, request)

    def _send(self, receiver: int, message: Repair) -> None:
        if self.routes is None:
            self._post(receiver, message)
        elif (hop := self.routes.first_hop(receiver, message)) is not None:
            self._post(*hop)

    def _post(self, neighbour: int, message: Repair) -> None:
        copies = [message]
        if self._briefing.loss and isinstance(message, RoutedAnswer):
            delivery = (message.sender, message.round, message.attempt, *message.route)
            while len(copies) < MAX_ATTEMPTS and is_lost(
                self._briefing, neighbour, *delivery, len(copies)
            ):
                copies.insert(0, replace(message, garbled=True))
        self._outbox += [(neighbour, copy) for copy in copies]
        if isinstance(message, RepairRequest):
            self._requests += 1
        else:
            self._answers += len(copies)

    def _give_up_on_the_cut_off(self) -> None:
        if self.routes is not None:
            cut_off = {agent for agent in self.awaited if not self.routes.hops_from(agent)}
            self.suspects |= cut_off
            self.awaited -= cut_off

    def _is_lost(self, hops: tuple[int, ...], *delivery: int) -> bool:
        lost = any(is_lost(self._briefing, hop, *delivery) for hop in hops)
        self._dropped += lost
        return lost

    def _check_sender(self, sender: int) -> None:
        if sender >= self._agents or sender == self._agent:
            raise MalformedError("a repair message from no peer")
