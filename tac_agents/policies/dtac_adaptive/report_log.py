"""The team's reports, kept in counts that only grow.

Each agent writes its reports into a ring of keys of its own. The team reads the highest count of
each key, and so holds the same reports in whatever order they came. A report takes W keys.

    key t                          the round before which task t's reports are void
    key K + a                      how many reports agent a has written
    key K + M + W·(M·slot + a)     a report of agent a
"""

from collections.abc import Sequence

from tac_agents.common.limits import MAX_EVIDENCE_COUNT
from tac_agents.policies.base import Problem
from tac_agents.policies.dtac_adaptive.hazard import NO_PAST, EarlierRuns
from tac_agents.policies.dtac_adaptive.reports import (
    ReportCode,
    TaskHistory,
    TrialReport,
    Windows,
    is_within,
)
from tac_agents.policies.evidence import Evidence

SLOTS = 4_096


class ReportLog:
    """Reports are written with the run's rounds. `histories` counts those of the past too."""

    def __init__(self, evidence: Evidence, problem: Problem) -> None:
        self._evidence, self._code = evidence, ReportCode(problem)
        self._agents, self._tasks = problem.agents, len(problem.values)
        self._first_slot, self._slots = self._tasks + self._agents, SLOTS // self._code.words
        self.keys = self._first_slot + self._slots * self._agents * self._code.words
        self._task_at: dict[int, int] = {}
        self._reports: list[dict[int, TrialReport]] = [{} for _ in problem.values]
        self.histories: list[TaskHistory] = [(0, ())] * self._tasks
        self._recalled = self.histories.copy()
        self._windows: Windows = ()
        self.past = NO_PAST

    def recall(self, past: EarlierRuns, histories: Sequence[TaskHistory]) -> None:
        self.past, self.histories, self._recalled = past, list(histories), list(histories)

    def write(self, agent: int, task: int, report: TrialReport) -> None:
        evidence, head = self._evidence, self._tasks + agent
        written = max(evidence.own(head), evidence.highest(head))  # Earlier lives count too.
        key = self._first_slot + (written % self._slots * self._agents + agent) * self._code.words
        for place, word in enumerate(self._code.encode(task, report), key):
            evidence.raise_to(place, word)
        evidence.raise_to(head, min(written + 1, MAX_EVIDENCE_COUNT - 1))

    def void(self, task: int, round: int) -> None:
        """Tell the team to forget what a task did before this round."""
        self._evidence.raise_to(task, round)

    def read(self, changed: Sequence[int], windows: Windows = ()) -> None:
        """Reports that are dated within one of the `windows` are left out."""
        touched, words = {key for key in changed if key < self._tasks}, self._code.words
        first = self._first_slot
        for key in {key - (key - first) % words for key in changed if key >= first}:
            if key in self._task_at:
                touched.add(self._task_at[key])
                self._reports[self._task_at[key]].pop(key, None)
            task, report = self._code.decode(
                [self._evidence.highest(key + n) for n in range(words)]
            )
            if report.failures or report.successes:  # A withdrawn one has neither.
                self._reports[task][key] = report._replace(round=report.round + self.past.rounds)
                self._task_at[key] = task
                touched.add(task)
        if windows != self._windows:
            self._windows, touched = windows, set(range(self._tasks))
        for task in touched:
            self._renew(task)

    def _renew(self, task: int) -> None:
        recalled_since, recalled = self._recalled[task]
        since = self._evidence.highest(task)
        since = recalled_since if self._is_void(since) else max(since, recalled_since)
        reports = (each for each in self._reports[task].values() if not self._is_void(each.round))
        kept = (each for each in (*recalled, *reports) if each.round >= since)
        self.histories[task] = (since, tuple(sorted(kept)))

    def _is_void(self, round: int) -> bool:
        return bool(self._windows) and is_within(round - self.past.rounds, self._windows)
