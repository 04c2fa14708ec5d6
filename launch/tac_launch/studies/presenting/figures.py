"""A study's figures: regret over time and against messages, or both along a sweep."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from tac_launch.output.wording import count
from tac_launch.studies.presenting.intervals import critical_t, half_width, standard_error
from tac_launch.studies.presenting.links import DURATIONS, predicts, swept_by, with_unit
from tac_launch.studies.presenting.results import StudyResult
from tac_launch.studies.presenting.style import (
    caption,
    decade_below,
    drawing,
    looks,
    plain_numbers,
    scale_to_fit,
)
from tac_launch.studies.presenting.sweep_axis import sweep_axis
from tac_launch.studies.presenting.tables import (
    PROTOCOL_ONLY,
    Entry,
    Summary,
    conditions_of,
    measure_of,
    point_of,
    sweeps_of,
)
from tac_launch.studies.request.plan import Point, value_text

_QUANTITIES = {
    "regret": "Final regret",
    "reward": "Final reward",
    "messages": "Protocol messages",
    "seconds": "Predicted time (s)",
    "airtime_seconds": "Predicted airtime (s)",
    "joules": "Predicted energy (J)",
}
MAX_SWEEP_ROWS = 12


def draw_study(result: StudyResult) -> None:
    if sweeps_of(result.summary):
        draw_sweeps([result], result.folder / "sweep")
        if predicts(result.summary):
            entries = result.summary["policies"].values()
            powered = all(entry["link"]["joules"] is not None for entry in entries)
            quantities = ("seconds", "joules" if powered else "airtime_seconds")
            draw_sweeps([result], result.folder / "link", quantities=quantities)
        return
    draw_regret(result, result.folder / measure_of(result.summary))
    draw_tradeoff([result], result.folder / "tradeoff")
    if result.summary.get("scenarios"):
        draw_scenarios(result, result.folder / "scenarios")


def draw_regret(result: StudyResult, stem: Path) -> None:
    """Regret or reward so far. Where some policies dwarf the rest, a second panel enlarges them."""
    measure = measure_of(result.summary)
    finals = {name: entry[f"{measure}_mean"] for name, entry in result.summary["policies"].items()}
    low = [name for name, final in finals.items() if final < max(finals.values()) / 5]
    groups = [list(finals), low] if any(finals[name] for name in low) else [list(finals)]
    styles = looks(finals, _labels(result))
    with drawing(stem, 1, len(groups), _note([result], "bands")) as panels:
        for panel, names in zip(panels, groups, strict=True):
            for name in names:
                _draw_curve(panel, result, name, styles[name], list(finals).index(name))
            panel.set(
                xlabel=_labels(result).get("round", "Round"), xlim=(0, result.rounds[names[0]][-1])
            )
            if all(result.curves[name].min() >= 0 for name in names):
                panel.set_ylim(0, None if any(finals.values()) else 1)
            panel.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
            panel.xaxis.set_major_formatter(plain_numbers())
            panel.yaxis.set_major_formatter(plain_numbers())
        panels[0].set_ylabel(_labels(result).get(measure, f"Cumulative {measure}"))
        if len(panels) > 1:
            panels[0].set_title("All policies")
            panels[1].set_title("The lower curves, enlarged")


def draw_tradeoff(results: Sequence[StudyResult], stem: Path, note: str = "") -> None:
    """Regret against messages: a panel for each study, and a point for each policy."""
    styles = looks(
        (name for each in results for name in each.summary["policies"]), _labels(results[0])
    )
    entries = [entry for result in results for entry in result.summary["policies"].values()]
    measure = measure_of(results[0].summary)
    note = note or _note(results, "bars")
    talk = [entry["messages_mean"] for entry in entries if entry["messages_mean"]] or [1]
    with drawing(stem, 1, len(results), f"{note} {PROTOCOL_ONLY}") as panels:
        for panel, result in zip(panels, results, strict=True):
            for name, entry in result.summary["policies"].items():
                panel.errorbar(
                    entry["messages_mean"],
                    entry[f"{measure}_mean"],
                    _height(result, entry, measure, "mean")[1],
                    **{**styles[name], "linestyle": "none", "markersize": 6.5},
                    clip_on=False,
                )
            linear = decade_below(min(talk))
            panel.set_xscale("symlog", linthresh=linear)
            panel.set(xlabel=_axis_name(result, "messages"), xlim=(-0.35 * linear, 3 * max(talk)))
            panel.xaxis.set_major_formatter(lambda number, _: _short(number))
            scale_to_fit(panel, [entry[f"{measure}_mean"] for entry in entries])
            if len(results) > 1:
                panel.set_title(caption(result.summary["scenario"]))
                panel.label_outer()
        panels[0].set_ylabel(_axis_name(results[0], measure))


def draw_sweeps(
    results: Sequence[StudyResult],
    stem: Path,
    statistic: str = "mean",
    quantities: Sequence[str] = (),
    note: str = "",
) -> None:
    """Two quantities along the first key, in a row for each study and each other value.

    They are regret and messages, unless others are named.
    """
    quantities = quantities or (measure_of(results[0].summary), "messages")
    note = note or _note(results, "bars" if statistic == "mean" else None)
    note += f" {PROTOCOL_ONLY}" * ("messages" in quantities)
    rows = [(result, point) for result in results for point in _other_values(result)]
    if len(rows) > MAX_SWEEP_ROWS:
        note += f" These are the first {MAX_SWEEP_ROWS} of {len(rows)} rows; the tables have all."
        del rows[MAX_SWEEP_ROWS:]
    with drawing(stem, len(rows), 2, note) as panels:
        for row, (result, point) in enumerate(rows):
            for panel, quantity in zip(panels[2 * row :], quantities, strict=False):
                _draw_sweep(panel, result, point, quantity, statistic)
                if point:
                    panel.set_title(caption(_point_title(result.summary, point), 48))
                elif len(results) > 1:
                    panel.set_title(caption(result.summary["scenario"]))


def draw_scenarios(result: StudyResult, stem: Path) -> None:
    """A mark for each policy in each scenario: the share that it lost, or else its reward."""
    scenarios, known = result.summary["scenarios"], measure_of(result.summary) == "regret"
    field, scale = ("share_lost", 100) if known else ("reward_mean", 1)
    places, shown = range(1, len(scenarios) + 1), []
    note = f"Folder: {caption(result.summary['scenario'])}. {_seeds_note([result], 'mean')}"
    with drawing(stem, 1, 1, note) as (panel,):
        styles = looks(result.summary["policies"], _labels(result))
        # Side by side, so that marks that coincide stay visible.
        shifts = np.linspace(-0.3, 0.3, len(styles) + 2)[1:-1]
        for shift, (name, style) in zip(shifts, styles.items(), strict=True):
            heights = scale * np.array([own[name][field] for own in scenarios.values()], float)
            marks = {**style, "linestyle": "none"}
            panel.plot(np.add(places, shift), heights, **marks, clip_on=False, zorder=3)
            shown += heights[~np.isnan(heights)].tolist()
        if len(scenarios) <= 16:
            labels = [caption(name, 12) for name in scenarios]
            panel.set_xticks(places, labels, rotation=0 if len(labels) < 6 else 90)
        else:
            panel.set_xlabel("Scenario, in the order of the table")
            panel.xaxis.set_major_locator(MaxNLocator(10, integer=True, steps=[1, 2, 5, 10]))
        panel.set(
            xlim=(0.5, len(scenarios) + 0.5),
            ylabel="Best reward lost (%)" if known else _axis_name(result, "reward"),
        )
        scale_to_fit(panel, shown)


def _other_values(result: StudyResult) -> list[Point]:
    others = {sweep["key"]: sweep["values"] for sweep in sweeps_of(result.summary)[1:]}
    return [dict(zip(others, values, strict=True)) for values in product(*others.values())]


def _point_title(summary: Summary, point: Point) -> str:
    return ", ".join(
        f"{key}={with_unit(swept_by(summary, key), value) or value_text(value)}"
        for key, value in point.items()
    )


def _draw_curve(
    panel: Axes, result: StudyResult, name: str, style: dict[str, Any], position: int
) -> None:
    rounds = np.insert(result.rounds[name], 0, 0)
    curves = result.curves[name]
    mean = np.insert(curves.mean(axis=0), 0, 0)
    step = max(1, len(rounds) // 5)
    # Staggered, so that the markers of curves that coincide stay visible.
    marks = slice((position + 1) * step // 6 % step, None, step)
    panel.plot(rounds, mean, **style, markevery=marks, clip_on=False, zorder=3)
    if len(curves) > 1:
        error = np.insert(critical_t(len(curves) - 1) * standard_error(curves), 0, 0)
        panel.fill_between(
            rounds, mean - error, mean + error, color=style["color"], alpha=0.2, linewidth=0
        )


def _draw_sweep(
    panel: Axes, result: StudyResult, point: Point, quantity: str, statistic: str
) -> None:
    entries = [
        entry
        for entry in result.summary["policies"].values()
        if point.items() <= point_of(result.summary, entry).items()
    ]
    places = np.array(sweep_axis(panel, result.summary, **sweeps_of(result.summary)[0]))
    order = np.argsort(places)
    for policy, style in looks((entry["policy"] for entry in entries), _labels(result)).items():
        own = [entry for entry in entries if entry["policy"] == policy]
        heights, errors = zip(
            *(_height(result, own[n], quantity, statistic) for n in order), strict=True
        )
        (line,) = panel.plot(places[order], heights, **style, clip_on=False, zorder=3)
        if None not in errors:
            panel.errorbar(places[order], heights, errors, fmt="none", ecolor=line.get_color())
    panel.set_ylabel(_axis_name(result, quantity))
    scale_to_fit(panel, [_height(result, entry, quantity, statistic)[0] for entry in entries])
    if quantity == "seconds":
        _mark_durations(panel)


def _height(
    result: StudyResult, entry: Entry, quantity: str, statistic: str
) -> tuple[float, float | None]:
    """A point's height, and how far its 95% interval reaches."""
    seeds = entry.get("seeds", result.summary["seeds"])
    if quantity in (link := entry.get("link") or {}):
        return link[quantity], half_width(link[f"{quantity}_stderr"], seeds)
    error = entry[f"{quantity}_stderr"] if statistic == "mean" else None
    return entry[f"{quantity}_{statistic}"], half_width(error, seeds)


