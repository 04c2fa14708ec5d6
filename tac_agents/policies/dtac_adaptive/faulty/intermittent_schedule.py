"""Gives an intermittent member work while it is up, and benches it while it is down.

The team's schedule is made without the member. In its rounds with no experiment, the team plays a
plan with the member instead, until that coalition has failed so often in a row that its leader
speaks. Then the member is tried for single rounds, until its leader reports a success.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import count
from math import isqrt, sqrt

from tac_agents.planning.assignment import Plan
from tac_agents.policies.dtac_adaptive.coalitions import Seats
from tac_agents.policies.dtac_adaptive.faulty.bench import (
    IntermittentMemberPlans,
    PlanWithBenchedMember,
)
from tac_agents.policies.dtac_adaptive.faulty.benching_rule import (
    BenchingRule,
    BenchingStakes,
    best_benching_rule,
)
from tac_agents.policies.dtac_adaptive.faulty.checks import Check
from tac_agents.policies.dtac_adaptive.faulty.claims import Claim
from tac_agents.policies.dtac_adaptive.faulty.luck import OUTAGE_SURPRISE, rounds_for
from tac_agents.policies.dtac_adaptive.faulty.unsent_updates import UnsentUptimeUpdates
from tac_agents.policies.dtac_adaptive.faulty.uptime import MemberUptime
from tac_agents.policies.dtac_adaptive.schedule import NEVER, Schedule

CHECKPOINT_GAP = 2
"""The rounds after which the leader of a working member can speak again."""
SYNC_PRICE = 0.05
"""In rounds of the team's reward. It is low, or else short outages would never be worth a word."""
LEAST_GAIN = 0.01
"""A plan with the member must add this share of the team's reward while the member is up."""
HOPE, HOPE_OUTAGES = 0.3, 4
"""A plan is credited with this share of that gain more, and with half of it after so many outages,
since the team learns little about a member that has no work."""
OPTIMISM = 0.25
"""For the same reason, a plan's chance counts as so many standard deviations higher."""
PRIOR_TRIALS, KNOWN_TRIALS = 10, 20
"""What a chance is worth beyond its trials, and the trials after which it is a yardstick."""
REPORT_ROUNDS = 500
"""The leader speaks after so many rounds in any case, so that a mended member is taken back."""
CHECK_SPACING = 8
"""A member that is of no use is checked (n times this)² rounds after its fault began."""
LONG_SHOT_ROUNDS = tuple(12 * n * n + n for n in range(2, 10))
"""After the verdict. They are spread unevenly, so that they do not all meet outages."""


