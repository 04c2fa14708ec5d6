"""Summaries as tables for people to read, in a terminal or as Markdown."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from tac_launch.output.wording import NOTHING, count, duration, link_name, number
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


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def markdown(self) -> str:
        rule = ["---", *["---:"] * (len(self.header) - 1)]
        lines = [f"| {' | '.join(row)} |\n" for row in (self.header, rule, *self.rows)]
        return f"## {self.title}\n\n{''.join(lines)}"


def measure_of(summary: Summary) -> str:
    """What a study judges by: a user's own world hides the truth, and with it the regret."""
    return "reward" if summary.get("environment") or summary.get("worker") else "regret"


def sweeps_of(summary: Summary) -> list[dict[str, Any]]:
    """Older summaries have `sweep` alone."""
    return [summary["sweep"]] if summary["sweep"] else list(summary.get("sweeps", ()))


def point_of(summary: Summary, entry: Entry) -> dict[str, Any]:
    if summary["sweep"]:
        return {summary["sweep"]["key"]: entry["value"]}
    return dict(entry.get("values", {}))


def study_tables(summary: Summary) -> list[Table]:
    """The last has the totals. Before it come a folder's scenarios, and a link's limits."""
    scenarios, known = summary.get("scenarios"), measure_of(summary) == "regret"
    columns = dict((_SHARES if scenarios else _REGRET) if known else _REWARD)
    columns["Messages"] = _field("messages_mean")
    if summary["mode"] == "processes":
        columns["Measured"] = _field("measured_messages_mean")
    if any(entry["faulty_runs"] for entry in summary["policies"].values()):
        columns["Runs with faults"] = _field("faulty_runs")
    title = (
        summary["scenario"]
        if known
        else f"{summary['scenario']} in {summary['environment'] or summary['worker']}"
    )
    details = []
    if scenarios:
        title = f"{title}, summed over {count(len(scenarios), 'scenario')}"
        details.append(_by_scenario(summary))
    if predicts(summary):
        for dropped in ("Median", "Worst", "Worst share", "Worst scenario"):
            columns.pop(dropped, None)  # To keep within a terminal's width.
        columns |= _predictions(summary, lambda entry: entry["link"])
        details += [*_limits(summary), _with_clock(summary)]
    return [*details, _by_entry(", ".join([title, *conditions_of(summary)]), summary, columns)]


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


def reproduction_tables(parts: Mapping[str, Summary]) -> list[Table]:
    central = parts["paper"]["policies"]["ctac"]
    savings: Columns = {
        "Unicast": _field("unicast_mean"),
        "Unicast saving": lambda entry: _saving(central, entry, "unicast_mean"),
        "Broadcast": _field("broadcast_mean"),
        "Broadcast saving": lambda entry: _saving(central, entry, "broadcast_mean"),
    }
    late = {**_REGRET, "Second half": _field("second_half_regret_mean")}
    brief = {"Mean regret": mean_regret, "Messages": _field("messages_mean")}
    full = {**late, **brief, "Overshot runs": _field("overshot_runs")}
    logarithm: Columns = {
        "Mean regret": mean_regret,
        "Regret / ln T": lambda entry: number(entry["regret_mean"] / math.log(entry["rounds"])),
    }
    medians = {"regret": _field("regret_median"), "messages": _field("messages_median")}
    return [
        _by_entry("Figure 1: regret on paper", parts["paper"], late),
        _by_entry("Messages on paper, and the saving against ctac", parts["paper"], savings),
        _by_value("Figure 2: final regret against τ_max", parts["threshold"], {"": mean_regret}),
        _by_entry("The heartbeat period, on paper", parts["heartbeat"], brief),
        _by_entry("Theorem 1: n_max = theory, on paper", parts["theorem"], logarithm),
        _structural_syncs([parts[name] for name in ("paper", "split", "faint", "horizon")]),
        _by_entry("Longer runs, on paper", parts["horizon"], brief),
        _by_entry("split", parts["split"], full),
        _by_entry("faint", parts["faint"], full),
        _by_entry("faint, with n_max = theory", parts["faint-theory"], full),
        _by_value("Medians under loss, on paper", parts["loss-paper"], medians),
        _by_value("Medians under loss, on split", parts["loss-split"], medians),
    ]


