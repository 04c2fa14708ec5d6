"""What a policy shares with its team: a table of counts that only grow.

Each agent writes its own table, and two copies of a table merge by taking the greater count. So
fusion is idempotent, commutative and associative, and the protocol can repeat, reorder and repair
broadcasts without knowing what the counts mean.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeVar

from tac_agents.common.limits import MAX_EVIDENCE_COUNT, MAX_EVIDENCE_KEYS

T = TypeVar("T")
_MAX_CONCLUSIONS = 16


class AuthorTable(Protocol):
    """The counts that one author has sent, in the order of their keys. It never changes."""

    @property
    def sequence(self) -> int:
        """How many broadcasts it has made."""

    @property
    def keys(self) -> Sequence[int]: ...

    @property
    def counts(self) -> Sequence[int]: ...


class Evidence:
    """One agent's own counts, and the team's as of the last sync. Keys are small integers."""

    def __init__(self) -> None:
        self._own: dict[int, int] = {}
        self._unsent: set[int] = set()
        self._totals: dict[int, int] = {}
        self._highest: dict[int, int] = {}
        self._conclusions: dict[Hashable, Any] | None = None
        self._tables: Mapping[int, AuthorTable] = {}

    def add(self, key: int, amount: int = 1) -> None:
        """Raise one of this agent's counts. The team sees it after this agent next speaks."""
        if amount < 0:
            raise ValueError(f"evidence only grows, but {amount} was added to key {key}")
        count = self._own.get(key, 0) + amount
        if key in self._unsent and type(count) is int and count < MAX_EVIDENCE_COUNT:
            self._own[key] = count  # The key has passed its checks since the last sync.
        else:
            self.raise_to(key, count)

    def raise_to(self, key: int, count: int) -> None:
        """Raise one of this agent's counts to at least `count`."""
        if count <= self._own.get(key, 0):
            return
        if not (0 <= key < MAX_EVIDENCE_KEYS and count < MAX_EVIDENCE_COUNT):
            raise ValueError(f"evidence key {key} or its count {count} is out of range")
        key = key.__index__()  # numpy's integers become plain ones; floats are refused
        self._own[key] = count.__index__()
        self._unsent.add(key)

    def own(self, key: int) -> int:
        """This agent's own count, whether sent or not."""
        return self._own.get(key, 0)

    def total(self, key: int) -> int:
        """The sum of the counts that the team, this agent included, had sent by the last sync."""
        return self._totals.get(key, 0)

    def highest(self, key: int) -> int:
        """The greatest of the counts that the team had sent by the last sync."""
        return self._highest.get(key, 0)


def show_tables(evidence: Evidence, tables: Mapping[int, AuthorTable]) -> None:
    """For the protocol: each author's table as of this sync."""
    evidence._tables = tables


def tables_of(evidence: Evidence) -> Mapping[int, AuthorTable]:
    """By author, as of the last sync. An author is one life of agent `author % agents`."""
    return evidence._tables


def take_unsent(evidence: Evidence) -> tuple[int, ...]:
    """For the protocol: the changed counts as (key, count, key, count, …), now marked as sent."""
    entries: list[int] = []
    for key in sorted(evidence._unsent):
        entries += (key, evidence._own[key])
    evidence._unsent.clear()
    return tuple(entries)


def fuse_counts(evidence: Evidence, gains: dict[int, int], highest: dict[int, int]) -> None:
    """For the protocol: by key, how much the team's counts have grown, and the greatest new one."""
    evidence._conclusions = None
    totals, known = evidence._totals, evidence._highest
    for key, gain in gains.items():
        totals[key] = totals.get(key, 0) + gain
        if highest[key] > known.get(key, 0):
            known[key] = highest[key]


def lower_counts(evidence: Evidence, totals: dict[int, int], highest: dict[int, int]) -> None:
    """For the protocol: these keys' counts, now that an author's table has been withdrawn."""
    evidence._conclusions = None
    evidence._totals.update(totals)
    evidence._highest.update(highest)


class Fused(NamedTuple):
    """The team's counts that one sync has changed, and what policies have made of the whole."""

    totals: dict[int, int]
    highest: dict[int, int]
    conclusions: dict[Hashable, Any]


def fused(evidence: Evidence, changed: Sequence[int]) -> Fused:
    """For a simulation: what other agents, who had and heard the same, need not work out again."""
    totals, highest = evidence._totals, evidence._highest
    evidence._conclusions = {}
    return Fused(
        {key: totals[key] for key in changed},
        {key: highest[key] for key in changed},
        evidence._conclusions,
    )


def take_fused(evidence: Evidence, counts: Fused) -> None:
    evidence._totals.update(counts.totals)
    evidence._highest.update(counts.highest)
    evidence._conclusions = counts.conclusions


def conclude(evidence: Evidence, function: Callable[..., T], *arguments: Hashable) -> T:
    """`function(*arguments, evidence)`, once for all simulated agents with the same team counts.

    It may read only the team's counts and its arguments, and nobody may change what it gives.
    """
    known = evidence._conclusions
    if known is None:
        return function(*arguments, evidence)
    conclusion: T | None = known.get(question := (function, arguments))
    if conclusion is None:
        conclusion = function(*arguments, evidence)
        if len(known) < _MAX_CONCLUSIONS:
            known[question] = conclusion
    return conclusion
