"""Membership as the peers find it themselves, after SWIM (Das, Gupta and Motivala, 2002).

An agent that gets no answer to a ping announces that the peer is down from a round some way ahead.
Other members ping the peer too. If it lives, it refutes the fact with a higher incarnation number,
and nothing changes. Otherwise all plan without it from that round on. An agent that comes back
announces its return in the same way.
"""

import math
from collections.abc import Collection

from msgspec.structs import replace

from tac_agents.protocol.parts import Membership
from tac_agents.protocol.timers.claims import PeerClaims
from tac_agents.protocol.timers.detector import FailureDetector, neighbour_in_ring
from tac_agents.protocol.timers.presence import PresenceTable
from tac_agents.protocol.timers.records import MemberChanged, RecordKeeper, Warned
from tac_agents.protocol.timers.router import Router
from tac_agents.protocol.timers.timer import Timer
from tac_agents.wire.frames import MalformedError
from tac_agents.wire.messages.base import Message, Team
from tac_agents.wire.messages.timers import CatchUp, Facts, News, Presence, Probe, Purpose

SEEK_SECONDS = 2.0
"""How long a restarted agent looks for its peers, at the least, before it plays alone."""
WITNESSES = 2
"""So many members confirm another's suspicion, in case only one link is broken."""


class PeerMembership(Membership):
    def __init__(
        self, author: int, router: Router, timer: Timer, records: RecordKeeper, now: float
    ) -> None:
        self._agents = agents = len(router.graph.neighbours)
        super().__init__(agents)
        self.author = author
        self.table = PresenceTable(router.agent, router.graph)
        self.detector = FailureDetector(router.agent, agents, timer)
        self.plays_from: float = 1
        """The first round in which the peers count on this agent."""
        self.seeks_until: int | None = None
        """Set while a restarted agent looks for its peers."""
        self.is_alone = False
        """Set if it has found none."""
        self.changed_round = 0
        """The latest round in which a fact took effect that all must plan for."""
        self.out_of_step = False
        """Set when one did so in another round than at the peers. Sharing then calls a sync."""
        self.void_rounds: tuple[tuple[int, int], ...] = ()
        self.to_redial: set[int] = set()
        """Peers whose connection may be half-open. The driver makes it anew, and empties this."""
        self.claims: PeerClaims | None = None
        """Set with member keys."""
        self._is_retiring = False
        self._agent = router.agent
        self._router = router
        self._timer = timer
        self._records = records
        self._round = 0  # The latest that the agent has begun.
        self._polled = timer.round(now)
        self._heartbeat_at = 1 + self._agent * timer.heartbeat_rounds // agents
        self._accused: set[int] = set()  # By this agent, and not heard since.

    def seek(self, now: float) -> None:
        """The team may have played without this agent, which must hear from it first."""
        timer, round = self._timer, self._timer.round(now)
        self.plays_from = math.inf
        self.seeks_until = round + max(timer.wait_rounds, math.ceil(SEEK_SECONDS / timer.pace))
        self.detector.heard = [round] * self._agents
        for neighbour in self._router.neighbours:
            self._router.probe(neighbour, Purpose.PING, now)

    def restore(self, facts: Facts) -> None:
        """Take the facts that an earlier life of this agent had stored."""
        for fact in facts:
            self.table.merge(fact, self._round, 0)
        self._refresh()

    def leave(self, since: int, now: float) -> None:
        """Tell the team not to count on this agent, which has done no work since that round."""
        has_told = self._is_retiring and since >= self.table.latest[self._agent].round
        if self.plays_from < math.inf and not has_told:
            self.plays_from, round = math.inf, self._timer.round(now) + self._timer.lag + 1
            self._publish([self.table.accusation(self._agent, since, round)], now)

    def retire(self, now: float) -> int:
        """Tell the team in good time from which round this agent plays no more, and give that."""
        self._is_retiring, round = True, self._timer.round(now) + self._timer.lag + 1
        self._publish([self.table.accusation(self._agent, round, round)], now)
        return round

    def come_back(self, now: float) -> None:
        own, round = self.table.latest[self._agent], self._timer.round(now) + self._timer.lag + 1
        if self.seeks_until is not None:
            self.author = max(self.author, own.author + self._agents)
        self.plays_from, self.seeks_until = round, None
        fact = replace(own, incarnation=own.incarnation + 1, down=False, returns=True)
        self._publish([replace(fact, round=round, author=self.author)], now)

    def doubts(self, members: Collection[int]) -> bool:
        """Whether one of these may be gone, so that what they achieve says nothing."""
        latest, hung_up = self.table.latest, self.detector.hung_up
        return any(latest[agent].down or agent in hung_up for agent in members)

    def link_changed(self, peer: int, is_up: bool, now: float) -> None:
        round = self._timer.round(now)
        if is_up:
            self._router.probe(peer, Purpose.PING, now)
        elif peer in self.team.members:
            # All members see this, and the one before it in the ring speaks for them.
            first = neighbour_in_ring(self._agent, self.team.members, 1) == peer
            self.detector.hung_up.add(peer)
            self.detector.inquire(peer, round, round - 1, 0 if first else self._timer.lag + 1)

    def hear(self, message: Message, now: float) -> bool:
        claims = self.claims
        if type(message) is News and (not claims or claims.is_fresh(message)):
            self._take_sign_of_life(message.author % self._agents, message.position, now)
        if not isinstance(message, Probe | CatchUp):
            return False
        self._check(message)
        if message.target != self._agent:
            self._router.pass_on(message)
            return True
        purpose = message.purpose if isinstance(message, Probe) else None
        if purpose is Purpose.ACK and message.sender in self._accused:
            self._records.count_late()
        self._take_sign_of_life(message.sender, message.position, now)
        self._take_facts(message, purpose is Purpose.ANNOUNCE, now)
        if purpose is Purpose.PING:
            self._router.probe(message.sender, Purpose.ACK, now)
        elif purpose is None and self.seeks_until is not None:
            self.come_back(now)
        return False

    def poll(self, now: float) -> None:
        """Act on the timer. This goes on while a job holds up the agent's rounds."""
        detector, round = self.detector, self._timer.round(now)
        if round > self._polled:
            if round > self._polled + self._timer.wait_rounds // 2:
                detector.start_over(round)
                detector.put_off_deadlines(round)
            self._polled = round
            if self.seeks_until is None:
                self._send_heartbeat(round, now)
                self._accuse(detector.overdue(round, self.team.members), round, now)
            elif round >= self.seeks_until:
                self.is_alone = True
                text = "it has been restarted, and no peer has answered. It goes on by itself"
                self._records.add(Warned(round, "restarted_alone", text))
                self.come_back(now)
                for agent in self.table.team():
                    detector.hung_up |= {agent} - {self._agent}
                    detector.inquire(agent, round, round)
        while detector.to_ping:
            self._router.probe(detector.to_ping.pop(), Purpose.PING, now)

    def begin_round(self, round: int) -> None:
        self._round = round
        if not self.table.coming or not (changes := self.table.advance(round)):
            return
        before, members = self.team.members, self.table.team()
        self.changed_round = max(fact.round if on_time else round for fact, on_time in changes)
        self.void_rounds = self.table.void_rounds()
        if members != before:
            self.team = Team(round, members)
            self.detector.start_over(round)
        if round > self.plays_from:
            self.out_of_step |= not all(on_time for _, on_time in changes)
            returned = {fact.agent for fact, _ in changes if fact.returns and fact.agent in before}
            for agent in sorted({*before} ^ {*members} | returned - {self._agent}):
                self._records.add(MemberChanged(self.changed_round, agent, agent in members))
        self.to_redial |= set(before) - set(members)
        self._refresh()

    def _check(self, message: Probe | CatchUp) -> None:
        agents, timer = self._agents, self._timer
        latest = message.position + 2 * timer.wait_rounds + 2
        if max(message.sender, message.target) >= agents or message.sender == self._agent:
            raise MalformedError("a probe from no peer")
        for fact in message.facts:
            if fact.author % agents != fact.agent or fact.round > max(latest, 0):
                raise MalformedError("a fact about no agent, or too far ahead")

    def _take_sign_of_life(self, sender: int, position: float, now: float) -> None:
        if self.claims is None:
            self._timer.correct(position, now)
        else:
            self.claims.correct(sender, position, now, self.seeks_until is not None)
        self.detector.hear(sender, self._timer.round(now))
        self._accused.discard(sender)

    def _take_facts(self, message: Probe | CatchUp, announced: bool, now: float) -> None:
        table, seeking = self.table, self.seeks_until is not None
        grace = 0 if seeking else self._timer.wait_rounds
        facts = message.facts
        if self.claims is not None:
            facts = self.claims.credible(facts, message.sender, table, self.author)
        new = [fact for fact in facts if table.merge(fact, self._round, grace)]
        if not new:
            return
        self._refresh()
        if seeking:
            return
        if table.latest[self._agent].down and self.plays_from < math.inf and not self._is_retiring:
            self._refute(now)
        elif not (announced and self._router.graph.complete):
            self._router.announce(now)
        else:
            self._confirm(new, message.sender, now)
        for fact in new:  # Someone else has said it, or the peer has spoken for itself.
            self.detector.inquiries.pop(fact.agent, None)
            self.detector.hung_up.discard(fact.agent)

    def _confirm(self, facts: list[Presence], sender: int, now: float) -> None:
        """Carry an accusation to the accused, and its refutation back, by another way."""
        for fact in facts:
            others = [agent for agent in self.team.members if agent not in (sender, fact.agent)]
            if self._agent not in others[:WITNESSES]:
                continue
            if fact.down and fact.agent != sender:
                self._router.probe(fact.agent, Purpose.PING, now)
            elif not fact.down and not fact.returns:
                self._router.announce(now)

    def _refute(self, now: float) -> None:
        own, round = self.table.latest[self._agent], self._timer.round(now) + self._timer.lag + 1
        fact = replace(own, incarnation=own.incarnation + 1, down=False, author=self.author)
        if round <= own.round and self._round >= self.plays_from:
            fact = replace(fact, absences=own.absences[:-1])
        else:
            fact = replace(fact, round=round, returns=True)
        self._publish([fact], now)

    def _accuse(self, gone: dict[int, int], round: int, now: float) -> None:
        effect = round + self._timer.wait_rounds + 1
        facts = [
            self.table.accusation(agent, since, effect)
            for agent, since in sorted(gone.items())
            if not self.table.latest[agent].down
        ]
        if facts:
            self._accused.update(gone)
            self._publish(facts, now)
            for agent in self.team.members:  # In a partition, others have gone with it.
                if not self.table.latest[agent].down:
                    since = max(min(gone.values()), self.detector.heard[agent])
                    self.detector.inquire(agent, round, since)

    def _send_heartbeat(self, round: int, now: float) -> None:
        """To the next member of the ring. Those who would come before it are looked for."""
        period, members = self._timer.heartbeat_rounds, self.team.members
        if round < self._heartbeat_at:
            return
        self._heartbeat_at += period * (1 + (round - self._heartbeat_at) // period)
        self.to_redial.update(peer for peer in self._router.neighbours if peer not in members)
        for step in range(1, self._agents):
            agent = (self._agent + step) % self._agents
            self._router.probe(agent, Purpose.HEARTBEAT if agent in members else Purpose.PING, now)
            if agent in members:
                return

    def _publish(self, facts: list[Presence], now: float) -> None:
        for fact in facts:
            self.table.merge(fact, self._round, 0)
        self._refresh()
        self._router.announce(now)

    def _refresh(self) -> None:
        self._router.facts, self._router.live = self.table.facts(), self.table.live()
