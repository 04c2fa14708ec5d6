"""A study's tables in a terminal, and with its figures in a notebook."""

from base64 import b64encode
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from tac_agents.common.errors import printable
from tac_launch.output.display import table
from tac_launch.output.terminal import console, plain
from tac_launch.studies.folder import short_name
from tac_launch.studies.presenting.differences import difference_tables
from tac_launch.studies.presenting.links import predicts
from tac_launch.studies.presenting.tables import (
    Summary,
    Table,
    measure_of,
    study_tables,
    sweeps_of,
)

_PNG_START = b"\x89PNG\r\n\x1a\n"
_MAX_CAPTION_LENGTH = 2_000
_MAX_FIGURE_BYTES = 16 * 2**20


def all_tables(summary: Summary) -> list[Table]:
    return [*study_tables(summary), *difference_tables(summary)]


def show_tables(tables: Iterable[Table], folder: Path) -> None:
    output = console()
    for shown in tables:
        output.print(plain(shown.title, "bold"), table(shown.header, shown.rows))
        if shown.note:
            output.print(plain(shown.note, "dim"), end="\n\n")
    output.print(plain(f"Tables and figures: {short_name(folder)}"), soft_wrap=True)


def figure_titles(summary: Summary) -> dict[str, str]:
    """A study's figures, by the stems of their files."""
    measure = measure_of(summary)
    name = measure.capitalize()
    if sweeps_of(summary):
        link = {"link": "Predicted time and airtime along the sweep"} if predicts(summary) else {}
        return {"sweep": f"{name} and messages along the sweep", **link}
    titles = {measure: f"{name} over rounds", "tradeoff": f"{name} against messages"}
    return {**titles, **({"scenarios": "Each scenario"} if summary.get("scenarios") else {})}


def read_figure(path: Path) -> str | None:
    """A PNG file in base 64, or None if it is missing or damaged."""
    try:
        if not path.is_file() or path.stat().st_size > _MAX_FIGURE_BYTES:
            return None
        data = path.read_bytes()
    except OSError:
        return None
    return b64encode(data).decode() if data.startswith(_PNG_START) else None


def read_caption(stem: Path) -> str:
    """The text beside a figure. Older figures have theirs in the picture."""
    path = stem.with_suffix(".txt")
    try:
        if not path.is_file():
            return ""
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            return file.read(_MAX_CAPTION_LENGTH).strip()
    except OSError:
        return ""


def notebook_html(summary: Summary, folder: Path) -> str:
    *details, totals = study_tables(summary)
    parts = [
        f"<p><b>{_text(each.title)}</b></p>{_grid(each)}<p>{_text(each.note)}</p>"
        for each in (totals, *difference_tables(summary))
    ]
    parts += [
        f'<img alt="{_text(title)}" style="max-width:100%;width:40em;background:white" '
        f'src="data:image/png;base64,{picture}"><p>{_text(read_caption(folder / stem))}</p>'
        for stem, title in figure_titles(summary).items()
        if (picture := read_figure(folder / f"{stem}.png"))
    ]
    parts += [f"<details><summary>{_text(t.title)}</summary>{_grid(t)}</details>" for t in details]
    parts.append(f"<p>Tables and figures: <code>{_text(str(folder))}</code></p>")
    # The classes keep a notebook from reading a user's `$` as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _grid(shown: Table) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{_text(cell)}</{tag}>' for cell in cells)}</tr>"

    body = "".join(row(cells, "td") for cells in shown.rows)
    return f"<table><thead>{row(shown.header, 'th')}</thead><tbody>{body}</tbody></table>"


def _text(text: str) -> str:
    return escape(printable(text))
