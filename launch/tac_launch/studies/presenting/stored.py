"""A finished study, read back from its folder. None of its users' code is loaded."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from tac_agents.common.errors import InputError
from tac_launch.studies.folder import LOG_FILE, PARTS_FOLDER, REQUEST_FILE, read_log
from tac_launch.studies.presenting.statistics import CellResults
from tac_launch.studies.presenting.tables import Summary, point_of
from tac_launch.studies.request.jobs import Result
from tac_world.results.accounting.score import curve_rounds
from tac_world.results.reading import read_summary

MISSHAPEN = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)
"""What reading a field raises if it is missing, or is not what tac wrote there."""
_REBUILD = "Repeat the study's command with its folder as --out."


def read_study(folder: Path) -> tuple[dict[str, Any], list[CellResults]]:
    """A study's summary and its runs. The folder may be one part of a reproduction."""
    summary = read_summary(folder)
    if summary is None and os.path.lexists(folder / REQUEST_FILE):
        raise InputError(f"the study in '{folder}' has no readable summary yet. {_REBUILD}")
    if summary is None or summary.get("kind") != "study":
        fix = "Name the folder that tac study printed"
        if summary is not None and summary.get("kind") == "reproduction":
            fix = f"It is a reproduction: name one of the folders in its {PARTS_FOLDER}/"
        raise InputError(f"'{folder}' holds no study. {fix}.")
    with _reading(folder):
        whole = folder.resolve()
        is_part = whole.parent.name == PARTS_FOLDER and not (folder / REQUEST_FILE).exists()
        home = whole.parents[1] if is_part else folder
        request = json.loads((home / REQUEST_FILE).read_bytes())
        keys = (request["parts"][whole.name] if is_part else request)["keys"]
        wanted = set(keys.values())
        with (home / LOG_FILE).open("rb") as log:
            runs = {(r.key, r.seed): r.result for r in read_log(log) if r.key in wanted}
        return summary, list(_cells(summary, keys, runs))


def _cells(
    summary: Summary, keys: Mapping[str, str], runs: Mapping[tuple[str, int], Result]
) -> Iterator[CellResults]:
    for scenario, entries in (summary.get("scenarios") or {None: summary["policies"]}).items():
        for label, entry in entries.items():
            name = label if scenario is None else f"{label} on {scenario}"
            results = []
            for seed in range(summary["seeds"]):
                if (keys[name], seed) not in runs:
                    raise ValueError(f"{LOG_FILE} lacks the run of {name} with seed {seed}")
                results.append(runs[keys[name], seed])
            rounds = curve_rounds(entry["rounds"])
            yield CellResults(
                label,
                entry["policy"],
                point_of(summary, entry),
                scenario,
                rounds,
                [result.figures for result in results],
                np.array([result.curve for result in results]).reshape(len(results), len(rounds)),
            )


@contextmanager
def _reading(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"cannot read '{error.filename}' ({error.strerror}). Copy the study's whole folder."
        ) from None
    except MISSHAPEN as error:
        finding = f"it lacks {error}" if type(error) is KeyError else str(error)
        raise InputError(
            f"the study in '{folder}' is damaged ({finding:.200}). {_REBUILD}"
        ) from error
