"""Playing a study's runs as real processes: one at a time, since each is a whole team of them."""

import math
import re
import shutil
from collections.abc import Generator, Iterator
from pathlib import Path

import numpy as np

from tac_agents.common.errors import RunError
from tac_launch.studies.folder import writing
from tac_launch.studies.request.jobs import Result, StudyRun, result_of
from tac_launch.team.launch import Launch
from tac_launch.team.supervisor import run_processes
from tac_world.results.accounting.score import curve_rounds
from tac_world.results.reading import Run, open_run


def play_as_processes(
    jobs: Iterator[StudyRun], folder: Path, launch: Launch
) -> Generator[tuple[StudyRun, Result]]:
    for job in jobs:
        # The key keeps apart labels that differ only in what a folder's name cannot hold.
        name = re.sub(r"[^\w.@=-]", "-", job.cell.name, flags=re.ASCII)[:80]
        out = folder / "runs" / f"{name}-{job.cell.key[:6]}-seed{job.seed}"
        with writing(out):
            if out.exists():
                shutil.rmtree(out)  # An attempt that the study's log does not hold.
            out.mkdir(parents=True)
        summary = run_processes(job.spec(), out, launch)
        if summary["status"] != "complete":
            raise RunError(f"the run of {job} failed: {summary['reason'] or 'it was interrupted'}")
        yield job, result_of(job.spec(), summary, _curve(job, open_run(out)))


def _curve(job: StudyRun, run: Run) -> list[float]:
    if run.summary["regret"] is not None:
        return [regret for _, regret in run.curve]
    # `cumsum` would gather rounding errors that a simulated study does not have.
    stretches = np.split(run.reward, curve_rounds(job.cell.spec.scenario.rounds)[:-1])
    sums = [math.fsum(stretch) for stretch in stretches]
    return [math.fsum(sums[: index + 1]) for index in range(len(sums))]
