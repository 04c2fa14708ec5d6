"""A study as rows of plain values, the first of which is the header: for CSV files and pandas."""

import csv
from collections.abc import Iterable, Iterator, Mapping, Sequence
from operator import attrgetter
from pathlib import Path
from typing import Any

from tac_launch.studies.folder import replacing
from tac_launch.studies.presenting.statistics import CellResults
from tac_launch.studies.request.jobs import Prediction
from tac_launch.studies.request.plan import Cell, StudyPlan, value_text
from tac_world.results.files import csv_text

Rows = Iterator[Sequence[Any]]

_RUN_COLUMNS = (
    *("regret", "reward", "broadcast", "unicast", "repair_requests", "messages"),
    *("measured_messages", "overshot_tasks", "faults", "trace_digest"),
)
_SCENARIO_COLUMNS = (
    *("share_lost", "best_reward", "regret_mean", "regret_stderr"),
    *("reward_mean", "reward_stderr", "messages_mean", "messages_stderr"),
)
_PREDICTIONS = tuple(f"predicted.{name}" for name in Prediction.__struct_fields__)
_OWN_COLUMNS = {
    *("policy", "scenario", "sweep", "value", "seed", "round", "wire_bytes"),
    *_RUN_COLUMNS,
    *_SCENARIO_COLUMNS,
}


def run_rows(plan: StudyPlan, played: Sequence[CellResults], as_text: bool = True) -> Rows:
    columns = [*_RUN_COLUMNS, *["best_reward"] * plan.of_folder]
    causes = dict.fromkeys(cause for cell in plan.cells for cause in cell.spec.options.causes)
    syncs = {"syncs": "total", **{f"syncs_{cause}": cause for cause in causes}}
    # The log of an older study has no bytes, and its table stays as it was.
    sized = all(run.wire_bytes is not None for part in played for run in part.figures)
    last = [*["wire_bytes"] * sized, *_PREDICTIONS * plan.predicts]
    yield (*_key(plan.cells[0], as_text), "seed", *columns, *syncs, *map(_column, last))
    for part in played:
        key = _key(part.cell, as_text).values()
        for seed, run in enumerate(part.figures):
            counts = (run.syncs.get(cause, 0) for cause in syncs.values())
            costs = (attrgetter(name)(run) for name in last)
            yield (*key, seed, *(getattr(run, name) for name in columns), *counts, *costs)


def round_rows(plan: StudyPlan, played: Sequence[CellResults]) -> Rows:
    yield (*_key(plan.cells[0]), "seed", "round", "regret" if plan.knows_truth else "reward")
    for part in played:
        key, rounds = tuple(_key(part.cell).values()), part.rounds
        for seed, curve in enumerate(part.curves):
            for point in zip(rounds, curve.tolist(), strict=True):
                yield (*key, seed, *point)


def scenario_rows(plan: StudyPlan, summary: Mapping[str, Any]) -> Rows:
    yield (*_key(plan.cells[0]), *_SCENARIO_COLUMNS)
    for cell in plan.cells:
        entry = summary["scenarios"][cell.scenario_name][cell.label]
        yield (*_key(cell).values(), *(entry[name] for name in _SCENARIO_COLUMNS))


def write_csv(path: Path, rows: Iterable[Sequence[Any]]) -> None:
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


def _column(figure: str) -> str:
    return figure.replace(".", "_")


def _key(cell: Cell, as_text: bool = True) -> dict[str, Any]:
    """The columns that tell cells apart. A file of a single sweep has `sweep` and `value` alone."""
    key: dict[str, Any] = {"policy": cell.policy}
    if cell.scenario_name is not None:
        key["scenario"] = cell.scenario_name
    if len(cell.point) == 1:
        ((key["sweep"], key["value"]),) = cell.point.items()
    if len(cell.point) > 1 or not as_text:
        for name, value in cell.point.items():
            taken = name in _OWN_COLUMNS or name.startswith(("syncs", "sweep_", "predicted_"))
            key[f"sweep_{name}" if taken else name] = value
    if not as_text:
        return key
    return {name: csv_text(v) if isinstance(v, str) else value_text(v) for name, v in key.items()}
