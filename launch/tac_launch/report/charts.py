"""Charts as positions in percent, so that they fit any width while their text keeps its size."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from tac_launch.output.plotting import import_matplotlib
from tac_launch.output.wording import number

Points = Sequence[tuple[int, float]]
"""(round, value), in the order of rounds."""


class Mark(NamedTuple):
    label: str
    percent: float
    text: str = ""


class Trace(NamedTuple):
    label: str
    path: str
    """SVG path data in a box of 100 × 100."""
    text: str
    series: int
    """Chooses the colour and the dashes."""


@dataclass(frozen=True)
class Bars:
    title: str
    bars: Sequence[Mark]


@dataclass(frozen=True)
class Curves:
    title: str
    rounds: Sequence[Mark]
    levels: Sequence[Mark]
    lines: Sequence[Trace]
    events: Sequence[Mark] = ()
    """Upright lines. The label is the kind, and the text says more."""


@dataclass(frozen=True)
class Profiles:
    """Small charts of a chance against the coalition's size."""

    title: str
    agents: int
    panels: Sequence[tuple[str, Sequence[Trace]]]
    untried: Collection[int]
    """The positions of the panels whose tasks nobody has tried."""

    @property
    def legend(self) -> dict[str, int]:
        return {trace.label: int(trace.series) for _, traces in self.panels for trace in traces}


@dataclass(frozen=True)
class Timeline:
    title: str
    rounds: Sequence[Mark]
    lanes: Sequence[Trace]


def bars(title: str, values: Mapping[str, float | None]) -> Bars:
    longest = max([0, *(value or 0 for value in values.values())]) or 1
    marks = [
        Mark(name, _share(max(value or 0, 0), longest), number(value))
        for name, value in values.items()
    ]
    return Bars(title, marks)


def profiles(
    title: str,
    agents: int,
    tasks: Sequence[tuple[str, Mapping[str, Sequence[float]]]],
    untried: Collection[int],
) -> Profiles:
    def trace(name: str, curve: Sequence[float]) -> Trace:
        steps = (f"V{_share(1 - p, 1)}H{_share(size, agents)}" for size, p in enumerate(curve, 1))
        text = ", ".join(f"{chance:.0%}" for chance in curve)
        return Trace(name, f"M0,{_share(1 - curve[0], 1)}{''.join(steps)}", text, name != "true")

    panels = [(name, [trace(*each) for each in curves.items()]) for name, curves in tasks]
    return Profiles(title, agents, panels, untried)


def curves(
    title: str,
    all_lines: Mapping[str, Points],
    up_to: float = math.inf,
    events: Sequence[tuple[int, str, str]] = (),
) -> Curves:
    """A line that ends above `up_to` is left out, and the others keep their looks."""
    series = {name: position for position, name in enumerate(all_lines)}
    lines = {name: points for name, points in all_lines.items() if points[-1][1] <= up_to}
    last = max(points[-1][0] for points in lines.values())
    values = [0, *(value for points in lines.values() for _, value in points)]
    # Costs can take the reward below 0.
    levels = _ticks(max(values) if any(values) else 1, whole=False, lowest=min(values))

    def depth(value: float) -> float:
        return _share(levels[-1] - value, levels[-1] - levels[0])

    def path(points: Points) -> str:
        places = (f"{_share(x, last)},{depth(y)}" for x, y in points)
        return f"M0,{depth(0)} L{' '.join(places)}"

    return Curves(
        title,
        _round_axis(last),
        [Mark(_brief(level), depth(level)) for level in levels],
        [
            Trace(name, path(each), number(each[-1][1]), series[name])
            for name, each in lines.items()
        ],
        [Mark(kind, _share(round, last), text) for round, kind, text in events],
    )


def timeline(title: str, lanes: Mapping[str, Points], last: int) -> Timeline:
    """A stroke for each point. Within a lane, a taller one stands for a larger count."""

    def lane(series: int, name: str) -> Trace:
        points = lanes[name]
        tallest = max((count for _, count in points), default=1)
        strokes = (f"M{_share(x, last)},100v-{30 + round(70 * n / tallest)}" for x, n in points)
        return Trace(name, "".join(strokes), _brief(sum(count for _, count in points)), series)

    return Timeline(title, _round_axis(last), [lane(*each) for each in enumerate(lanes, 1)])


def _round_axis(last: int) -> list[Mark]:
    ticks = _ticks(last, whole=True)
    return [Mark(_brief(tick), _share(tick, last)) for tick in ticks if tick <= last]


def _ticks(highest: float, whole: bool, lowest: float = 0) -> list[float]:
    import_matplotlib()
    from matplotlib.ticker import MaxNLocator

    locator = MaxNLocator(5, steps=[1, 2, 2.5, 5, 10], integer=whole)
    return [float(tick) for tick in locator.tick_values(lowest, highest) if lowest or tick >= 0]


def _brief(value: float) -> str:
    if abs(value) < 100_000:
        return f"{value:,.6g}"
    import_matplotlib()
    from matplotlib.ticker import EngFormatter

    return EngFormatter(sep="", usetex=False, useMathText=False)(float(f"{value:.3g}"))


def _share(part: float, whole: float) -> float:
    return round(100 * part / whole, 2)