def _labels(result: StudyResult) -> dict[str, str]:
    return dict(result.summary.get("labels", {}))


def _axis_name(result: StudyResult, quantity: str) -> str:
    return _labels(result).get(quantity, _QUANTITIES[quantity])


def _mark_durations(panel: Axes) -> None:
    """A policy stops being usable where its line crosses the time that its user can wait."""
    low, high = panel.get_ylim()
    for name, seconds in DURATIONS.items():
        if low < seconds < high:
            panel.axhline(seconds, color="#999999", linewidth=0.7, zorder=2)
            place = (1.01, seconds)
            axes = ("axes fraction", "data")
            panel.annotate(name, place, xycoords=axes, va="center", fontsize=8.5, color="#444444")


def _note(results: Sequence[StudyResult], errors: str | None) -> str:
    """What a reader needs in order to quote the figure."""
    summary = results[0].summary
    name = caption(summary["scenario"])
    place = f"Scenario: {name}. " if len(results) == 1 else ""
    if summary.get("scenarios"):
        place = f"Sums over {count(len(summary['scenarios']), 'scenario')} in {name}. "
    if summary.get("environment"):
        place += f"World: {caption(summary['environment'])}. "
    if conditions := conditions_of(summary):
        place += f"With {', '.join(caption(each, 80) for each in conditions)}. "
    return place + _seeds_note(results, "median" if errors is None else "mean", errors)


def _seeds_note(results: Sequence[StudyResult], statistic: str, errors: str | None = None) -> str:
    seeds = min(result.summary["seeds"] for result in results)
    spread = f"; {errors} show 95% confidence intervals" if errors else ""
    return f"{statistic.capitalize()}s of {seeds:,} seeds{spread}." if seeds > 1 else "One seed."


def _short(number: float) -> str:
    for size, letter in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if number >= size:
            return f"{number / size:g}{letter}"
    return f"{number:g}"
