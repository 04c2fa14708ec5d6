"""A finished study, as files and as the object that `study` returns."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tac_agents.common.arguments import as_path
from tac_agents.common.errors import InputError, RunError
from tac_launch.output.plotting import import_matplotlib
from tac_launch.studies.folder import write_json
from tac_launch.studies.gather import Runs
from tac_launch.studies.presenting.differences import with_differences
from tac_launch.studies.presenting.display import all_tables, notebook_html
from tac_launch.studies.presenting.labels import label_keys, labelled, read_labels
from tac_launch.studies.presenting.latex import latex_of
from tac_launch.studies.presenting.rows import round_rows, run_rows, scenario_rows, write_csv
from tac_launch.studies.presenting.statistics import (
    CellResults,
    by_label,
    summarize_study,
    total,
    total_curves,
)
from tac_launch.studies.request.plan import StudyPlan
from tac_world.results.accounting.score import curve_rounds


@dataclass(frozen=True, eq=False)
class StudyResult:
    """Each mapping has the keys of `summary["policies"]`, and arrays with a row for each seed.

    For a folder of scenarios they are sums over the scenarios; `frame` has the single runs.
    """

    folder: Path
    summary: dict[str, Any] = field(repr=False)
    regret: dict[str, NDArray[np.float64]] = field(repr=False)
    """Final regret, of shape (seeds,). NaN where your own code hides the truth."""
    messages: dict[str, NDArray[np.int64]] = field(repr=False)
    """Unicast messages and repair requests, of shape (seeds,)."""
    rounds: dict[str, NDArray[np.int64]] = field(repr=False)
    """The rounds at which curves are sampled, of shape (points,)."""
    curves: dict[str, NDArray[np.float64]] = field(repr=False)
    """Regret up to each of those rounds, or else reward, of shape (seeds, points)."""
    reward: dict[str, NDArray[np.float64]] = field(repr=False)
    """Final reward, of shape (seeds,)."""
    _played: Sequence[CellResults] = field(repr=False)

    def frame(self) -> Any:
        """A pandas `DataFrame` with a row for each run, and the columns of `runs.csv`.

        Each swept key has a column of its own name. What is unknown is NaN.
        """
        try:
            import pandas  # type: ignore[import-untyped,import-not-found,unused-ignore]
        except ImportError as error:
            raise InputError(
                "frame: pandas is not installed. Install the extra: pip install 'tac-mab[pandas]'."
            ) from error
        header, *rows = run_rows(self.summary, self._played, as_text=False)
        first = header.index("seed")
        rows = [(*row[:first], *(np.nan if v is None else v for v in row[first:])) for row in rows]
        return pandas.DataFrame(rows, columns=list(header))

    def latex(self, labels: Mapping[str, str] | None = None) -> str:
        """The study's tables, for the booktabs package. `labels` renames policies and keys."""
        summary = labelled(self.summary, read_labels(labels, label_keys([self.summary])))
        return latex_of(all_tables(summary))

    def draw(self, out: str | os.PathLike[str], labels: Mapping[str, str] | None = None) -> None:
        """Draw the figures into the folder `out`. `labels` renames policies and axes."""
        chosen = read_labels(labels, label_keys([self.summary]))
        folder = figure_folder(out)
        from tac_launch.studies.presenting import figures  # Only now, since it is slow.

        figures.draw_study(replace(self, summary={**self.summary, "labels": chosen}, folder=folder))

    def _repr_html_(self) -> str:
        return notebook_html(self.summary, self.folder)


def figure_folder(out: str | os.PathLike[str]) -> Path:
    """Make the folder, and get ready to draw."""
    folder = as_path("out", out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot draw figures in '{folder}' ({error.strerror}). Name another folder."
        ) from None
    import_matplotlib()
    return folder


def write_results(
    plan: StudyPlan, runs: Mapping[str, Runs], folder: Path, baseline: str | None = None
) -> StudyResult:
    played = [
        CellResults(
            cell.label,
            cell.policy,
            cell.point,
            cell.scenario_name,
            curve_rounds(cell.spec.scenario.rounds),
            [runs[cell.key].figures[seed] for seed in range(plan.seeds)],
            runs[cell.key].curves[: plan.seeds],
        )
        for cell in plan.cells
    ]
    if len({run.regret is None for part in played for run in part.figures}) > 1:
        raise RunError(
            "some runs of this study have a regret and some have none, so their curves cannot be "
            "compared. Your world's code must have changed. Run the study in a new folder."
        )
    summary = with_differences(summarize_study(plan, played), played, baseline)
    write_csv(folder / "runs.csv", run_rows(summary, played))
    write_csv(folder / "rounds.csv", round_rows(summary, played))
    if plan.of_folder:
        write_csv(folder / "scenarios.csv", scenario_rows(summary, played))
    write_json(folder / "summary.json", summary)
    return study_result(folder, summary, played)


def study_result(
    folder: Path, summary: dict[str, Any], played: Sequence[CellResults]
) -> StudyResult:
    groups = by_label(played)
    curves = {label: total_curves(parts) for label, parts in groups.items()}
    return StudyResult(
        folder,
        summary,
        regret={label: total(parts, "regret") for label, parts in groups.items()},
        messages={label: total(p, "messages").astype(np.int64) for label, p in groups.items()},
        rounds={label: np.array(rounds) for label, (rounds, _) in curves.items()},
        curves={label: heights for label, (_, heights) in curves.items()},
        reward={label: total(parts, "reward") for label, parts in groups.items()},
        _played=played,
    )
