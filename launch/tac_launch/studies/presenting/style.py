"""How figures look. Dashes and markers tell policies apart, and colour only repeats that."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import cycle
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from tac_agents.common.errors import printable
from tac_launch.output.plotting import figure_style
from tac_launch.studies.folder import replacing
from tac_launch.studies.presenting.labels import printed_name
from tac_world.results.files import write_atomically

# Okabe and Ito's colours and some of Paul Tol's, which colour-blind readers can tell apart.
_LOOKS = {
    "independent": ("#D55E00", (0, (5, 1.5, 1, 1.5)), "v"),
    "dtac": ("#0072B2", "-", "o"),
    "ctac": ("#000000", (0, (4, 2)), "s"),
    "dtac-plus": ("#009E73", (0, (8, 1.5)), "D"),
    "dtac-adaptive": ("#CC79A7", (0, (8, 1.5, 1, 1.5)), "^"),
    "coop-ucb": ("#E69F00", (0, (2, 1)), "P"),
    "dducb": ("#56B4E9", (0, (6, 1, 1, 1, 1, 1)), "<"),
    "csb": ("#882255", (0, (3, 3)), "*"),
    "oracle": ("#777777", (0, (1, 1.5)), "x"),
}
_OTHER_COLOURS = ("#332288", "#999933", "#44AA99")
_OTHER_DASHES = ((0, (2, 2, 4, 2)), (0, (1, 0.7)), (0, (10, 3)), (0, (3, 1, 3, 3)))
_OTHER_MARKERS = ">hpXd+H81234"
_SETTINGS = {
    "font.family": "STIXGeneral",
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "legend.handlelength": 3.2,
    "legend.columnspacing": 1.4,
    "lines.linewidth": 1.3,
    "lines.markersize": 4.5,
    "lines.markerfacecolor": "white",
    "errorbar.capsize": 2,
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
    "svg.hashsalt": "tac",  # The same figure gives the same file.
    "text.parse_math": False,  # A user's `$` is a dollar sign.
}
_METADATA: dict[str, dict[str, Any]] = {
    "png": {"Software": None},
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
}
_PNG_DOTS_PER_INCH = 180


def looks(policies: Iterable[str], labels: Mapping[str, str]) -> dict[str, dict[str, Any]]:
    """Each policy's keyword arguments for `plot`."""
    others = zip(cycle(_OTHER_COLOURS), cycle(_OTHER_DASHES), cycle(_OTHER_MARKERS))
    found = {}
    for policy in dict.fromkeys(policies):
        color, dashes, marker = _LOOKS.get(policy) or next(others)
        # The leading space keeps a name that starts with `_` in the legend.
        label = labels.get(policy) or caption(printed_name(policy), 44)
        label = " " * label.startswith("_") + label
        found[policy] = {"color": color, "linestyle": dashes, "marker": marker, "label": label}
    return found


def caption(text: str, width: int = 32) -> str:
    """A user's text, short enough for a figure. The end of a path or a class says the most."""
    text = printable(text)
    return text if len(text) <= width else "…" + text[1 - width :]


@contextmanager
def drawing(stem: Path, rows: int, columns: int, note: str) -> Iterator[list[Axes]]:
    """Panels that are saved under one legend, without touching pyplot's state.

    The note goes into a text file beside them, since a paper sets its own captions.
    """
    with figure_style(_SETTINGS):
        width = 7.0 if columns > 1 else 5.0
        figure = Figure(figsize=(width, 0.7 + 2.3 * rows), layout="constrained")
        panels = list(figure.subplots(rows, columns, squeeze=False).flat)
        yield panels
        handles, labels = panels[0].get_legend_handles_labels()
        room = int(width * 16) // (max(map(len, labels)) + 7) or 1
        figure.legend(handles, labels, loc="outside upper center", ncols=min(len(labels), room))
        for suffix, metadata in _METADATA.items():
            with replacing(stem.with_suffix(f".{suffix}")) as draft:
                figure.savefig(draft, format=suffix, dpi=_PNG_DOTS_PER_INCH, metadata=metadata)
    write_atomically(stem.with_suffix(".txt"), f"{note}\n")


def plain_numbers() -> FuncFormatter:
    return FuncFormatter(lambda number, _: f"{number:,.10g}")


def scale_to_fit(panel: Axes, values: Iterable[float]) -> None:
    """Give the y axis a log scale if the values span more than a factor of 12, or start it at 0."""
    numbers = list(values)
    positive = [number for number in numbers if number > 0]
    if min(numbers, default=0) < 0:  # Costs can outweigh the reward.
        panel.set_ylim(1.1 * min(numbers), 1.1 * max(*numbers, 0))
    elif not positive or max(positive) <= 12 * min(positive):
        panel.set_ylim(0, None if positive else 1)
    elif len(positive) == len(numbers):
        panel.set_yscale("log")
        panel.set_ylim(min(positive) / 1.6, max(positive) * 1.6)
        if max(positive) < 300 * min(positive):
            panel.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
    else:
        panel.set_yscale("symlog", linthresh=decade_below(min(positive)), linscale=0.5)
        panel.set_ylim(0, max(positive) * 1.6)
    panel.yaxis.set_major_formatter(plain_numbers())
    panel.yaxis.set_minor_formatter(NullFormatter())


def decade_below(number: float) -> float:
    """The greatest power of ten that is not above a positive number."""
    return float("1e" + f"{number:e}".partition("e")[2])
