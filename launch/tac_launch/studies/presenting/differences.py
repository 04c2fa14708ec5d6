"""Paired differences: each policy less a baseline, seed by seed.

A seed gives every policy the same draws, so the luck that they share cancels in the difference.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from tac_launch.studies.presenting.intervals import interval
from tac_launch.studies.presenting.statistics import CellResults, by_label, statistic, total
from tac_launch.studies.presenting.tables import (
    Entry,
    Summary,
    Table,
    by_entry,
    estimate_cells,
    label_of,
    measure_of,
)

_FIGURES = ("regret", "reward", "messages")


def with_differences(
    summary: Summary, played: Sequence[CellResults], baseline: str | None
) -> dict[str, Any]:
    """The summary, with a `difference` in each entry. In a sweep, pairs share their point."""
    groups = by_label(played)
    rivals = [parts for parts in groups.values() if parts[0].policy == baseline]
    entries = {}
    for label, parts in groups.items():
        difference = None
        if baseline not in (None, parts[0].policy):
            rival = next(each for each in rivals if each[0].point == parts[0].point)
            difference = _difference(parts, rival)
        entries[label] = {**summary["policies"][label], "difference": difference}
    return {**summary, "baseline": baseline, "policies": entries}


def difference_tables(summary: Summary) -> list[Table]:
    """One table if the study has a baseline, and none otherwise."""
    entries = {label: e for label, e in summary["policies"].items() if e.get("difference")}
    if not entries:
        return []

    def cell(figure: str, position: int, entry: Entry) -> str:
        return estimate_cells(entry["difference"], figure, summary["seeds"], signed=True)[position]

    columns = {}
    for figure in (measure_of(summary), "messages"):
        columns[f"Difference in {figure}"] = partial(cell, figure, 0)
        if summary["seeds"] > 1:
            columns[f"95% interval, {figure}"] = partial(cell, figure, 1)
    baseline = label_of(summary, summary["baseline"])
    note = f"Each figure is the mean over the seeds of the policy's result less that of {baseline}."
    title = f"Paired differences from {baseline}"
    return [by_entry(title, {**summary, "policies": entries}, columns, note)]


def _difference(parts: Sequence[CellResults], rival: Sequence[CellResults]) -> Mapping[str, Any]:
    found: dict[str, Any] = {}
    for figure in _FIGURES:
        samples = total(parts, figure) - total(rival, figure)
        mean, error = statistic("mean", samples), statistic("stderr", samples)
        found[f"{figure}_mean"], found[f"{figure}_stderr"] = mean, error
        found[f"{figure}_interval"] = interval(mean, error, len(samples))
    return found
