"""A run's folder, read back: its summary, and its rounds as arrays."""

import json
import os
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from tac_agents.common.arguments import as_path, public
from tac_agents.common.errors import InputError, printable
from tac_agents.common.limits import MAX_TRIALS_CELLS, MAX_TRIALS_TASKS
from tac_world.problem.options.warm_start import WarmStart
from tac_world.problem.scenario import Scenario
from tac_world.results.accounting.records import Played
from tac_world.results.accounting.score import curve_rounds
from tac_world.results.notebook import run_html
from tac_world.results.recording import SCENARIO_FILE, SUMMARY_FILE, stored_run
from tac_world.results.summary import SUMMARY_FORMAT, Summary, summarize
from tac_world.results.trials import Trials, gathered, read_trials


@dataclass(frozen=True)
class _Rounds:
    assignments: NDArray[np.int16]
    paid: NDArray[np.bool_]
    reward: NDArray[np.float64]
    regret: NDArray[np.float64] | None


class Run:
    """One run, rebuilt from its journal. Row i of each array is round i + 1."""

    path: Path
    scenario: Scenario
    summary: Summary
    """The fields of `summary.json`."""
    curve: list[tuple[int, float]]
    """(round, regret so far) at up to 200 rounds, for plots of runs of any length."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._absolute_path = path.absolute()
        with stored_run(path) as stored:
            ledger = stored.read_all().ledger
        self.scenario = ledger.spec.scenario
        self.summary = summarize(ledger, stored.header.mode)
        self.curve = ledger.score.curve()
        self._counts = ledger.score.trials()
        self._warm_start = ledger.spec.options.warm_start

    def __repr__(self) -> str:
        return f"<Run {self.path}: {self.summary['policy']}, {self.summary['status']}>"

    def _repr_html_(self) -> str:
        curve = self.curve
        if self.summary["regret"] is None and self.summary["rounds"]:
            earned = self.reward.cumsum()
            curve = [(round, float(earned[round - 1])) for round in curve_rounds(len(earned))]
        return run_html(self.summary, curve)

    @property
    def trials(self) -> Trials:
        """Each attempt of this run, by task name and number of agents."""
        names = [task.name for task in self.scenario.tasks]
        tried = Counter(names[task] for task in {task for task, _ in self._counts})
        if twice := next((name for name, tasks in tried.items() if tasks > 1), None):
            raise InputError(
                f"several tasks of '{self.path}' are named '{twice}', so their trials cannot be "
                f"told apart. Rename them in its {SCENARIO_FILE}."
            )
        return gathered(((names[task], size), n) for (task, size), n in self._counts.items())

    @property
    def earlier_trials(self) -> Trials:
        """Those of its warm start, if it had one. A warm start from its folder gets both."""
        if self._warm_start is None:
            return Trials({})
        matches = self._warm_start.matches(self.scenario)
        names = {name: self.scenario.tasks[task].name for name, task in matches.items()}
        return gathered(
            ((names.get(name, name), size), (failures, successes))
            for name, sizes in self._warm_start.tasks.items()
            for size, failures, successes in sizes
        )

    @property
    def assignments(self) -> NDArray[np.int16]:
        """Rounds × agents: each agent's task, or −1 for none."""
        return self._rounds.assignments

    @property
    def paid(self) -> NDArray[np.bool_]:
        """Rounds × agents: whether the agent's coalition succeeded."""
        return self._rounds.paid

    @property
    def reward(self) -> NDArray[np.float64]:
        """What the team earned in each round."""
        return self._rounds.reward

    @property
    def regret(self) -> NDArray[np.float64] | None:
        """Each round's regret, or None where a user's own world hides the truth."""
        return self._rounds.regret

    @cached_property
    def _rounds(self) -> _Rounds:
        total, tasks = self.summary["rounds"], self.scenario.tasks
        assignments = np.empty((total, self.scenario.agents), np.int16)
        paid = np.zeros(assignments.shape, np.bool_)
        reward, regret = np.zeros(total), np.zeros(total)
        start = 0
        with stored_run(self._absolute_path) as stored:
            truth = stored.ledger.spec.truth()
            for record in stored.records():
                if type(record) is not Played or start == total:
                    continue
                for rounds, assignment, words in record.pieces:
                    allocation = stored.ledger.score.allocation_of(assignment)
                    rows, shifts = slice(start, start + rounds), np.arange(rounds)
                    assignments[rows] = assignment
                    for stage, count in truth.stages(start + 1, rounds) if truth else ():
                        first = max(stage.first - 1, start)
                        regret[first : first + count] = stage.gap(allocation.coalitions)
                    for (task, _), word in zip(allocation.coalitions, words, strict=True):
                        if word:
                            bits = np.int64(word) >> shifts & 1
                            reward[rows] += bits * tasks[task].value
                            paid[rows, assignments[start] == task] = bits[:, np.newaxis]
                    start += rounds
        return _Rounds(assignments, paid, reward, regret if truth else None)


@public
def open_run(path: str | os.PathLike[str]) -> Run:
    """Read a run's folder, complete or not. Its journal is checked against scenario and seed."""
    return Run(as_path("path", path))


def load_warm_start(given: object) -> WarmStart | None:
    """From a run, its folder, a trials file, or `Trials`."""
    if given is None or isinstance(given, WarmStart):
        return given
    if isinstance(given, Trials):
        source, trials = "trials", given
    else:
        path = given.path if isinstance(given, Run) else as_path("warm_start", given)
        if isinstance(given, Run) or os.path.isdir(path):  # noqa: PTH112 (it never raises)
            run = given if isinstance(given, Run) else Run(path)
            trials = run.earlier_trials + run.trials
        else:
            trials = read_trials(path)
        source = printable(str(path))
    tasks: dict[str, list[tuple[int, int, int]]] = {}
    for (name, size), counts in trials.counts.items():
        tasks.setdefault(name, []).append((size, *counts))
    if len(tasks) > MAX_TRIALS_TASKS or len(trials.counts) > MAX_TRIALS_CELLS:
        raise InputError(
            f"--warm-start: '{source}' has over {MAX_TRIALS_TASKS:,} tasks, or over "
            f"{MAX_TRIALS_CELLS:,} pairs of a task and a size. Keep those that you still have."
        )
    return WarmStart(source, {name: tuple(sizes) for name, sizes in tasks.items()})


def read_summary(folder: Path) -> Summary | None:
    """The stored summary of a run, a comparison or a study, if there is a readable one."""
    try:
        summary = json.loads((folder / SUMMARY_FILE).read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    if not isinstance(summary, dict) or type(summary.get("format")) is not int:
        return None
    if summary["format"] > SUMMARY_FORMAT:
        raise InputError(
            f"'{folder / SUMMARY_FILE}' has format {summary['format']}, and this tac reads "
            f"{SUMMARY_FORMAT}. Upgrade tac."
        )
    return summary
