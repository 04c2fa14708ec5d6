"""Tables as LaTeX, for the booktabs package."""

import re
from collections.abc import Iterable, Sequence

from tac_agents.common.errors import printable
from tac_launch.studies.presenting.tables import Table

SIGNATURE = r"% Written by tac. These tables need \usepackage{booktabs}."
_ESCAPES = str.maketrans(
    {
        **{character: f"\\{character}" for character in "#$%&_{}"},
        # In braces, a row's first character cannot be taken for an argument of the \\ before it.
        **{character: f"{{{character}}}" for character in "[]*"},
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "±": r"$\pm$",
        "×": r"$\times$",
        "−": "$-$",
        "τ": r"$\tau$",
        "–": "--",
        "…": r"\ldots{}",
    }
)
_WIDEST_HEADING = 12


def latex_of(tables: Iterable[Table]) -> str:
    return "\n\n".join([SIGNATURE, *map(_table, tables)]) + "\n"


def _table(table: Table) -> str:
    caption = _escaped(f"{table.title}. {table.note}".strip())
    lines = [
        r"\begin{table}",
        r"\centering\small",
        rf"\caption{{{caption}}}",
        rf"\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}",
        r"\toprule",
        *map(_row, zip(*map(_two_lines, table.header), strict=True)),
        r"\midrule",
        *map(_row, table.rows),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(line for line in lines if line.strip("& \\"))


def _two_lines(heading: str) -> tuple[str, str]:
    """A long heading is broken before its last word, so that the table fits a page."""
    first, _, last = heading.rpartition(" ")
    return (first, last) if len(heading) > _WIDEST_HEADING else ("", heading)


def _row(cells: Sequence[str]) -> str:
    return " & ".join(map(_escaped, cells)) + r" \\"


def _escaped(text: str) -> str:
    """Users' text stays text, and a minus sign is no hyphen."""
    text = re.sub(r"(?<![^ ])-(?=\d)", "−", printable(text))
    return re.sub("-(?=-)", "-\0", text).translate(_ESCAPES).replace("\0", "{}")
