"""One agent's view of its team's faults.

It takes the place of the `ReportLog`. All that it concludes is a function of the authors' tables,
so agents that hold the same tables bench and distrust the same members without a vote.
"""

from collections.abc import Sequence
from math import isqrt

from msgspec.structs import replace

from tac_agents.policies.base import MemberStatus, Problem
from tac_agents.policies.dtac_adaptive.faulty.checks import Roster
from tac_agents.policies.dtac_adaptive.faulty.claims import (
    SLOTS,
    UPDATE_SLOTS,
    Claim,
    ClaimCode,
    Testimony,
)
from tac_agents.policies.dtac_adaptive.faulty.diagnosis import Diagnosis, Suspect, diagnose
from tac_agents.policies.dtac_adaptive.faulty.trust import Trust, trust_in
from tac_agents.policies.dtac_adaptive.faulty.uptime import MemberUptime, is_mended, uptime_of
from tac_agents.policies.dtac_adaptive.faulty.witness import Witness
from tac_agents.policies.dtac_adaptive.hazard import NO_PAST, EarlierRuns, Hazard
from tac_agents.policies.dtac_adaptive.reports import TaskHistory, Windows, is_within
from tac_agents.policies.dtac_adaptive.settings import DtacAdaptiveSettings
from tac_agents.policies.evidence import AuthorTable, Evidence, tables_of

TALKATIVE_GAP = 128
"""An author that talks too much makes the team plan anew at most once in so many rounds."""
UNPROVEN_TRIALS = range(24, 2_000)
"""The failures, with no success, at which a member is checked for that alone."""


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
        self.uptime = MemberUptime()
        self.planned = 0
        """The round from which the schedule holds. Updates alone do not change it."""
        self.bookings: list[int] = []
        self.statuses: dict[int, MemberStatus] = {}
        self.must_speak = False
        """Whether this agent has contradicted a leader, and has not said so yet."""
        self._recalled: tuple[TaskHistory, ...] = tuple(self.histories)
        self._read: dict[int, tuple[AuthorTable, Testimony]] = {}
        self._sequences: dict[int, int] = {}
        self._checked: set[Claim] = set()
        self._updates: set[Claim] = set()
        self._excused: dict[int, int] = {}
        """By author, the broadcasts that may have been needed to follow an intermittent member."""

    def recall(self, past: EarlierRuns, histories: Sequence[TaskHistory]) -> None:
        self.past, self.histories, self._recalled = past, histories, tuple(histories)

    def write(self, claim: Claim, followed: int | None = None) -> None:
        self._code.write(self._evidence, claim, followed)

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
            author % agents in distrusted or sequence - self._excused.get(author, 0) > most
            for author, sequence in spoke.items()
        )

    def read(self, round: int, team: Sequence[int], windows: Windows) -> None:
        settings, trust = self._settings, self._trust(round)
        self._check_claims(trust, round)
        valid = [each for each in trust.claims if not is_within(each.report.round, windows)]
        claims = tuple(each for each in valid if each not in self._updates)
        hazard = Hazard(settings.hazard, 0.0, len(self.histories), (), self.past)
        most_benched = min(settings.faulty, self._problem.agents - 1)
        found = diagnose(
            claims,
            self._recalled,
            self._problem,
            hazard,
            most_benched,
            self._followed(trust, round),
        )
        self.histories = found.histories
        benched = tuple(suspect for suspect in found.benched if suspect.agent in team)
        intermittent = self._intermittent(found, [each for each in valid if each in self._updates])
        away = intermittent if intermittent and intermittent.agent in team and team[1:] else None
        self.planned = min(claims[-1].report.round + self._problem.lag, round) if away else round
        self.roster = Roster(
            benched=benched[: len(team) - 1 - bool(away)],
            doubted=found.doubted,
            distrusted=tuple(sorted(trust.distrusted)),
            disputes=trust.disputes,
            unproven=_unproven(claims) if len(benched) < most_benched else (),
            unsteady=found.unsteady,
            intermittent=away,
            claims=claims if len(trust.distrusted) < settings.faulty else (),
        )
        self.bookings = [
            booking
            for author, (_, testimony) in sorted(self._read.items())
            if author % self._problem.agents not in trust.distrusted and not away
            for booking in testimony.bookings
        ]
        statuses = [_broken(suspect, round) for suspect in found.benched]
        if intermittent:
            statuses.append(_broken(intermittent, round, intermittent=True))
        statuses += [
            MemberStatus(a, "distrusted", round, why) for a, why in trust.distrusted.items()
        ]
        earlier = {(each.agent, each.status): each.since for each in self.statuses.values()}
        self.statuses = {
            each.agent: replace(each, since=earlier.get((each.agent, each.status), round))
            for each in statuses
        }

    def _followed(self, trust: Trust, round: int) -> int:
        said = (
            testimony.followed
            for author, (_, testimony) in self._read.items()
            if author % self._problem.agents not in trust.distrusted
        )
        return max((each for each in said if 0 < each[0] <= round), default=(0, -1))[1]

    def _intermittent(self, found: Diagnosis, updates: Sequence[Claim]) -> Suspect | None:
        """The member whose fault comes and goes, unless it has passed its probation."""
        if not (suspect := found.intermittent):
            self._excused = {}
            return None
        self._excused = {author: read[1].updates_written for author, read in self._read.items()}
        own = [each for each in updates if suspect.agent in each.members]
        self.uptime = uptime_of(own)
        return None if is_mended(own, suspect.last_seen, found.histories) else suspect

    def _trust(self, round: int) -> Trust:
        claims: dict[int, list[Claim]] = {}
        updates: dict[int, list[Claim]] = {}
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
            updates.setdefault(agent, []).extend(
                c for c in testimony.updates if c.report[0] <= round
            )
            pairs.update((agent, leader) for leader in testimony.contradicted)
            if not testimony.sound:
                unsound.add(agent)
        latest = {agent: sorted(set(own))[-SLOTS:] for agent, own in claims.items()}
        self._updates = set()
        for agent, own in updates.items():
            if own:
                self._updates.update(own := sorted(set(own))[-UPDATE_SLOTS:])
                latest[agent] = sorted({*latest[agent], *own})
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


def _broken(suspect: Suspect, round: int, *, intermittent: bool = False) -> MemberStatus:
    when = f"Since round {suspect.since:,},"
    if intermittent:
        when = f"Its fault has come and gone since round {suspect.since:,}. While it showed,"
    evidence = (
        f"{when} its coalitions succeeded in {suspect.successes:,} of {suspect.trials:,} trials, "
        f"where about {suspect.expected:,.0f} successes were to be expected."
    )
    return MemberStatus(suspect.agent, "broken", round, evidence)
