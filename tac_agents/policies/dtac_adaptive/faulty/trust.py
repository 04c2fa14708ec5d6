"""Finds the members whose reports cannot be believed.

If a witness contradicts a leader, one of the two lies. An honest member can be in such a *dispute*
only with liars. So whoever is in dispute with more members than may be faulty is a liar itself.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from tac_agents.policies.dtac_adaptive.faulty.claims import Claim

Pairs = frozenset[tuple[int, int]]
"""(a witness, the leader that it has contradicted)"""

LONE_SUCCESSES, LONE_FAILURES = 8, 24
"""Work done alone counts against a member only with so many successes, and failures of others."""


class Trust(NamedTuple):
    distrusted: dict[int, str]
    """The evidence against each."""
    disputes: Pairs
    """Those that are still open."""
    claims: tuple[Claim, ...]
    """Those that the team believes, oldest first."""


def trust_in(
    claims: Mapping[int, Sequence[Claim]], unsound: Collection[int], pairs: Pairs, faulty: int
) -> Trust:
    """`claims` has each agent's, oldest first."""
    distrusted = {
        agent: "It reported trials that it cannot have had."
        for agent, own in claims.items()
        if agent in unsound or _too_many(own)
    }
    for agent, others in _alone_in_success(claims, faulty).items():
        distrusted.setdefault(
            agent, f"It reported successes alone where {_named(others)} had none."
        )
    while len(distrusted) < faulty:
        opponents: dict[int, set[int]] = {}
        for one, other in sorted(pairs):
            if one not in distrusted and other not in distrusted:
                opponents.setdefault(one, set()).add(other)
                opponents.setdefault(other, set()).add(one)
        agent = max(opponents, key=lambda agent: len(opponents[agent]), default=-1)
        if agent < 0 or len(opponents[agent]) <= faulty - len(distrusted):
            break
        every = {member for pair in pairs if agent in pair for member in pair} - {agent}
        distrusted[agent] = f"Its account of shared trials differs from that of {_named(every)}."
    disputes = frozenset(pair for pair in pairs if distrusted.keys().isdisjoint(pair))
    accused = {leader for _, leader in disputes}
    believed = (
        claim
        for agent, own in claims.items()
        if agent not in distrusted
        for claim in own
        if agent not in accused
        or (len(claim.members) > 1 and may_lead(agent, claim.members, disputes))
    )
    return Trust(distrusted, disputes, tuple(sorted(believed)))


def may_lead(agent: int, members: Iterable[int], disputes: Pairs) -> bool:
    return not any((member, agent) in disputes for member in members)


def _too_many(claims: Sequence[Claim]) -> bool:
    """An agent leads at most one trial in a round."""
    trials = 0
    for claim in claims:
        trials += claim.report.failures + claim.report.successes
        if trials >= claim.report.round:
            return True
    return False


def _alone_in_success(claims: Mapping[int, Sequence[Claim]], faulty: int) -> dict[int, set[int]]:
    """Work done alone has no witness. But a lone success on a task is not believed if more than
    `faulty` others only failed at it, alone, between that member's first and last success."""
    lone: dict[tuple[int, int], list[Claim]] = {}
    for own in claims.values():
        for claim in own:
            if len(claim.members) == 1:
                lone.setdefault((claim.task, claim.report.coalition), []).append(claim)
    found = {}
    for _, trials in sorted(lone.items()):
        won = sorted(claim for claim in trials if claim.report.successes)
        if len({claim.author for claim in won}) != 1:
            continue
        agent, first, last = won[0].author, won[0].report.round, won[-1].report.round
        between = [c for c in trials if c.author != agent and first < c.report.round < last]
        successes = sum(claim.report.successes for claim in won)
        own_failures = sum(claim.report.failures for claim in trials if claim.author == agent)
        if (
            successes >= max(LONE_SUCCESSES, own_failures)
            and sum(claim.report.failures for claim in between) >= LONE_FAILURES
            and len(others := {claim.author for claim in between}) > faulty
        ):
            found[agent] = others
    return found


def _named(agents: Collection[int]) -> str:
    *others, last = map(str, sorted(agents)[:8])
    if len(agents) > 8:
        return f"agents {', '.join([*others, last])} and {len(agents) - 8} more"
    return f"agents {', '.join(others)} and {last}" if others else f"agent {last}"
