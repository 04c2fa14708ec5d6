"""The paper's evaluation, and ours beside it, as studies that share their runs."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tac_agents.common.version import VERSION
from tac_launch.output.plotting import import_matplotlib
from tac_launch.studies.folder import PARTS_FOLDER, STUDY_FORMAT, write_json, writing
from tac_launch.studies.gather import gather
from tac_launch.studies.presenting import baselines as compared
from tac_launch.studies.presenting.paper_tables import reproduction_tables
from tac_launch.studies.presenting.results import StudyResult, write_results
from tac_launch.studies.presenting.tables import Summary, Table
from tac_launch.studies.request.plan import StudyPlan, make_plan
from tac_launch.studies.request.scenarios import Family
from tac_world.problem.families import random_scenario
from tac_world.results.files import write_atomically

_LEARNERS = "independent,dtac,ctac,dtac-plus"
_ALL = f"{_LEARNERS},oracle"
_HORIZONS = "rounds=1000,10000,100000"
_LOSSES = "loss=0,0.2,0.5"
_THEORY = {"n_max": "theory"}
_TALKERS = "ctac,dtac,dtac-plus,dtac-adaptive"
_LAGS = "lag=0,3,10,30,100"
_LIARS = "agent_policy=none,0=false-successes,4=false-successes,0=false-failures,4=false-failures"
_FIRST_WORLD, _WORLDS = 7_000, 30


@dataclass(frozen=True)
class Reproduction:
    folder: Path
    summary: dict[str, Any]
    tables: list[Table]


def plan_parts(seeds: int | None = None) -> dict[str, StudyPlan]:
    """A part has the paper's 40 seeds, unless its runs are long and differ little by seed."""

    def part(scenario: str, policies: str, usual_seeds: int = 40, **options: Any) -> StudyPlan:
        return make_plan(scenario, policies, usual_seeds if seeds is None else seeds, **options)

    return {
        # The longest runs come first, so that no core waits for the last of them.
        "theorem": part("paper", "ctac", 5, settings=_THEORY, sweep=_HORIZONS),
        "horizon": part("paper", "dtac,dtac-plus", 5, sweep=_HORIZONS),
        "paper": part("paper", _ALL),
        "split": part("split", _ALL),
        "faint": part("faint", _ALL),
        "faint-theory": part("faint", "dtac,ctac", 10, settings=_THEORY),
        "threshold": part("paper", _LEARNERS, sweep="tau_max=1,2,3,4,5"),
        "heartbeat": part("paper", "dtac", 10, sweep="heartbeat=10,25,50,100,250,500,1000"),
        "loss-paper": part("paper", "dtac,dtac-plus", sweep=_LOSSES),
        "loss-split": part("split", "dtac,dtac-plus", sweep=_LOSSES),
    }


def plan_baselines(seeds: int | None = None) -> dict[str, StudyPlan]:
    """Gossip sends in every round, so its runs are long: it gets a ring, and fewer seeds."""
    parts = {}

    def add(
        name: str, scenario: str | Family, policies: str, usual_seeds: int, **options: Any
    ) -> None:
        parts[name] = make_plan(
            scenario, policies, usual_seeds if seeds is None else seeds, **options
        )

    def add_gossip(name: str, scenario: str | Family, usual_seeds: int, **options: Any) -> None:
        gossip = compared.GOSSIP.format(name)
        add(gossip, scenario, "coop-ucb,dducb", usual_seeds, graph="ring", **options)

    # No policy's constants were chosen on these worlds.
    worlds = range(_FIRST_WORLD, _FIRST_WORLD + _WORLDS)
    family = Family(compared.FAMILY, {f"step-{n}": random_scenario(n) for n in worlds})
    add(family.name, family, f"{_TALKERS},csb,independent", 1)
    add_gossip(family.name, family, 1)
    for name in compared.SCENARIOS:
        add(name, name, f"{_TALKERS},csb,independent", 40)
        add_gossip(name, name, 10)
    for name in compared.TROUBLED:
        add(f"lag-{name}", name, f"{_TALKERS},csb", 20, sweep=_LAGS)
        add_gossip(f"lag-{name}", name, 4, sweep=_LAGS)
        add(f"liar-{name}", name, _TALKERS, 10, sweep=_LIARS)
    return parts


def reproduce(
    *,
    seeds: int | None = None,
    baselines: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Reproduction:
    """Play every part. The figures draw on several, and each has its own tables."""
    plans = (plan_baselines if baselines else plan_parts)(seeds)
    request = {
        "seeds": {name: plan.seeds for name, plan in plans.items()},
        "parts": {name: plan.request() for name, plan in plans.items()},
    }
    with gather(
        list(plans.values()),
        "reproduction",
        request,
        out=out,
        jobs=jobs,
        scheduler=scheduler,
        progress=progress,
    ) as (folder, runs):
        results = {}
        for name, plan in plans.items():
            own = folder / PARTS_FOLDER / name
            with writing(own):
                own.mkdir(parents=True, exist_ok=True)
            results[name] = write_results(plan, runs, own)
        parts = {name: result.summary for name, result in results.items()}
        summary = {
            "format": STUDY_FORMAT,
            "kind": "reproduction",
            "version": VERSION,
            "status": "complete",
            "parts": parts,
        }
        tables = tables_of(parts)
        write_atomically(folder / "tables.md", "\n".join(table.markdown() for table in tables))
        write_json(folder / "summary.json", summary)
        draw_parts(results, folder)
    return Reproduction(folder, summary, tables)


def tables_of(parts: Mapping[str, Summary]) -> list[Table]:
    return (compared.baseline_tables if compared.has_baselines(parts) else reproduction_tables)(
        parts
    )


def draw_parts(results: Mapping[str, StudyResult], folder: Path) -> None:
    (_draw_baselines if compared.FAMILY in results else _draw)(results, folder)


def _draw(results: Mapping[str, StudyResult], folder: Path) -> None:
    import_matplotlib()
    from tac_launch.studies.presenting.figures import draw_regret, draw_sweeps, draw_tradeoff

    draw_regret(results["paper"], folder / "regret")
    draw_tradeoff([results[name] for name in ("paper", "split", "faint")], folder / "tradeoff")
    for name in ("threshold", "heartbeat", "theorem", "horizon"):
        draw_sweeps([results[name]], folder / name)
    draw_sweeps([results["loss-paper"], results["loss-split"]], folder / "loss", "median")


def _draw_baselines(results: Mapping[str, StudyResult], folder: Path) -> None:
    import_matplotlib()
    from tac_launch.studies.presenting.figures import draw_sweeps, draw_tradeoff

    parts = {name: result.summary for name, result in results.items()}

    def joined(names: Sequence[str]) -> tuple[list[StudyResult], str]:
        note = f"Means of {compared.seeds_note(parts, names[0])}. Bars show 95% intervals."
        return [replace(results[n], summary=compared.joined(parts, n)) for n in names], note

    shown, note = joined(compared.SCENARIOS)
    draw_tradeoff(shown, folder / "tradeoff", note)
    shown, note = joined([f"lag-{name}" for name in compared.TROUBLED])
    draw_sweeps(shown, folder / "lag", note=note)
