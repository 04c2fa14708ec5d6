"""A finished study, as files and as the object that `study` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tac_agents.common.errors import InputError
from tac_launch.studies.folder import write_json
from tac_launch.studies.gather import Runs
from tac_launch.studies.presenting.display import notebook_html
from tac_launch.studies.presenting.rows import round_rows, run_rows, scenario_rows, write_csv
from tac_launch.studies.presenting.statistics import (
    CellResults,
    by_label,
    summarize_study,
    total,
    total_curves,
)
from tac_launch.studies.request.plan import StudyPlan


@dataclass(frozen=True, eq=False)
class StudyResult:
    """Each mapping has the keys of `summary["policies"]`, and arrays with a row for each seed.

    For a folder of scenarios they are sums over the scenarios; `frame` has the single runs.
    """

    folder: Path
    summary: dict[str, Any] = field(repr=False)
    regret: dict[str, NDArray[np.float64]] = field(repr=False)
    """Final regret, of shape (seeds,). NaN in your own world, which hides the truth."""
    messages: dict[str, NDArray[np.int64]] = field(repr=False)
    """Unicast messages and repair requests, of shape (seeds,)."""
    rounds: dict[str, NDArray[np.int64]] = field(repr=False)
    """The rounds at which curves are sampled, of shape (points,)."""
    curves: dict[str, NDArray[np.float64]] = field(repr=False)
    """Regret up to each of those rounds, or reward in your own world, of shape (seeds, points)."""
    reward: dict[str, NDArray[np.float64]] = field(repr=False)
    """Final reward, of shape (seeds,)."""
    _plan: StudyPlan = field(repr=False)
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
        header, *rows = run_rows(self._plan, self._played, as_text=False)
        first = header.index("seed")
        rows = [(*row[:first], *(np.nan if v is None else v for v in row[first:])) for row in rows]
        return pandas.DataFrame(rows, columns=list(header))

    def _repr_html_(self) -> str:
        return notebook_html(self.summary, self.folder)


def write_results(plan: StudyPlan, runs: Mapping[str, Runs], folder: Path) -> StudyResult:
    played = [
        CellResults(
            cell,
            [runs[cell.key].figures[seed] for seed in range(plan.seeds)],
            runs[cell.key].curves[: plan.seeds],
        )
        for cell in plan.cells
    ]
    groups, summary = by_label(played), summarize_study(plan, played)
    curves = {label: total_curves(parts) for label, parts in groups.items()}
    write_csv(folder / "runs.csv", run_rows(plan, played))
    write_csv(folder / "rounds.csv", round_rows(plan, played))
    if plan.of_folder:
        write_csv(folder / "scenarios.csv", scenario_rows(plan, summary))
    write_json(folder / "summary.json", summary)
    return StudyResult(
        folder,
        summary,
        regret={label: total(parts, "regret") for label, parts in groups.items()},
        messages={label: total(p, "messages").astype(np.int64) for label, p in groups.items()},
        rounds={label: np.array(rounds) for label, (rounds, _) in curves.items()},
        curves={label: heights for label, (_, heights) in curves.items()},
        reward={label: total(parts, "reward") for label, parts in groups.items()},
        _plan=plan,
        _played=played,
    )
