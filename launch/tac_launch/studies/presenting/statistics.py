"""A study's `summary.json`. docs/studies.md names each field."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tac_agents.common.version import VERSION
from tac_agents.policies.registry import BUILT_IN
from tac_launch.studies.folder import STUDY_FORMAT
from tac_launch.studies.presenting.intervals import interval, standard_error
from tac_launch.studies.request.jobs import Figures, Prediction
from tac_launch.studies.request.options import option_fields
from tac_launch.studies.request.plan import Cell, Point, StudyPlan
from tac_world.results.mixed_summary import USES_EVERY_FEATURE

Entry = dict[str, Any]

_STATISTICS = {
    "regret": ("mean", "stderr", "median", "max"),
    "messages": ("mean", "stderr", "median", "max"),
    "reward": ("mean", "stderr", "median", "min"),
    "unicast": ("mean",),
    "broadcast": ("mean",),
    "measured_messages": ("mean",),
    "wire_bytes": ("mean",),
    "total_messages": ("mean",),
    "total_wire_bytes": ("mean",),
}
"""The fields `FIGURE_STATISTIC` of an entry. They are null where a run lacks the figure."""


@dataclass(frozen=True)
class CellResults:
    """A cell's runs, by seed."""

    label: str
    policy: str
    point: Point
    scenario_name: str | None
    rounds: list[int]
    """Those at which the curves are sampled."""
    figures: Sequence[Figures]
    curves: NDArray[np.float64]


def by_label(played: Iterable[CellResults]) -> dict[str, list[CellResults]]:
    """Each list has one part for each scenario."""
    groups = defaultdict(list)
    for part in played:
        groups[part.label].append(part)
    return dict(groups)


def total(parts: Sequence[CellResults], figure: str) -> NDArray[np.float64]:
    """For each seed, the sum over the scenarios. NaN stands for unknown."""
    rows = [list(map(attrgetter(figure), part.figures)) for part in parts]
    return np.asarray(np.array(rows, dtype=np.float64).sum(axis=0))


def total_curves(parts: Sequence[CellResults]) -> tuple[list[int], NDArray[np.float64]]:
    """Summed at the longest scenario's rounds. A shorter one is interpolated, and ends level."""
    rounds = max(parts, key=lambda part: part.rounds[-1]).rounds
    if len(parts) == 1:
        return rounds, parts[0].curves
    curves = np.zeros((len(parts[0].figures), len(rounds)))
    for part in parts:
        own = [0, *part.rounds]
        curves += [np.interp(rounds, own, [0, *curve]) for curve in part.curves]
    return rounds, curves


def summarize_study(plan: StudyPlan, played: Sequence[CellResults]) -> dict[str, Any]:
    sweeps = [{"key": sweep.key, "values": list(sweep.values)} for sweep in plan.sweeps]
    cells: dict[str, list[Cell]] = defaultdict(list)
    for cell in plan.cells:
        cells[cell.label].append(cell)
    entries = {label: _entry(cells[label], parts) for label, parts in by_label(played).items()}
    scenarios: dict[Any, dict[str, Entry]] = defaultdict(dict)
    if plan.of_folder:
        for cell, part in zip(plan.cells, played, strict=True):
            scenarios[part.scenario_name][part.label] = _entry([cell], [part])
        for label, entry in entries.items():
            entry.update(_worst({name: own[label] for name, own in scenarios.items()}))
    return {
        "format": STUDY_FORMAT,
        "kind": "study",
        "version": VERSION,
        "status": "complete",
        "mode": "processes" if plan.real else "simulation",
        "scenario": plan.name,
        "environment": plan.environment,
        "worker": plan.launch.worker,
        "tasks": _common(len(scenario.tasks) for scenario in plan.scenarios.values()),
        "seeds": plan.seeds,
        "sweep": sweeps[0] if len(sweeps) == 1 else None,
        "sweeps": sweeps,
        "policies": entries,
        "scenarios": dict(scenarios) or None,
    }


def _entry(cells: Sequence[Cell], parts: Sequence[CellResults]) -> Entry:
    cell = cells[0]
    options, runs = cell.spec.options, [run for part in parts for run in part.figures]
    entry: Entry = {
        "policy": cell.policy,
        "value": next(iter(cell.point.values())) if len(cell.point) == 1 else None,
        "values": dict(cell.point),
        "settings": options.settings,
        "agents": _common(each.spec.scenario.agents for each in cells),
        "rounds": _common(each.spec.scenario.rounds for each in cells),
        **option_fields(options),
    }
    is_baseline = options.policy in BUILT_IN and options.policy not in USES_EVERY_FEATURE
    features = dict.fromkeys(name for each in cells for name in each.spec.scenario.features)
    entry["policy_ignores"] = list(features) if is_baseline else []
    if options.link is not None:
        entry["link"] = {"predicted": True, "parameters": entry["link"], **_predictions(parts)}
    for figure, statistics in _STATISTICS.items():
        samples = total(parts, figure)
        entry.update({f"{figure}_{name}": statistic(name, samples) for name in statistics})
        if "stderr" in statistics:
            mean, error = entry[f"{figure}_mean"], entry[f"{figure}_stderr"]
            entry[f"{figure}_interval"] = interval(mean, error, len(samples))
    known = entry["regret_mean"] is not None
    entry["second_half_regret_mean"] = sum(map(_second_half, parts)) if known else None
    syncs = {
        cause: np.sum([[run.syncs.get(cause, 0) for run in part.figures] for part in parts], axis=0)
        for cause in ("total", *options.causes)
    }
    entry["syncs_mean"] = {cause: float(counts.mean()) for cause, counts in syncs.items()}
    entry["syncs_max"] = {cause: int(counts.max()) for cause, counts in syncs.items()}
    overshot = [run.overshot_tasks > 0 for run in runs if run.overshot_tasks is not None]
    entry["overshot_runs"] = sum(overshot) if overshot else None
    entry["faulty_runs"] = sum(run.faults > 0 for run in runs)
    if cell.scenario_name is not None:
        best = entry["best_reward"] = statistic("mean", total(parts, "best_reward"))
        entry["share_lost"] = entry["regret_mean"] / best if best and best > 0 else None
    return entry


def _predictions(parts: Sequence[CellResults]) -> Entry:
    """The means, laid out as in a run's summary, and their standard errors."""
    found: Entry = {}
    with_clock: Entry = {}
    for field in Prediction.__struct_fields__:
        samples, name = total(parts, f"predicted.{field}"), field.removesuffix("_with_clock")
        place = found if name == field else with_clock
        place[name] = statistic("mean", samples)
        place[f"{name}_stderr"] = statistic("stderr", samples)
    return {**found, "with_clock": with_clock}


def statistic(name: str, samples: NDArray[np.float64]) -> float | None:
    if np.isnan(samples).any() or (name == "stderr" and len(samples) < 2):
        return None
    return float(standard_error(samples) if name == "stderr" else getattr(np, name)(samples))


def _second_half(part: CellResults) -> float:
    curve, rounds = part.curves.mean(axis=0), part.rounds
    return float(curve[-1] - np.interp(rounds[-1] / 2, [0, *rounds], [0, *curve]))


def _worst(entries: Mapping[str, Entry]) -> Entry:
    shares = {name: e["share_lost"] for name, e in entries.items() if e["share_lost"] is not None}
    name = max(shares, key=shares.__getitem__, default="")
    return {"worst_scenario": name or None, "worst_share_lost": shares.get(name)}


def _common(values: Iterable[int]) -> int | None:
    """None if the scenarios differ."""
    first, *others = set(values)
    return None if others else first
