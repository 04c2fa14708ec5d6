"""Tells broken members from changed tasks.

For each suspect, the record is explained in two ways. In one, all members are sound and tasks may
have changed. In the other, a fault caused the suspect's episodes, and the tasks explain the rest.
A fault follows its member from task to task, while a change stays with its task whoever tries it.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from tac_agents.common.portable import ln
from tac_agents.policies.base import Problem
from tac_agents.policies.dtac_adaptive.changes import Settled, settled
from tac_agents.policies.dtac_adaptive.coalitions import kinds_of
from tac_agents.policies.dtac_adaptive.faulty.claims import Claim
from tac_agents.policies.dtac_adaptive.faulty.suspicion import FLAKY, SWITCH, Episode, episodes_of
from tac_agents.policies.dtac_adaptive.hazard import Hazard
from tac_agents.policies.dtac_adaptive.reports import TaskHistory, TrialReport

MEMBER_HAZARD = 2e-5
"""The prior probability that a given member breaks in a given round."""
BROKEN_AT_START = 0.02
MENDING, RELAPSE = -3.0, -2.0
"""Logarithms of the prior odds that a fault ends at a given time, and that it comes back."""
CONVINCING, DOUBTFUL = 3.0, -2.5
"""Logarithms of the odds at which a fault is believed, and at which it is worth a check."""
CLEAR_LEAD = 1.5
"""A member is benched only if its odds are so far ahead of those of any other."""
MAX_SUSPECTS = 8
EARLIER_FAULTS = 5
ERRATIC_SUCCESSES = 10
"""Fewer may be those of the rounds just before the member broke."""
MAX_DOUBTED_CLAIMS = 40
"""A doubt that so many claims have not settled gets no more checks."""


class Suspect(NamedTuple):
    agent: int
    odds: float
    """The logarithm of the odds that it is broken now."""
    since: int
    """The round from which it seems to be."""
    task: int
    coalition: int
    rate: float
    """Where it failed most plainly, and the usual rate of success there."""
    flaky: bool
    mending: bool
    """Whether its latest trials speak for it."""
    trials: int
    successes: int
    expected: float
    """The successes that a sound member would have had."""
    earlier: tuple[int, ...]
    """The rounds that each of its latest earlier faults lasted."""

    @property
    def is_erratic(self) -> bool:
        """Whether its good and bad rounds are mixed too finely for the team to follow them."""
        return self.flaky and self.successes >= ERRATIC_SUCCESSES

    @property
    def reliability(self) -> float:
        """The share of a sound member's successes that it has had."""
        return self.successes / self.expected if self.successes < self.expected else 1.0


class Diagnosis(NamedTuple):
    histories: tuple[TaskHistory, ...]
    """Without the trials that a fault has spoiled."""
    benched: tuple[Suspect, ...]
    doubted: tuple[Suspect, ...]
    """The likeliest comes first."""
    mended: dict[int, int]
    """The members whose fault has ended, each with the last round in which it showed."""


@lru_cache(maxsize=1)
def diagnose(
    claims: tuple[Claim, ...],
    recalled: tuple[TaskHistory, ...],
    problem: Problem,
    hazard: Hazard,
    most_benched: int,
) -> Diagnosis:
    """Agents in one process share the work."""
    benched: list[Suspect] = []
    doubted: list[Suspect] = []
    judged: set[int] = set()
    mended: dict[int, int] = {}
    tasks = range(len(recalled))
    records = _records(claims, tasks, recalled, problem, hazard)
    for _ in range(most_benched + 2):  # Members that have been mended take a turn too.
        cases = []
        for agent, episodes in _candidates(claims, recalled, problem, judged):
            if not episodes[-1].lead or len(benched) < most_benched:
                odds = _odds(claims, episodes, records, recalled, problem, hazard)
                cases.append((odds, agent, episodes))
        cases.sort(key=lambda case: -case[0])
        open_cases = {case[1]: case for case in reversed(cases) if case[2][-1].lead}
        doubted = [
            _suspect(claims, agent, odds, episodes)
            for odds, agent, episodes in sorted(open_cases.values(), key=lambda c: (-c[0], c[1]))
            if odds > DOUBTFUL and sum(map(bool, episodes[-1].gains)) <= MAX_DOUBTED_CLAIMS
        ]
        if not cases or cases[0][0] < CONVINCING:
            break
        odds, agent, episodes = cases[0]
        spoiled = {position for episode in episodes for position in episode.claims}
        if episodes[-1].lead:
            rivals = (
                rival
                for rival, other, theirs in open_cases.values()
                if other != agent and not spoiled.isdisjoint(theirs[-1].claims)
            )
            if max(rivals, default=0.0) > odds - CLEAR_LEAD:
                break
            benched.append(_suspect(claims, agent, odds, episodes))
        else:
            mended[agent] = claims[episodes[-1].claims[-1]].report.round
        judged.add(agent)
        claims = tuple(claim for position, claim in enumerate(claims) if position not in spoiled)
        records, doubted = _records(claims, tasks, recalled, problem, hazard), []
    histories = tuple(each.history for each in records)
    return Diagnosis(histories, tuple(benched), tuple(doubted), mended)