class IntermittentSchedule:
    """It holds from one sync to the next, and answers for the `schedule` meanwhile."""

    def __init__(
        self,
        schedule: Schedule,
        member_plans: IntermittentMemberPlans,
        uptime: MemberUptime,
        lag: int,
    ) -> None:
        self.agent, self._schedule = member_plans.suspect.agent, schedule
        self._check, self._chance = member_plans.check, 0.5
        self._rule: BenchingRule | None = None
        """None if the member is of no use, and is only checked now and then."""
        reward, best = schedule.information.reward, 0.0
        for use, chance, gain in _prospects(member_plans.uses, uptime):
            if gain > LEAST_GAIN * reward:
                stakes = BenchingStakes(chance, gain, use.cost, SYNC_PRICE * reward, lag)
                rule = best_benching_rule(stakes, uptime.outages, uptime.up)
                worth = rule.gain + HOPE * gain / (1 + len(uptime.outages) / HOPE_OUTAGES)
                if worth > best:
                    self._rule, self._check, self._chance, best = rule, use.check, chance, worth
        self._down = bool(self._rule and uptime.failures)
        self._long_shots = {
            member_plans.suspect.last_seen + rounds + index: check
            for rounds in LONG_SHOT_ROUNDS
            for index, check in enumerate(member_plans.long_shots)
        }
        self._coming_turns = self._all_turns(member_plans.suspect.since, uptime)
        self._turns = [next(self._coming_turns)]

    def between(self, round: int, end: int) -> Iterator[tuple[Plan, int]]:
        for plan, rounds in self._schedule.between(round, end):
            until = round + rounds
            while round < until:
                check, last = self._in_round(round)
                yield check.plan if check else plan, min(last, until) - round
                round = min(last, until)

    def seats(self, round: int) -> Seats:
        check, _ = self._in_round(round)
        return check.seats if check else self._schedule.seats(round)

    def checkpoint_after(self, round: int, synced: int) -> int:
        """The next round in which the member's leader may have something to say."""
        if self._rule and not self._down:
            return round + CHECKPOINT_GAP - (round - synced) % CHECKPOINT_GAP
        return self._turn(round)[1]

    def is_long_shot(self, round: int) -> bool:
        return round in self._long_shots

    def updates(self, unsent: UnsentUptimeUpdates, round: int) -> list[Claim]:
        """What the member's leader has to say in this round, if anything."""
        alarm = bool(self._rule and unsent.failures >= self._rule.failures)
        if not self._rule:
            speaks = round < self._turn(round)[0]
        elif self._down:
            speaks = unsent.has_success
        else:
            speaks = alarm or 0 < unsent.first <= round - REPORT_ROUNDS
        if not speaks:
            return []
        return unsent.take(rounds_for(self._chance, OUTAGE_SURPRISE), down=self._down, alarm=alarm)

    def _in_round(self, round: int) -> tuple[Check | None, int]:
        """The plan with the member, if this round has one; and the round up to which that holds."""
        if round in self._long_shots:
            return self._long_shots[round], round + 1
        limit = next((each for each in self._long_shots if each > round), NEVER)
        if not self._schedule.is_free(round):
            return None, limit
        first, end = self._turn(round)
        return (self._check, min(end, limit)) if first <= round else (None, min(first, limit))

    def _turn(self, round: int) -> tuple[int, int]:
        """The first turn that ends after this round."""
        while self._turns[-1][1] <= round:
            self._turns.append(next(self._coming_turns))
        return self._turns[bisect_right(self._turns, round, key=lambda turn: turn[1])]

    def _all_turns(self, since: int, uptime: MemberUptime) -> Iterator[tuple[int, int]]:
        """The (first, end) rounds in which the member works."""
        if not self._check:
            yield NEVER, NEVER
        elif not self._rule:
            for root in count(CHECK_SPACING, CHECK_SPACING):
                yield since + root * root, since + root * root + self._check.rounds
        elif not self._down:
            yield 0, NEVER
        else:
            _, _, age, gap = self._rule
            longest = max([gap, *(rounds for rounds, _ in uptime.outages)])
            while True:
                yield uptime.since + age, uptime.since + age + 1
                # The gaps grow in an outage that is longer than any before.
                age += max(gap, isqrt(gap * gap * age // (2 * longest)), age // 256)


def _prospects(
    uses: Sequence[PlanWithBenchedMember], uptime: MemberUptime
) -> Iterator[tuple[PlanWithBenchedMember, float, float]]:
    """Each plan with its chance and its gain while the member is up, given the member's trials."""
    counts = [uptime.rates.get(use.check.plan[0], (0, 0)) for use in uses]
    # Outages that are too short to notice lower the member's rate of success in every plan.
    won = expected = PRIOR_TRIALS / 2
    for use, (trials, successes) in zip(uses, counts, strict=True):
        if use.trials >= KNOWN_TRIALS:
            won, expected = won + successes, expected + trials * use.chance
    reliability = min((won + sqrt(won)) / expected, 1.0)
    for use, (trials, successes) in zip(uses, counts, strict=True):
        prior, usual = PRIOR_TRIALS + use.trials, use.chance * reliability
        if use.trials < KNOWN_TRIALS:
            chance = (successes + usual * prior) / (trials + prior)
        else:  # Updates are cut at runs of failures, so their rate is on the high side.
            chance = min(usual, (successes + use.chance * prior) / (trials + prior))
        hoped = chance + OPTIMISM * sqrt(max(chance * (1 - chance), 0.0) / (trials + prior))
        yield use, chance, use.pay * hoped / use.chance - use.cost
