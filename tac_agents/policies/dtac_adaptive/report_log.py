"""Dated reports of trials, kept in counts that only grow.

A report is one number, whose leading digits are its round. Each agent writes its reports into a
ring of keys of its own, so a later report overwrites an older one by being greater. The team reads
the highest count of each key, and so holds the same reports in whatever order they came.

    key t                          the round before which task t's reports are void
    key K + a                      how many reports agent a has written
    key K + M·(1 + slot) + a       a report of agent a
"""

from collections.abc import Iterable, Sequence
from math import isqrt

from tac_agents.common.limits import MAX_EVIDENCE_COUNT, MAX_ROUNDS
from tac_agents.policies.base import Problem
from tac_agents.policies.evidence import Evidence

SLOTS = 4_096

TrialReport = tuple[int, int, int, int]
"""(round, size, failures, successes) of one task. A warm start's trials have round 0."""
TaskHistory = tuple[int, tuple[TrialReport, ...]]
"""The round of a task's last certain change, or 0, and its reports since, oldest first."""


class ReportLog:
    def __init__(self, evidence: Evidence, problem: Problem) -> None:
        self._evidence = evidence
        self._agents, self._tasks = problem.agents, len(problem.values)
        self._first_slot = self._tasks + self._agents
        self.keys = self._first_slot + SLOTS * self._agents
        self._radix = isqrt(MAX_EVIDENCE_COUNT // ((MAX_ROUNDS + 2) * self._agents * self._tasks))
        self._task_at: dict[int, int] = {}
        self._reports: list[dict[int, TrialReport]] = [{} for _ in problem.values]
        self.histories: list[TaskHistory] = [(0, ())] * self._tasks

    def warm_start(self, trials: Sequence[tuple[int, int, int, int]]) -> None:
        for task, size, failures, successes in trials:
            if failures or successes:
                self._reports[task][-size] = (0, size, failures, successes)  # Under no real key.
        self._renew(range(self._tasks))

    def write(self, agent: int, task: int, report: TrialReport) -> None:
        round, size, failures, successes = report
        evidence, radix, head = self._evidence, self._radix, self._tasks + agent
        if (most := max(failures, successes)) >= radix:  # Hundreds at least: the rate will do.
            failures, successes = failures * (radix - 1) // most, successes * (radix - 1) // most
        written = max(evidence.own(head), evidence.highest(head))  # Earlier lives count too.
        number = (round * self._tasks + task) * self._agents + size - 1
        key = self._first_slot + written % SLOTS * self._agents + agent
        evidence.raise_to(key, (number * radix + failures) * radix + successes)
        evidence.raise_to(head, min(written + 1, MAX_EVIDENCE_COUNT - 1))

    def void(self, task: int, round: int) -> None:
        """Tell the team to forget what a task did before this round."""
        self._evidence.raise_to(task, round)

    def read(self, changed: Sequence[int]) -> None:
        touched = {key for key in changed if key < self._tasks}
        for key in changed:
            if key < self._first_slot:
                continue
            if key in self._task_at:
                touched.add(self._task_at[key])
                self._reports[self._task_at[key]].pop(key, None)
            number, successes = divmod(self._evidence.highest(key), self._radix)
            number, failures = divmod(number, self._radix)
            number, size = divmod(number, self._agents)
            round, task = divmod(number, self._tasks)
            self._reports[task][key] = (round, size + 1, failures, successes)
            self._task_at[key] = task
            touched.add(task)
        self._renew(touched)

    def _renew(self, tasks: Iterable[int]) -> None:
        for task in tasks:
            since = self._evidence.highest(task)
            kept = {key: each for key, each in self._reports[task].items() if each[0] >= since}
            self._reports[task] = kept
            self.histories[task] = (since, tuple(sorted(kept.values())))
