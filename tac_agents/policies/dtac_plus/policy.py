"""One agent of `dtac-plus`: it follows the schedule, keeps count, and decides when to speak."""

from bisect import bisect_right
from collections.abc import Iterator

from tac_agents.planning.assignment import IDLE, Plan
from tac_agents.policies.base import Bounds, Outcome, Policy, Problem, Sync
from tac_agents.policies.dtac_plus.posterior import Counts, Posterior, posterior_of
from tac_agents.policies.dtac_plus.schedule import Schedule, make_schedule
from tac_agents.policies.dtac_plus.settings import DtacPlusSettings

CREDIBLE = 0.05


class DtacPlus(Policy):
    settings_type = DtacPlusSettings
    causes = ("surprise", "results", "refresh")

    def __init__(self, agent: int, problem: Problem, settings: DtacPlusSettings) -> None:
        super().__init__(agent, problem, settings)
        self.evidence_keys = 2 * problem.agents * len(problem.values)
        self._counts: list[Counts] = [()] * len(problem.values)
        self._news: dict[tuple[int, int], tuple[int, int]] = {}
        self._synced_round = 0
        self._agreed = False
        self._schedule: Schedule | None = None

    @property
    def schedule(self) -> Schedule:
        if self._schedule is None:
            counts, round = tuple(self._counts), max(self._synced_round, 1)
            self._schedule = make_schedule(
                self.problem, self.settings, counts, len(self.team), round
            )
        return self._schedule

    def called_sync(self, round: int) -> str | None:
        if round == 1 and not self._synced_round:
            self._agreed = True
        if not self._agreed or self._checkpoint_after(round - 1) != round:
            return None
        schedule = self.schedule
        cause = None
        for (task, size), (failures, successes) in self._news.items():
            posterior = self._posterior(task)
            trials = failures + successes
            if posterior.proven is None or size < posterior.proven:
                if successes:
                    return "surprise"
                cause = "results"
                continue
            samples, p = posterior.samples + 2, float(posterior.chances[-1])
            excess = successes - trials * p
            variance = trials * p * (1 - p) * (1 + trials / samples)
            if (
                excess * excess > self.settings.surprise * self.settings.surprise * variance
                and trials > 0.25 * samples
            ):
                return "surprise"
            if task not in schedule.doubts:
                if trials > 0.25 * samples:
                    cause = "results"
            elif trials > 8 * samples or (trials > samples and schedule.doubts[task] > 0.15):
                cause = cause or "refresh"
        if len(schedule.plans) > 1 and self.agent == self.team[0]:
            cause = cause or "results"
        return cause

    def fuse(self, sync: Sync) -> None:
        agents, total = self.problem.agents, self.evidence.total
        for cell in sorted({key // 2 for key in sync.changed}):
            task, size = cell // agents, cell % agents + 1
            others = [entry for entry in self._counts[task] if entry[0] != size]
            entry = (size, total(2 * cell), total(2 * cell + 1))
            self._counts[task] = tuple(sorted([*others, entry]))
        cells = {key // 2 for key in sync.changed}
        if all(task * agents + size - 1 in cells for task, size in self._news):
            self._news.clear()
        self._synced_round, self._agreed, self._schedule = sync.round, sync.agreed, None

    def commit(self, round: int, limit: int) -> list[tuple[int, int]]:
        end = min(round + limit, self._checkpoint_after(round))
        return [(self._place(plan)[0], rounds) for plan, rounds in self._plans(round, end)]

    def observe(self, outcome: Outcome) -> None:
        if not self._agreed:
            return
        task, size, bits = outcome.task, outcome.size, outcome.bits
        key = 2 * (task * self.problem.agents + size - 1)
        for plan, rounds in self._plans(outcome.round, outcome.round + outcome.rounds):
            if self._place(plan) == (task, True):
                successes = (bits & (1 << rounds) - 1).bit_count()
                self.evidence.add(key, rounds - successes)
                self.evidence.add(key + 1, successes)
                failed, succeeded = self._news.get((task, size), (0, 0))
                self._news[task, size] = (failed + rounds - successes, succeeded + successes)
            bits >>= rounds

    def executions(self, task: int) -> int:
        """How many trials of a task the team had reported by the last sync."""
        return sum(failures + successes for _, failures, successes in self._counts[task])

    def thresholds(self) -> list[Bounds]:
        posteriors = map(self._posterior, range(len(self._counts)))
        return [(int(p.feasible.searchsorted(CREDIBLE)) + 1, p.proven) for p in posteriors]

    def _posterior(self, task: int) -> Posterior:
        return posterior_of(self._counts[task], self.problem.agents, self.problem.p_min)

    def _checkpoint_after(self, round: int) -> int:
        starts = self.schedule.starts
        if len(starts) > 1 and round < starts[-1]:
            return starts[-1]
        gap = max(self.settings.first_batch, starts[-1] // 4)
        while starts[-1] + gap <= round:
            gap *= 2
        return starts[-1] + gap

    def _plans(self, round: int, end: int) -> Iterator[tuple[Plan, int]]:
        starts, plans = self.schedule.starts, self.schedule.plans
        step = max(bisect_right(starts, round), 1)
        while round < end:
            until = min(starts[step], end) if step < len(starts) else end
            yield plans[step - 1], until - round
            round, step = until, step + 1

    def _place(self, plan: Plan) -> tuple[int, bool]:
        rank = self.team.index(self.agent)
        if rank < len(plan):
            return plan[rank][0], True
        rank -= len(plan)
        for task, size in plan:
            rank -= size - 1
            if rank < 0:
                return task, False
        return IDLE, False
