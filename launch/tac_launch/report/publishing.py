"""LaTeX tables and relabelled figures, from a stored study or comparison."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from tac_agents.common.errors import InputError
from tac_launch.report.writing import (
    check_target,
    fields_as_written,
    require_study,
    summary_of,
    write_file,
)
from tac_launch.studies.api import open_study
from tac_launch.studies.folder import PARTS_FOLDER
from tac_launch.studies.presenting.comparison import comparison_table, with_totals
from tac_launch.studies.presenting.labels import label_keys, labelled, printed_name, read_labels
from tac_launch.studies.presenting.latex import SIGNATURE, latex_of
from tac_launch.studies.presenting.results import figure_folder
from tac_launch.studies.reproduction import draw_parts, tables_of
from tac_world.results.summary import Summary


def publish(
    folder: Path,
    latex: bool,
    out: Path | None,
    figures: Path | None,
    labels: Sequence[str],
    baseline: str | None,
) -> str | None:
    """Write what was asked for. Gives the LaTeX, if it was asked for and has no file to go to."""
    summary = summary_of(folder)
    if summary is None or (kind := summary.get("kind", "run")) == "run":
        raise InputError(
            f"'{folder}' holds one run, and --latex and --figures are for studies. Name a study's "
            "folder, or leave them out."
        )
    require_study(folder, summary, baseline)
    if out is not None:
        check_target(out, (".tex",), SIGNATURE)
    with fields_as_written(folder):
        if kind == "study":
            text = _of_study(folder, figures, labels, baseline)
        elif kind == "reproduction":
            text = _of_reproduction(folder, summary, figures, labels)
        else:
            text = _of_comparison(folder, summary, figures, labels)
    if out is not None:
        write_file(out, text.encode(errors="replace"))
    return text if latex and out is None else None


def _of_study(
    folder: Path, figures: Path | None, texts: Sequence[str], baseline: str | None
) -> str:
    result = open_study(folder, baseline=baseline)
    labels = read_labels(texts, label_keys([result.summary]))
    if figures is not None:
        result.draw(figures, labels)
    return result.latex(labels)


def _of_reproduction(
    folder: Path, summary: Summary, figures: Path | None, texts: Sequence[str]
) -> str:
    labels = read_labels(texts, label_keys(summary["parts"].values()))
    parts = {name: labelled(part, labels) for name, part in summary["parts"].items()}
    if figures is not None:
        results = {
            name: replace(open_study(folder / PARTS_FOLDER / Path(name).name), summary=part)
            for name, part in parts.items()
        }
        draw_parts(results, figure_folder(figures))
    return latex_of(tables_of(parts))


def _of_comparison(
    folder: Path, summary: Summary, figures: Path | None, texts: Sequence[str]
) -> str:
    if figures is not None:
        raise InputError("--figures: a comparison has none. For figures, run tac study --real.")
    names = {name: printed_name(name) for name in summary["policies"]}
    labels = names | read_labels(texts, names)
    table = comparison_table(with_totals(summary, folder))
    return latex_of([replace(table, header=[labels.get(name, name) for name in table.header])])
