"""How each member of the team is doing: as the world has seen it, and as its peers judge it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import median_low

from tac_agents.policies.base import MemberStatus
from tac_agents.policies.failure_pattern import FailurePattern
from tac_agents.wire.messages.base import Finding
from tac_agents.wire.messages.jobs import JobError
from tac_world.problem.options.run_options import RunOptions
from tac_world.results.accounting.records import Played
from tac_world.results.accounting.score import Score

FAILING_JOBS = 10
"""A member is broken once so many of its jobs have raised or timed out, with few others between."""
FAILING_SHARE = 0.8


@dataclass
class _FailingJobs:
    first: JobError
    jobs: int = 0


class MemberAccounts:
    """What the world can tell by itself: who is gone, and whose jobs keep failing."""

    def __init__(self, options: RunOptions) -> None:
        unguarded = options.policy == "dtac-adaptive" and not options.settings.get("faulty")
        self.pattern = FailurePattern() if unguarded else None
        """Looks for failures that follow a member, where the policy could and does not."""
        self._lost: dict[int, Finding] = {}
        self._failing: dict[int, _FailingJobs] = {}

    def note_fault(self, kind: str, agent: int | None, round: int, detail: str) -> None:
        if kind == "agent_lost" and agent is not None:
            self._lost.setdefault(agent, Finding(agent, "lost", round, detail[:400]))
        elif kind == "agent_joined" and agent is not None:
            self._lost.pop(agent, None)

    def note_jobs(self, agent: int, finished: int, errors: Sequence[JobError]) -> None:
        """Of so many jobs that have ended, these are the ones that raised or timed out."""
        failed = sum(error.jobs for error in errors)
        if failed and failed >= FAILING_SHARE * finished:
            first = min(errors, key=lambda error: error.round)
            self._failing.setdefault(agent, _FailingJobs(first)).jobs += failed
        elif finished:
            self._failing.pop(agent, None)

    def note_rounds(self, played: Played, score: Score) -> None:
        assert self.pattern is not None
        round = played.round
        for piece, (rounds, assignment, words) in enumerate(played.pieces):
            coalitions = score.allocation_of(assignment).members
            for (task, team), bits in zip(coalitions, words, strict=True):
                if (piece, task) not in played.unfinished:
                    self.pattern.add(round, task, team, rounds, bits)
            round += rounds

    def suggestion(self) -> str | None:
        if self.pattern is None:
            return None
        suspects = {each.agent: each.evidence for each in self.pattern.suspects()}
        suspects |= {f.agent: f.evidence for f in self.findings() if f.status == "broken"}
        if not suspects:
            return None
        agent, evidence = min(suspects.items())
        return (
            f"agent {agent} may be broken: {evidence.rstrip('.')}. With --set "
            f"faulty={len(suspects)}, the team would test that and work around it"
        )

    def findings(self) -> tuple[Finding, ...]:
        found = {}
        for agent, failing in self._failing.items():
            if failing.jobs >= FAILING_JOBS:
                evidence = (
                    f"{failing.jobs:,} of its jobs raised or timed out: {failing.first.detail}"
                )
                found[agent] = Finding(agent, "broken", failing.first.round, evidence[:400])
        return tuple(finding for _, finding in sorted((found | self._lost).items()))


def peers_findings(verdicts: Mapping[int, Iterable[MemberStatus]]) -> tuple[Finding, ...]:
    """What most of a member's peers hold of it. One of them alone may be lying or cut off."""
    opinions: dict[tuple[int, str], dict[int, MemberStatus]] = defaultdict(dict)
    for observer, statuses in sorted(verdicts.items()):
        for each in statuses:
            if each.agent != observer:
                opinions[each.agent, each.status][observer] = each
    found = []
    for (agent, _), held in sorted(opinions.items()):
        if 2 * len(held) > len(verdicts.keys() - {agent}):
            since = median_low(each.since for each in held.values())
            each = next(each for each in held.values() if each.since == since)
            found.append(Finding(agent, each.status, since, each.evidence))
    return tuple(found)


def member_states(agents: int, *findings: Iterable[Finding]) -> list[Finding]:
    """One for each agent. Where several findings name an agent, the last one holds."""
    named = {finding.agent: finding for each in findings for finding in each}
    return [named.get(agent, Finding(agent, "ok", 0, "")) for agent in range(agents)]
