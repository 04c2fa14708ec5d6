"""The public way to run a study."""

import os
from collections.abc import Callable
from typing import Any

from tac_agents.common.arguments import as_flag, public
from tac_launch.output.plotting import import_matplotlib
from tac_launch.studies.gather import gather
from tac_launch.studies.presenting.results import StudyResult, write_results
from tac_launch.studies.request.plan import PolicySource, make_plan
from tac_launch.studies.request.sweep import SweepSource
from tac_world.problem.options.keywords import with_run_keywords
from tac_world.problem.spec import ScenarioSource

__all__ = ["StudyResult", "study"]


@with_run_keywords
@public
def study(
    scenario: ScenarioSource = "paper",
    *,
    policies: PolicySource = ("dtac", "ctac"),
    seeds: int = 40,
    sweep: SweepSource | None = None,
    real: bool = False,
    worker: str | Callable[..., Any] | None = None,
    key: str | os.PathLike[str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
    **options: Any,
) -> StudyResult:
    """Run each policy with seeds 0 to `seeds` − 1, and write tables and figures to `out`.

    The arguments are the flags of `tac study`. `settings` is `--set`, and `sweep` may be a mapping
    such as `{"heartbeat": [10, 50], "loss": [0, 0.2]}`. Policies and the environment may be classes
    that another process can import. The same call with the same `out` goes on from the runs that
    have finished.

    Raises `InputError` before any run starts, and `RunError` if a run fails.
    """
    progress = as_flag("progress", progress)
    plan = make_plan(
        scenario, policies, seeds, sweep=sweep, real=real, worker=worker, key=key, **options
    )
    with gather(
        [plan], "study", plan.request(), out=out, jobs=jobs, scheduler=scheduler, progress=progress
    ) as (folder, runs):
        result = write_results(plan, runs, folder)
        import_matplotlib()  # Only now, since it is slow.
        from tac_launch.studies.presenting.figures import draw_study

        draw_study(result)
    return result
