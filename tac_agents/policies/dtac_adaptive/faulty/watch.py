"""One agent's view of its team's faults.

It takes the place of the `ReportLog`. All that it concludes is a function of the authors' tables,
so agents that hold the same tables bench and distrust the same members without a vote.
"""

from collections.abc import Sequence
from math import isqrt

from msgspec.structs import replace

from tac_agents.policies.base import MemberStatus, Problem
from tac_agents.policies.dtac_adaptive.faulty.checks import Roster
from tac_agents.policies.dtac_adaptive.faulty.claims import SLOTS, Claim, ClaimCode, Testimony
from tac_agents.policies.dtac_adaptive.faulty.diagnosis import Suspect, diagnose
from tac_agents.policies.dtac_adaptive.faulty.trust import Trust, trust_in
from tac_agents.policies.dtac_adaptive.faulty.witness import Witness
from tac_agents.policies.dtac_adaptive.hazard import NO_PAST, EarlierRuns, Hazard
from tac_agents.policies.dtac_adaptive.reports import TaskHistory, Windows, is_within
from tac_agents.policies.dtac_adaptive.settings import DtacAdaptiveSettings
from tac_agents.policies.evidence import AuthorTable, Evidence, tables_of

TALKATIVE_GAP = 128
"""An author that talks too much makes the team plan anew at most once in so many rounds."""
UNPROVEN_TRIALS = range(24, 2_000)
"""The failures, with no success, at which a member is checked for that alone."""
UNSTEADY_ROUNDS = 2_000
"""For so long after a fault has ended, the team expects it to come back."""


class Watch:
    def __init__(
        self, agent: int, evidence: Evidence, problem: Problem, settings: DtacAdaptiveSettings
    ) -> None:
        self._agent, self._evidence, self._problem = agent, evidence, problem
        self._settings, self._code = settings, ClaimCode(problem)
        self.keys = self._code.keys
        self.witness = Witness(problem.lag)
        self.histories: Sequence[TaskHistory] = [(0, ())] * len(problem.values)
        self.past, self.roster = NO_PAST, Roster()
        self.bookings: list[int] = []
        self.statuses: dict[int, MemberStatus] = {}
        self.must_speak = False
        """Whether this agent has contradicted a leader, and has not said so yet."""
        self._recalled: tuple[TaskHistory, ...] = tuple(self.histories)
        self._read: dict[int, tuple[AuthorTable, Testimony]] = {}
        self._sequences: dict[int, int] = {}
        self._checked: set[Claim] = set()

    def recall(self, past: EarlierRuns, histories: Sequence[TaskHistory]) -> None:
        self.past, self.histories, self._recalled = past, histories, tuple(histories)

    def write(self, claim: Claim) -> None:
        self._code.write(self._evidence, claim)

    def is_noise(self, round: int, last_round: int) -> bool:
        """Whether only authors that the team need not listen to now have spoken at this sync."""
        earlier = self._sequences
        self._sequences = {a: table.sequence for a, table in tables_of(self._evidence).items()}
        spoke = {a: n for a, n in self._sequences.items() if n != earlier.get(a, 0)}
        most = 32 + 2 * isqrt(round) if round < last_round + TALKATIVE_GAP else round
        distrusted, agents = self.roster.distrusted, self._problem.agents
        if earlier.keys() - self._sequences.keys():
            return False  # A table has been withdrawn.
        return len(spoke) in range(1, self._settings.faulty + 1) and all(
            author % agents in distrusted or sequence > most for author, sequence in spoke.items()
        )

    def read(self, round: int, team: Sequence[int], windows: Windows) -> None:
        settings, trust = self._settings, self._trust(round)
        self._check_claims(trust, round)
        claims = tuple(each for each in trust.claims if not is_within(each.report.round, windows))
        hazard = Hazard(settings.hazard, 0.0, len(self.histories), (), self.past)
        most_benched = min(settings.faulty, self._problem.agents - 1)
        found = diagnose(claims, self._recalled, self._problem, hazard, most_benched)
        self.histories = found.histories
        benched = tuple(suspect for suspect in found.benched if suspect.agent in team)
        self.roster = Roster(
            benched=benched[: len(team) - 1],
            doubted=found.doubted,
            distrusted=tuple(sorted(trust.distrusted)),
            disputes=trust.disputes,
            unproven=_unproven(claims) if len(benched) < most_benched else (),
            unsteady=(
                *(each.agent for each in benched if each.earlier and not each.is_erratic),
                *(agent for agent, last in found.mended.items() if round < last + UNSTEADY_ROUNDS),
            ),
            claims=claims if len(trust.distrusted) < settings.faulty else (),
        )
        self.bookings = [
            booking
            for author, (_, testimony) in sorted(self._read.items())
            if author % self._problem.agents not in trust.distrusted
            for booking in testimony.bookings
        ]
        statuses = [MemberStatus(s.agent, "broken", round, _evidence(s)) for s in found.benched]
        statuses += [
            MemberStatus(a, "distrusted", round, why) for a, why in trust.distrusted.items()
        ]
        earlier = {(each.agent, each.status): each.since for each in self.statuses.values()}
        self.statuses = {
            each.agent: replace(each, since=earlier.get((each.agent, each.status), round))
            for each in statuses
        }

    def _trust(self, round: int) -> Trust:
        claims: dict[int, list[Claim]] = {}
        unsound: set[int] = set()
        pairs: set[tuple[int, int]] = set()
        tables = tables_of(self._evidence)
        self._read = {author: read for author, read in self._read.items() if author in tables}
        for author, table in sorted(tables.items()):
            if author not in self._read or self._read[author][0] is not table:
                self._read[author] = table, self._code.read(author, table)
            agent, testimony = author % self._problem.agents, self._read[author][1]
            # What is dated in the future waits until then, when its witnesses can check it.
            claims.setdefault(agent, []).extend(c for c in testimony.claims if c.report[0] <= round)
            pairs.update((agent, leader) for leader in testimony.contradicted)
            if not testimony.sound:
                unsound.add(agent)
        latest = {agent: sorted(set(own))[-SLOTS:] for agent, own in claims.items()}
        return trust_in(latest, unsound, frozenset(pairs), self._settings.faulty)

    def _check_claims(self, trust: Trust, round: int) -> None:
        me, evidence = self._agent, self._evidence
        mine = {claim for claim in trust.claims if me in claim.members and claim.author != me}
        for claim in mine - self._checked if me not in trust.distrusted else ():
            if not evidence.own(1 + claim.author) and self.witness.contradicts(claim, round):
                self._code.contradict(evidence, claim.author, round)
                self.must_speak = True
        self._checked = mine


def _unproven(claims: Sequence[Claim]) -> tuple[int, ...]:
    failures: dict[int, int] = {}
    for claim in claims:
        for member in claim.members:
            weight = UNPROVEN_TRIALS.stop if claim.report.successes else claim.report.failures
            failures[member] = failures.get(member, 0) + weight
    return tuple(sorted(member for member, count in failures.items() if count in UNPROVEN_TRIALS))


def _evidence(suspect: Suspect) -> str:
    return (
        f"Since round {suspect.since:,}, its coalitions succeeded in {suspect.successes:,} of "
        f"{suspect.trials:,} trials, where about {suspect.expected:,.0f} successes were to be "
        "expected."
    )