def _by_entry(title: str, summary: Summary, columns: Columns) -> Table:
    """A row for each policy, and for each value of a sweep."""
    rows = [
        [
            policy_name(entry["policy"]),
            *_point_cells(summary, entry),
            *(cell(entry) for cell in columns.values()),
        ]
        for entry in summary["policies"].values()
    ]
    header = ["Policy", *(sweep["key"] for sweep in sweeps_of(summary)), *columns]
    return Table(titled(title, summary), header, rows)


def _by_scenario(summary: Summary) -> Table:
    """A row for each scenario and point of the sweep, with the policies side by side."""
    known = measure_of(summary) == "regret"
    title = "Share of the best reward lost" if known else "Mean reward"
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
        *(sweep["key"] for sweep in sweeps_of(summary)),
        *map(policy_name, policies),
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
    return _by_entry("Predicted with clock traffic too", summary, columns)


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
            line = lines.setdefault((policy_name(entry["policy"]), *cells), {})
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
        (linked and with_unit(swept_by(summary, key), value)) or _value(value)
        for key, value in point.items()
    ]


def _by_value(title: str, summary: Summary, columns: Columns) -> Table:
    """A row for each value of the sweep, with the policies side by side."""
    entries = {(e["value"], e["policy"]): e for e in summary["policies"].values()}
    policies = list(dict.fromkeys(policy for _, policy in entries))
    header = [f"{policy_name(policy)} {name}".strip() for policy in policies for name in columns]
    rows = [
        [_value(value), *(c(entries[value, p]) for p in policies for c in columns.values())]
        for value in summary["sweep"]["values"]
    ]
    return Table(titled(title, summary), [summary["sweep"]["key"], *header], rows)


def _structural_syncs(summaries: Sequence[Summary]) -> Table:
    rows = []
    for summary in summaries:
        for entry in summary["policies"].values():
            if entry["policy"] != "dtac":
                continue
            most, mean = entry["syncs_max"], entry["syncs_mean"]
            bound = summary["tasks"] * entry["agents"]
            counts = (entry["rounds"], summary["seeds"], most["type_i"], most["type_ii"], bound)
            heartbeats = f"{mean['heartbeat'] / mean['total']:.0%}"
            rows.append([summary["scenario"], *map(number, counts), heartbeats])
    header = ["Scenario", "Rounds", "Seeds", "Most Type I", "Most Type II", "K × M", "Heartbeats"]
    return Table("Proposition 2: the syncs of one dtac run", header, rows)


def titled(title: str, summary: Summary) -> str:
    return f"{title} ({count(summary['seeds'], 'seed')})"


def policy_name(policy: str) -> str:
    return f"{policy} (ours)" if policy in ("dtac-plus", "dtac-adaptive") else policy


def _value(value: Any) -> str:
    return f"{value:,.10g}" if type(value) in (int, float) else value_text(value)


def _field(name: str) -> Callable[[Entry], str]:
    return lambda entry: number(entry[name])


def share(name: str) -> Callable[[Entry], str]:
    return lambda entry: NOTHING if entry[name] is None else f"{entry[name]:.2%}"


def _mean(figure: str, entry: Entry) -> str:
    mean, error = entry[f"{figure}_mean"], entry[f"{figure}_stderr"]
    if error is None:
        return number(mean)
    return f"{number(mean)} ± {number(round(error) if mean >= 100 else error)}"


def _saving(baseline: Entry, entry: Entry, name: str) -> str:
    return f"{baseline[name] / entry[name]:,.1f}×" if entry[name] else NOTHING


mean_regret: Callable[[Entry], str] = partial(_mean, "regret")
_mean_reward: Callable[[Entry], str] = partial(_mean, "reward")
_SHARES: Columns = {
    "Mean regret": mean_regret,
    "Share lost": share("share_lost"),
    "Worst share": share("worst_share_lost"),
    "Worst scenario": lambda entry: entry["worst_scenario"] or NOTHING,
}
_REWARD: Columns = {
    "Mean reward": _mean_reward,
    "Median": _field("reward_median"),
    "Worst": _field("reward_min"),
}
_REGRET: Columns = {
    "Mean regret": mean_regret,
    "Median": _field("regret_median"),
    "Worst": _field("regret_max"),
}
