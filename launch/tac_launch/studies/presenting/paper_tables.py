"""The tables of `tac reproduce`."""

import math
from collections.abc import Mapping, Sequence

from tac_launch.output.wording import NOTHING, number
from tac_launch.studies.presenting.tables import (
    PROTOCOL_ONLY,
    SPREAD,
    Columns,
    Entry,
    Summary,
    Table,
    by_entry,
    field_of,
    label_of,
    mean_regret,
    titled,
    value_cell,
)

STANDARD_ERRORS = "Here and below, ± gives one standard error."


def reproduction_tables(parts: Mapping[str, Summary]) -> list[Table]:
    central = parts["paper"]["policies"]["ctac"]
    savings: Columns = {
        "Unicast": field_of("unicast_mean"),
        "Unicast saving": lambda entry: _saving(central, entry, "unicast_mean"),
        "Broadcast": field_of("broadcast_mean"),
        "Broadcast saving": lambda entry: _saving(central, entry, "broadcast_mean"),
    }
    late = {
        "Mean regret": mean_regret,
        **SPREAD,
        "Second half": field_of("second_half_regret_mean"),
    }
    brief = {"Mean regret": mean_regret, "Messages": field_of("messages_mean")}
    full = {**late, **brief, "Overshot runs": field_of("overshot_runs")}
    logarithm: Columns = {
        "Mean regret": mean_regret,
        "Regret / ln T": lambda entry: number(entry["regret_mean"] / math.log(entry["rounds"])),
    }
    medians = {"regret": field_of("regret_median"), "messages": field_of("messages_median")}
    saved = "Messages on paper, and the saving against ctac"
    return [
        by_entry("Figure 1: regret on paper", parts["paper"], late, STANDARD_ERRORS),
        by_entry(saved, parts["paper"], savings, PROTOCOL_ONLY),
        _by_value("Figure 2: final regret against τ_max", parts["threshold"], {"": mean_regret}),
        by_entry("The heartbeat period, on paper", parts["heartbeat"], brief),
        by_entry("Theorem 1: n_max = theory, on paper", parts["theorem"], logarithm),
        _structural_syncs([parts[name] for name in ("paper", "split", "faint", "horizon")]),
        by_entry("Longer runs, on paper", parts["horizon"], brief),
        by_entry("split", parts["split"], full),
        by_entry("faint", parts["faint"], full),
        by_entry("faint, with n_max = theory", parts["faint-theory"], full),
        _by_value("Medians under loss, on paper", parts["loss-paper"], medians),
        _by_value("Medians under loss, on split", parts["loss-split"], medians),
    ]


def _by_value(title: str, summary: Summary, columns: Columns) -> Table:
    """A row for each value of the sweep, with the policies side by side."""
    entries = {(e["value"], e["policy"]): e for e in summary["policies"].values()}
    policies = list(dict.fromkeys(policy for _, policy in entries))
    header = [
        f"{label_of(summary, policy)} {name}".strip() for policy in policies for name in columns
    ]
    rows = [
        [value_cell(value), *(c(entries[value, p]) for p in policies for c in columns.values())]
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


def _saving(baseline: Entry, entry: Entry, name: str) -> str:
    return f"{baseline[name] / entry[name]:,.1f}×" if entry[name] else NOTHING
