"""One agent of `dtac-plus`: it follows the schedule, keeps count, and decides when to speak.

The evidence is a count of failures and one of successes for each task and coalition size. Each
coalition has one leader, who alone counts its trials. An agent calls a sync only at a checkpoint,
which every agent can work out, so all commit to every round up to the next.
"""

from tac_agents.planning.assignment import IDLE, Plan
from tac_agents.policies.base import Bounds, Outcome, Policy, Problem, Sync
from tac_agents.policies.dtac_plus.news import CAUSES, cause_to_speak, is_probe
from tac_agents.policies.dtac_plus.posterior import Counts, Posterior, posterior_of
from tac_agents.policies.dtac_plus.schedule import Schedule, make_schedule
from tac_agents.policies.dtac_plus.settings import DtacPlusSettings

CREDIBLE = 0.05
"""The reported lower bound is the least size that suffices with at least this probability."""


class DtacPlus(Policy):
    settings_type = DtacPlusSettings
    causes = CAUSES

    def __init__(self, agent: int, problem: Problem, settings: DtacPlusSettings) -> None:
        super().__init__(agent, problem, settings)
        self.evidence_keys = 2 * problem.agents * len(problem.values)
        self._counts: list[Counts] = [()] * len(problem.values)
        self._news: dict[tuple[int, int], tuple[int, int]] = {}
        """Unsent (failures, successes), by task and size."""
        self._synced_round = 0
        self._agreed = False
        self._interrupted = False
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
            self._agreed = True  # Nobody knows anything yet. A latecomer must sync first.
        if not self._agreed or self._checkpoint_after(round - 1) != round:
            return None
        standing = {task for task, _ in self.schedule.plans[-1]}
        causes = {
            cause_to_speak(
                self._posterior(task),
                size,
                failures + successes,
                successes,
                task in standing,
                self.settings.surprise,
            )
            for (task, size), (failures, successes) in self._news.items()
        }
        # Only a sync starts the next batch, so someone must call one whatever the results.
        if self.schedule.has_batch and self.agent == self.team[0]:
            causes.add("results")
        return next((cause for cause in CAUSES if cause in causes), None)

    def fuse(self, sync: Sync) -> None:
        agents, total = self.problem.agents, self.evidence.total
        unsent = dict(self._news)
        for cell in sorted({key // 2 for key in sync.changed}):
            task, size = cell // agents, cell % agents + 1
            by_size = {entry[0]: entry for entry in self._counts[task]}
            _, failures, successes = by_size.get(size, (size, 0, 0))
            by_size[size] = (size, total(2 * cell), total(2 * cell + 1))
            self._counts[task] = tuple(sorted(by_size.values()))
            failed, succeeded = unsent.get((task, size), (0, 0))
            if (
                total(2 * cell) >= failures + failed
                and total(2 * cell + 1) >= successes + succeeded
            ):
                unsent.pop((task, size), None)
        # A broadcast holds all of an agent's news, so if any is missing, this agent did not speak.
        if not unsent:
            self._news.clear()
        # A repair can cut a batch short. Unless its probes are reported, they are planned again.
        self._interrupted = any(is_probe(self._posterior(task), size) for task, size in self._news)
        self._synced_round, self._agreed, self._schedule = sync.round, sync.agreed, None

    def commit(self, round: int, limit: int) -> list[tuple[int, int]]:
        runs: list[tuple[int, int]] = []
        end = min(round + limit, self._checkpoint_after(round))
        for plan, rounds in self.schedule.between(round, end):
            task, _ = self._place(plan)
            if runs and runs[-1][0] == task:
                rounds += runs.pop()[1]
            runs.append((task, rounds))
        return runs

    def observe(self, outcome: Outcome) -> None:
        if not self._agreed:
            return  # Under another plan, another agent may lead this coalition too.
        task, size, bits = outcome.task, outcome.size, outcome.bits
        # Counted at the size that came, so a short-handed failure says nothing of the planned one.
        key = 2 * (task * self.problem.agents + size - 1)
        for plan, rounds in self.schedule.between(outcome.round, outcome.round + outcome.rounds):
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
        return [(int(each.feasible.searchsorted(CREDIBLE)) + 1, each.proven) for each in posteriors]

    def _posterior(self, task: int) -> Posterior:
        return posterior_of(self._counts[task], self.problem.agents, self.problem.p_min)

    def _checkpoint_after(self, round: int) -> int:
        """The end of the batch; after it, rounds at doubling distances."""
        if self._interrupted and round == self._synced_round:
            return round + 1
        settled = self.schedule.starts[-1]
        if round < settled:
            return settled
        gap = max(self.settings.first_batch, settled // 4)
        while settled + gap <= round:
            gap *= 2
        return settled + gap

    def _place(self, plan: Plan) -> tuple[int, bool]:
        """This agent's task, and whether it leads. The first agents lead one coalition each."""
        rank = self.team.index(self.agent)
        if rank < len(plan):
            return plan[rank][0], True
        rank -= len(plan)
        for task, size in plan:
            rank -= size - 1
            if rank < 0:
                return task, False
        return IDLE, False