def _candidates(
    claims: Sequence[Claim], recalled: Sequence[TaskHistory], problem: Problem, judged: set[int]
) -> list[tuple[int, list[Episode]]]:
    """Members with all their episodes, or with only the one that goes on. The likeliest first."""
    going_on, whole = [], []
    for agent, episodes in episodes_of(claims, recalled, problem):
        if agent not in judged:
            if episodes[-1].lead:
                going_on.append((agent, episodes[-1:]))
            if len(episodes) > 1 or not episodes[-1].lead:
                whole.append((agent, episodes))
    for some in (going_on, whole):
        some.sort(key=lambda case: -sum(int(gain) for each in case[1] for gain in each.gains))
    return going_on[:MAX_SUSPECTS] + whole[: MAX_SUSPECTS // 2]


def _odds(
    claims: Sequence[Claim],
    episodes: Sequence[Episode],
    records: Sequence[Settled],
    recalled: Sequence[TaskHistory],
    problem: Problem,
    hazard: Hazard,
) -> float:
    gap = episodes[0].gap
    odds = ln(MEMBER_HAZARD * min(max(gap, 20), 500) if gap else BROKEN_AT_START) - RELAPSE
    for episode in episodes:
        odds += episode.evidence + RELAPSE + MENDING * (not episode.lead)
    spoiled = {position for episode in episodes for position in episode.claims}
    tasks = sorted({claims[position].task for position in spoiled})
    rest = [claim for position, claim in enumerate(claims) if position not in spoiled]
    for task, record in zip(tasks, _records(rest, tasks, recalled, problem, hazard), strict=True):
        odds += record.evidence - records[task].evidence
    return odds


def _records(
    claims: Sequence[Claim],
    tasks: Sequence[int],
    recalled: Sequence[TaskHistory],
    problem: Problem,
    hazard: Hazard,
) -> list[Settled]:
    reports: dict[int, list[TrialReport]] = {task: list(recalled[task][1]) for task in tasks}
    past = hazard.past.rounds
    for report, task, *_ in claims:
        if task in reports:
            reports[task].append(report._replace(round=report.round + past) if past else report)
    histories = [(recalled[task][0], tuple(reports[task])) for task in tasks]
    return settled(histories, kinds_of(problem), hazard, closely=True)


def _suspect(
    claims: Sequence[Claim], agent: int, odds: float, episodes: Sequence[Episode]
) -> Suspect:
    *earlier, episode = episodes
    own = [claims[position] for position in episode.claims]
    worst, expected = episode.gains.index(max(episode.gains)), 0.0
    for claim, rate in zip(own, episode.rates, strict=True):
        expected += rate * (claim.report.failures + claim.report.successes)
    return Suspect(
        agent=agent,
        odds=odds,
        since=_onset(claims, episode),
        task=own[worst].task,
        coalition=own[worst].report.coalition,
        rate=episode.rates[worst],
        flaky=episode.fault == FLAKY,
        mending=episode.lead < SWITCH - 1,
        trials=sum(claim.report.failures + claim.report.successes for claim in own),
        successes=sum(claim.report.successes for claim in own),
        expected=expected,
        earlier=tuple(each.end - _onset(claims, each) for each in earlier[-EARLIER_FAULTS:]),
    )


def _onset(claims: Sequence[Claim], episode: Episode) -> int:
    telling = (n for n, gain in zip(episode.claims, episode.gains, strict=True) if gain > 0)
    return claims[next(telling, episode.claims[0])].first
