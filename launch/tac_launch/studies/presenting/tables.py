"""Summaries as tables for people to read, in a terminal or as Markdown."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from tac_launch.output.kinds import listing
from tac_launch.output.wording import NOTHING, count, duration, link_name, number
from tac_launch.studies.presenting.intervals import half_width
from tac_launch.studies.presenting.links import (
    DURATIONS,
    predicts,
    swept_by,
    with_unit,
    worst_usable,
)
from tac_launch.studies.request.options import RUN_OPTIONS, agent_policies_text
from tac_launch.studies.request.plan import value_text

Summary = Mapping[str, Any]
Entry = Mapping[str, Any]
Columns = Mapping[str, Callable[[Entry], str]]

PROTOCOL_ONLY = (
    "Messages are the protocol's alone. They leave out the clock and control traffic of a real "
    "run, which can be far larger."
)
_TOTAL_NOTE = (
    "Messages are the protocol's by the paper's model, and measured messages are the same ones at "
    "the sockets. The totals add clock and control traffic."
)


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    """What a reader must know in order to quote it."""

    def markdown(self) -> str:
        rule = ["---", *["---:"] * (len(self.header) - 1)]
        lines = [f"| {' | '.join(row)} |\n" for row in (self.header, rule, *self.rows)]
        return f"## {self.title}\n\n{''.join(lines)}" + f"\n{self.note}\n" * bool(self.note)


def measure_of(summary: Summary) -> str:
    """What a study judges by. Where a user's own code hides the truth, regret is unknown."""
    known = all(entry["regret_mean"] is not None for entry in summary["policies"].values())
    return "regret" if known else "reward"


def sweeps_of(summary: Summary) -> list[dict[str, Any]]:
    """Older summaries have `sweep` alone."""
    return [summary["sweep"]] if summary["sweep"] else list(summary.get("sweeps", ()))


def point_of(summary: Summary, entry: Entry) -> dict[str, Any]:
    if summary["sweep"]:
        return {summary["sweep"]["key"]: entry["value"]}
    return dict(entry.get("values", {}))


def study_tables(summary: Summary) -> list[Table]:
    """The last has the totals. Before it come a folder's scenarios, and a link's limits."""
    scenarios, measure, seeds = summary.get("scenarios"), measure_of(summary), summary["seeds"]
    real = summary["mode"] == "processes"
    columns: dict[str, Callable[[Entry], str]] = {
        f"Mean {measure}": lambda entry: estimate_cells(entry, measure, seeds)[0]
    }
    if seeds > 1:
        columns["95% interval"] = lambda entry: estimate_cells(entry, measure, seeds)[1]
    columns |= (_SHARES if scenarios else SPREAD) if measure == "regret" else _REWARD_SPREAD
    columns["Messages"] = field_of("messages_mean")
    if real:
        columns |= _measured(summary)
    if any(entry["faulty_runs"] for entry in summary["policies"].values()):
        columns["Runs with faults"] = field_of("faulty_runs")
    own_code = summary.get("environment") or summary.get("worker")
    title = summary["scenario"] + f" in {own_code}" * bool(own_code)
    details = []
    if scenarios:
        title = f"{title}, summed over {count(len(scenarios), 'scenario')}"
        details.append(_by_scenario(summary))
    if real or predicts(summary):
        for dropped in ("Median", "Worst", "Worst share", "Worst scenario"):
            columns.pop(dropped, None)  # To keep within a terminal's width.
    if predicts(summary):
        columns |= _predictions(summary, lambda entry: entry["link"])
        details += [*_limits(summary), _with_clock(summary)]
    note = _TOTAL_NOTE if "Total messages" in columns else PROTOCOL_ONLY
    policies = {label_of(summary, e["policy"]): e for e in summary["policies"].values()}
    note = " ".join([note, *baseline_notes(policies)])
    title = ", ".join([title, *conditions_of(summary)])
    return [*details, by_entry(title, summary, columns, note)]


