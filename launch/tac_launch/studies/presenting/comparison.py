"""A comparison's measures, and its table."""

import statistics
from collections.abc import Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

from tac_agents.policies.registry import CTAC
from tac_launch.output import wording
from tac_launch.output.display import table
from tac_launch.output.terminal import console, plain
from tac_launch.studies.presenting.tables import Table, baseline_notes
from tac_world.results.reading import read_summary
from tac_world.results.summary import Summary

OF_THE_AGENTS_CLOCK = {
    "late_messages": "Late messages",
    "skipped_rounds": "Skipped rounds",
    "disagreements": "Disagreements",
}
TOTALS = {"traffic_total_messages": "messages", "traffic_total_wire_bytes": "wire_bytes"}
"""The measures that come from a run's `traffic_total`, with their fields there."""
MEASURES = {
    "regret": "Regret",
    "reward": "Reward",
    "broadcast": "Model: broadcast",
    "unicast": "Model: unicast",
    "messages": "Protocol messages",
    "traffic_total_messages": "Total messages",
    "payload_bytes": "Protocol payload bytes",
    "wire_bytes": "Protocol wire bytes",
    "traffic_total_wire_bytes": "Total wire bytes",
    "clock_messages": "Clock messages",
    "clock_wire_bytes": "Clock wire bytes",
    "telemetry_messages": "Telemetry messages",
    "telemetry_wire_bytes": "Telemetry wire bytes",
    "total_wire_bytes": "With telemetry and set-up",
    "seconds": "Seconds",
    "round_trips": "Round trips",
    **OF_THE_AGENTS_CLOCK,
}
PREDICTIONS = {
    "link_seconds": "Predicted seconds",
    "link_airtime_seconds": "Predicted airtime, s",
    "link_joules": "Predicted joules",
    "link_airtime_seconds_with_clock": "Predicted airtime with clock, s",
    "link_joules_with_clock": "Predicted joules with clock",
}
RATIOS = "Under each figure is its ratio to ctac."
_LEGEND = (
    "Protocol traffic is what the paper counts: beliefs, or C-TAC's orders and reports. The total "
    "adds clock and control traffic. Telemetry only reports to the counter, so it stands apart; "
    "the row with it has every wire byte, including any relay hop."
)
_STANDING_IN = (
    "{} needs a coordinator, which cannot use the agents' clock. It was played under the world's "
    "clock, unpaced and with no lag, and its totals count only its orders and reports."
)


def measures_in(summary: Summary) -> dict[str, str]:
    """Those that a comparison has, with their labels."""
    entries = summary["policies"].values()
    return {
        measure: label
        for measure, label in (MEASURES | PREDICTIONS).items()
        if all(measure in each for each in entries)
        and any(each[measure] is not None for each in entries)
    }


def with_totals(summary: Summary, folder: Path) -> Summary:
    """An older comparison has no totals, so they are taken from its runs' own summaries."""
    policies = summary["policies"]
    if all(TOTALS.keys() <= entry.keys() for entry in policies.values()):
        return summary
    totals = {name: _stored_totals(entry, folder) for name, entry in policies.items()}

    def completed(name: str) -> dict[str, Any]:
        ratios = {key: ratio(totals[name][key], totals[CTAC][key]) for key in TOTALS}
        entry = policies[name]
        return {**entry, **totals[name], "ratio_to_ctac": entry["ratio_to_ctac"] | ratios}

    return {**summary, "policies": {name: completed(name) for name in policies}}


def _stored_totals(entry: Mapping[str, Any], folder: Path) -> dict[str, float | None]:
    totals = []
    for run in entry.get("runs", [entry]):
        stored = read_summary(folder / Path(run["folder"]).name)
        if not stored or (total := wording.traffic_total(stored)) is None:
            return dict.fromkeys(TOTALS)
        totals.append(total)
    return {
        name: statistics.fmean(each[field] for each in totals) for name, field in TOTALS.items()
    }


def legend_of(summary: Summary) -> str:
    policies = summary["policies"]
    parts = [_STANDING_IN.format(name) for name, e in policies.items() if e.get("protocol_only")]
    if link := next((each.get("link") for each in policies.values()), None):
        parts.append(f"Predictions are simulated, for the link {wording.link_name(link)}.")
    return " ".join([_LEGEND, *parts, *baseline_notes(policies)])


def comparison_table(summary: Summary) -> Table:
    """The figures alone, without their ratios."""
    entries = summary["policies"].values()
    rows = [
        (label, *(wording.number(each[measure]) for each in entries))
        for measure, label in measures_in(summary).items()
    ]
    return Table(headline_of(summary), ("Measure", *summary["policies"]), rows, legend_of(summary))


def headline_of(summary: Summary) -> str:
    clock = ", on the agents' clock" * (summary.get("clock") == "agents")
    return (
        f"{wording.count(summary['agents'], 'agent')} as real processes, {seeds_text(summary)}, "
        f"{wording.count(summary['rounds'], 'round')}{clock}"
    )


def ratio(value: float | None, baseline: float | None) -> float | None:
    return value / baseline if value is not None and baseline else None


def seeds_text(summary: Summary) -> str:
    first, count = summary["seed"], summary.get("seeds", 1)
    return f"means of seeds {first} to {first + count - 1}" if count > 1 else f"seed {first}"


def ratio_text(ratio: float | None) -> str:
    """Always a factor, and never with an exponent: 0.0424×."""
    if ratio is None:
        return wording.NOTHING
    return f"{Decimal(f'{ratio:.3g}'):,f}×"


def show_comparison(summary: Summary, folder: Path) -> None:
    policies, out = summary["policies"], console()
    rows: list[Sequence[str]] = []
    for measure, label in measures_in(summary).items():
        rows.append((label, *(wording.number(each[measure]) for each in policies.values())))
        rows.append(("", *(ratio_text(e["ratio_to_ctac"][measure]) for e in policies.values())))
    made = table(("", *policies), rows)
    made.row_styles = ["", "dim"]
    out.print(plain(headline_of(summary), "bold"))
    out.print(made, plain(f"{RATIOS} {legend_of(summary)}"))
    for name, each in policies.items():
        incomplete = ["Its traffic is incomplete."] * (each["traffic_status"] != "measured")
        for warning in [*incomplete, *each["warnings"]]:
            out.print(plain(f"{name}: {warning}", "yellow"), soft_wrap=True)
    out.print(plain(f"Folder: {folder}"), soft_wrap=True)
