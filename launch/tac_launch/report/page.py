"""The parts of a report. Each has a macro of its own name in templates/blocks.html."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from tac_launch.output.wording import NOTHING
from tac_launch.report.charts import Bars, Curves, Profiles, Timeline

SIGNATURE = '<meta name="generator" content="tac report">'
"""Near the top of every report. It marks the only files that a report may replace."""
_LONGEST_WORD = 40


@dataclass(frozen=True)
class Text:
    text: str


@dataclass(frozen=True)
class TerminalLines:
    lines: Sequence[tuple[str, str]]
    """(text, style). The style is bold, dim or none, as in a terminal."""


@dataclass(frozen=True)
class Facts:
    rows: Sequence[Sequence[str]]
    """(label, text)"""


@dataclass(frozen=True)
class Grid:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: Sequence[int] = (0,)
    asides: Sequence[Sequence[str]] = ()
    """Small print under each cell."""

    @property
    def filled_columns(self) -> list[int]:
        """Those that are shown. A column with nothing in it is left out."""
        columns = range(len(self.header))
        return [n for n in columns if not n or any(row[n] != NOTHING for row in self.rows)]


@dataclass(frozen=True)
class Picture:
    description: str
    png_base64: str


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence["Block"]
    folded: bool = False


Block = (
    Text | TerminalLines | Facts | Grid | Picture | Bars | Curves | Profiles | Timeline | Section
)


@dataclass(frozen=True)
class Page:
    title: str
    headline: str
    status: str
    warnings: Sequence[str]
    sections: Sequence[Section]


def render(page: Page) -> bytes:
    html = _template().render(page=page, signature=SIGNATURE)
    return html.encode(errors="replace")  # A folder's name need not be Unicode.


@cache
def _template() -> Template:
    environment = Environment(
        loader=PackageLoader("tac_launch.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    environment.filters["wrapping"] = _wrapping
    return environment.get_template("page.html")


def _wrapping(text: str) -> str:
    """A long cell wraps between words. Only a word that no screen has room for is broken."""
    if any(len(word) > _LONGEST_WORD for word in text.split()):
        return " long broken"
    return " long" if len(text) > 16 and " " in text else ""