def baseline_notes(entries: Mapping[str, Entry]) -> list[str]:
    """Says which policies cannot use the scenario's kinds, costs or amounts, if any."""
    ignoring = {name: e["policy_ignores"] for name, e in entries.items() if e.get("policy_ignores")}
    if not ignoring:
        return []
    features = listing(next(iter(ignoring.values())))
    return [
        f"The scenario has {features}, which {listing(list(ignoring))} cannot take into account."
    ]


def estimate_cells(entry: Entry, figure: str, seeds: int, signed: bool = False) -> tuple[str, str]:
    """A mean and its 95% interval, to the digits that the interval's width calls for."""
    mean, reach = entry[f"{figure}_mean"], half_width(entry[f"{figure}_stderr"], seeds)
    digits = min(max(1 - math.floor(math.log10(reach)), 0), 6) if reach and reach > 1e-9 else None

    def text(value: float) -> str:
        shown = number(value) if digits is None else f"{value:z,.{digits}f}"
        return "+" * (signed and value > 0) + shown

    return text(mean), NOTHING if reach is None else f"{text(mean - reach)} to {text(mean + reach)}"


def _measured(summary: Summary) -> Columns:
    """A column that no entry can fill is left out: older studies kept no totals."""
    fields = {
        "Measured messages": "measured_messages_mean",
        "Total messages": "total_messages_mean",
        "Protocol bytes": "wire_bytes_mean",
        "Total bytes": "total_wire_bytes_mean",
    }
    entries = summary["policies"].values()
    return {
        heading: field_of(name)
        for heading, name in fields.items()
        if any(entry.get(name) is not None for entry in entries)
    }


def conditions_of(summary: Summary) -> list[str]:
    """The run options that all runs share, where they are not the default."""
    entries, found = list(summary["policies"].values()), []
    swept = {swept_by(summary, sweep["key"]) for sweep in sweeps_of(summary)}
    for key in [key for key in RUN_OPTIONS if key not in ("loss", "link")]:
        if key not in swept and (value := entries[0].get(key)) and value != RUN_OPTIONS[key]:
            found.append(f"{key} {agent_policies_text(value) if key == 'agent_policy' else value}")
    if predicts(summary) and "link" not in swept:
        link = entries[0]["link"]
        given = link["parameters"]
        if swept.isdisjoint(given):
            found.append(f"link {link_name(link)}")
        else:
            fixed = [
                with_unit(k, given[k]) for k in ("delay", "rate") if k not in swept and given[k]
            ]
            found.append(f"link {given['name']}" + "".join(f", {each}" for each in fixed))
    return found


def by_entry(title: str, summary: Summary, columns: Columns, note: str = "") -> Table:
    """A row for each policy, and for each value of a sweep."""
    rows = [
        [
            label_of(summary, entry["policy"]),
            *_point_cells(summary, entry),
            *(cell(entry) for cell in columns.values()),
        ]
        for entry in summary["policies"].values()
    ]
    header = [
        "Policy",
        *(label_of(summary, sweep["key"]) for sweep in sweeps_of(summary)),
        *columns,
    ]
    return Table(titled(title, summary), header, rows, note)


def _by_scenario(summary: Summary) -> Table:
    """A row for each scenario and point of the sweep, with the policies side by side."""
    known = measure_of(summary) == "regret"
    title = "Share of the best reward lost" if known else "Mean reward ± one standard error"
    cell = share("share_lost") if known else _mean_reward
    policies = dict.fromkeys(entry["policy"] for entry in summary["policies"].values())
    rows = []
    for name, by_label in summary["scenarios"].items():
        entries = list(by_label.values())
        for first in range(0, len(entries), len(policies)):
            point = _point_cells(summary, entries[first])
            rows.append([name, *point, *map(cell, entries[first : first + len(policies)])])
    header = [
        "Scenario",
        *(label_of(summary, sweep["key"]) for sweep in sweeps_of(summary)),
        *(label_of(summary, policy) for policy in policies),
    ]
    return Table(titled(f"{title} in each scenario", summary), header, rows)


