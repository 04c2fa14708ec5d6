"""Looks for a task that still works, when every task seems to have stopped.

A failure of the whole team normally rules out its parts too. With a member that spoils its
coalitions, it rules out nothing. So a *sweep* tries every task with the team less each member.
"""

from collections import Counter
from collections.abc import Sequence

from tac_agents.policies.base import Problem
from tac_agents.policies.dtac_adaptive.coalitions import counts_of, kinds_of, number_of
from tac_agents.policies.dtac_adaptive.faulty.audit import Try
from tac_agents.policies.dtac_adaptive.faulty.claims import Claim

WAIT = 100
"""The rounds with no success after which a sweep begins."""
TURN = 32
"""A sweep and the team's own experiments take turns of so many rounds."""
ROUNDS_A_TRY, ENOUGH_FAILURES = 2, 8


def next_sweep(
    problem: Problem, claims: Sequence[Claim], team: Sequence[int], round: int
) -> tuple[int, list[Try]]:
    """The round in which its next part begins, from this one on, and that part's tries."""
    won = [claim for claim in claims if claim.report.successes]
    last, once_paid = max((claim.report.round for claim in won), default=0), {c.task for c in won}
    failures: Counter[tuple[int, tuple[int, ...]]] = Counter()
    for claim in claims:
        if claim.report.round > last:
            failures[claim.task, claim.members] += claim.report.failures
    groups = [tuple(sorted({*team} - {agent})) for agent in team] if len(team) > 1 else []
    wanted = sorted(
        (count // ROUNDS_A_TRY - (task in once_paid), -value, task, members)
        for task, value in enumerate(problem.values)
        for members in groups
        if (count := failures[task, members]) < ENOUGH_FAILURES
    )
    first = max(round, last + WAIT)
    if first // TURN % 2 == 0:
        first += TURN - first % TURN
    tries = [
        Try(task, number_of(counts_of(members, problem), kinds_of(problem)), members, ROUNDS_A_TRY)
        for _, _, task, members in wanted[: (TURN + 1 - first % TURN) // ROUNDS_A_TRY]
    ]
    return first, tries
