"""Reports that name their author and their coalition's members.

Each author's table is read by itself, so nobody can write for another. A table has one ring of
claims, and one of the claims that `uptime` calls updates. That bounds what one author can make the
others store. A claim takes W keys: those of its report, its first round, and its members as bits.

    key 0                  how many claims the author has written
    key 1 + a              the round in which it first contradicted agent a
    key 1 + M + W·slot     a claim, or from slot `SLOTS` on an update
    the last two keys      how many updates the author has written, and of whom the latest is
"""

from bisect import bisect_left
from typing import NamedTuple

from tac_agents.common.limits import MAX_EVIDENCE_COUNT
from tac_agents.policies.base import Problem
from tac_agents.policies.dtac_adaptive.coalitions import counts_of, kinds_of, number_of
from tac_agents.policies.dtac_adaptive.reports import WORD_BITS, ReportCode, TrialReport, dated
from tac_agents.policies.evidence import AuthorTable, Evidence

SLOTS, UPDATE_SLOTS = 512, 128
_WORD = 2**WORD_BITS - 1


class Claim(NamedTuple):
    """The trials that `author` led from round `first` on, and before the report's round."""

    report: TrialReport
    task: int
    first: int
    author: int
    members: tuple[int, ...]


class Testimony(NamedTuple):
    """All that one table says."""

    claims: tuple[Claim, ...]
    updates: tuple[Claim, ...]
    updates_written: int
    followed: tuple[int, int]
    """The round of the latest update and its intermittent member, or (0, 0)."""
    contradicted: tuple[int, ...]
    bookings: tuple[int, ...]
    sound: bool
    """False if it holds a claim that no honest agent would write."""


class ClaimCode:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._code = problem, ReportCode(problem)
        self._shifts = range(0, problem.agents, WORD_BITS)
        self._first_slot, self._words = 1 + problem.agents, self._code.words + 1 + len(self._shifts)
        self._updates_key = self._first_slot + (SLOTS + UPDATE_SLOTS) * self._words
        self.keys = self._updates_key + 2
        self._known: dict[int, dict[tuple[int, ...], Claim | None]] = {}

    def write(self, evidence: Evidence, claim: Claim, followed: int | None = None) -> None:
        """It is an update if it is about a `followed` member."""
        update = followed is not None
        counter = self._updates_key if update else 0
        round, written = claim.report.round, evidence.own(counter)
        slot = SLOTS + written % UPDATE_SLOTS if update else written % SLOTS
        words = self._code.encode(claim.task, claim.report)
        words += [0] * (self._code.words - len(words))
        bits = sum(1 << member for member in claim.members)
        words += [
            dated(round, claim.first),
            *(dated(round, bits >> n & _WORD) for n in self._shifts),
        ]
        first_key = self._first_slot + slot * self._words
        if evidence.own(first_key + self._words - 1) >> WORD_BITS >= round:
            return  # The ring is full of claims that are no older, and would mix with this one.
        for key, word in enumerate(words, first_key):
            evidence.raise_to(key, word)
        evidence.raise_to(counter, min(written + 1, MAX_EVIDENCE_COUNT - 1))
        if followed is not None:
            evidence.raise_to(counter + 1, dated(round, followed))

    def contradict(self, evidence: Evidence, agent: int, round: int) -> None:
        evidence.raise_to(1 + agent, round)

    def read(self, author: int, table: AuthorTable) -> Testimony:
        keys, counts = table.keys, table.counts
        first, end = bisect_left(keys, self._first_slot), bisect_left(keys, self._updates_key)
        bookings = bisect_left(keys, self.keys)
        slots: dict[int, list[int]] = {}
        for key, count in zip(keys[first:end], counts[first:end], strict=True):
            slot, word = divmod(key - self._first_slot, self._words)
            slots.setdefault(slot, [0] * self._words)[word] = count
        known, agent = self._known.get(author, {}), author % self._problem.agents
        self._known[author] = claims = {
            words: known.get(words) or self._decode(agent, words)
            for words in map(tuple, slots.values())
        }
        found = [(slot, claim) for slot, words in slots.items() if (claim := claims[tuple(words)])]
        last = dict(zip(keys[end:bookings], counts[end:bookings], strict=True))
        return Testimony(
            claims=tuple(claim for slot, claim in found if slot < SLOTS),
            updates=tuple(claim for slot, claim in found if slot >= SLOTS),
            updates_written=last.get(self._updates_key, 0),
            followed=divmod(last.get(self._updates_key + 1, 0), _WORD + 1),
            contradicted=tuple(key - 1 for key in keys[:first] if key and key - 1 != agent),
            bookings=tuple(counts[bookings:]),
            sound=all(claims.values()),
        )

    def _decode(self, agent: int, words: tuple[int, ...]) -> Claim | None:
        problem, (task, report) = self._problem, self._code.decode(words)
        first, *parts = words[self._code.words :]
        if any(word >> WORD_BITS != report.round for word in (first, *parts)):
            return None
        bits = sum((part & _WORD) << shift for part, shift in zip(parts, self._shifts, strict=True))
        members = tuple(member for member in range(problem.agents) if bits >> member & 1)
        possible = (
            agent in members
            and number_of(counts_of(members, problem), kinds_of(problem)) == report.coalition
            and 0 < report.failures + report.successes <= report.round - (first & _WORD)
        )
        return Claim(report, task, first & _WORD, agent, members) if possible else None