def _predictions(summary: Summary, costs: Callable[[Entry], Entry]) -> Columns:
    columns: dict[str, Callable[[Entry], str]] = {
        "Predicted time": lambda entry: duration(entry["link"]["seconds"]),
        "Predicted airtime": lambda entry: duration(costs(entry)["airtime_seconds"]),
    }
    if any(costs(entry)["joules"] is not None for entry in summary["policies"].values()):
        columns["Predicted joules"] = lambda entry: number(costs(entry)["joules"])
    return columns


def _with_clock(summary: Summary) -> Table:
    columns = dict(_predictions(summary, lambda entry: entry["link"]["with_clock"]))
    del columns["Predicted time"]  # It always has the clock in it.
    return by_entry("Predicted with clock traffic too", summary, columns)


def _limits(summary: Summary) -> list[Table]:
    """For each sweep of delay or rate: how poor a link each policy can bear."""
    tables, keys = [], [sweep["key"] for sweep in sweeps_of(summary)]
    for key in keys:
        if (parameter := swept_by(summary, key)) not in ("delay", "rate"):
            continue
        lines: dict[tuple[str, ...], dict[float, float]] = {}
        for entry in summary["policies"].values():
            cells = _point_cells(summary, entry)
            del cells[keys.index(key)]
            line = lines.setdefault((label_of(summary, entry["policy"]), *cells), {})
            line[point_of(summary, entry)[key]] = entry["link"]["seconds"]
        rows = [
            [*name, *(worst_usable(parameter, seconds, most) for most in DURATIONS.values())]
            for name, seconds in lines.items()
        ]
        header = ["Policy", *(k for k in keys if k != key), *(f"In {d}" for d in DURATIONS)]
        title = f"The swept {parameter}s at which the rounds are predicted to end in time"
        tables.append(Table(title, header, rows))
    return tables


def _point_cells(summary: Summary, entry: Entry) -> list[str]:
    point = point_of(summary, entry)
    linked = bool(entry.get("link"))
    return [
        (linked and with_unit(swept_by(summary, key), value)) or value_cell(value)
        for key, value in point.items()
    ]


def titled(title: str, summary: Summary) -> str:
    return f"{title} ({count(summary['seeds'], 'seed')})"


def label_of(summary: Summary, name: str) -> str:
    """A policy or a swept key, under the label that the user has given it, if any."""
    return str(summary.get("labels", {}).get(name, name))


def value_cell(value: Any) -> str:
    return f"{value:,.10g}" if type(value) in (int, float) else value_text(value)


def field_of(name: str) -> Callable[[Entry], str]:
    return lambda entry: number(entry.get(name))


def share(name: str) -> Callable[[Entry], str]:
    return lambda entry: NOTHING if entry[name] is None else f"{entry[name]:.2%}"


def _mean(figure: str, entry: Entry) -> str:
    mean, error = entry[f"{figure}_mean"], entry[f"{figure}_stderr"]
    if error is None:
        return number(mean)
    return f"{number(mean)} ± {number(round(error) if mean >= 100 else error)}"


mean_regret: Callable[[Entry], str] = partial(_mean, "regret")
_mean_reward: Callable[[Entry], str] = partial(_mean, "reward")
_SHARES: Columns = {
    "Share lost": share("share_lost"),
    "Worst share": share("worst_share_lost"),
    "Worst scenario": lambda entry: entry["worst_scenario"] or NOTHING,
}
_REWARD_SPREAD: Columns = {"Median": field_of("reward_median"), "Worst": field_of("reward_min")}
SPREAD: Columns = {"Median": field_of("regret_median"), "Worst": field_of("regret_max")}
