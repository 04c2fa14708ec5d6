"""Policies side by side as real processes, each as a ratio to C-TAC."""

import re
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from tac_agents.common.errors import InputError
from tac_agents.common.lifetime import Stop
from tac_agents.policies.registry import CTAC
from tac_launch.output import wording
from tac_launch.output.display import table
from tac_launch.output.terminal import console, plain, progress_bar
from tac_launch.simulation.play import play
from tac_launch.team.launcher_link import note
from tac_launch.team.supervisor import Launch, run_processes
from tac_world.problem.spec import RunSpec
from tac_world.results.accounting.ledger import Ledger
from tac_world.results.files import new_folder
from tac_world.results.recording import write_summary
from tac_world.results.summary import SUMMARY_FORMAT, Summary, link_fields

MEASURES = {
    "regret": "Regret",
    "broadcast": "Model: broadcast",
    "unicast": "Model: unicast",
    "messages": "Protocol messages",
    "payload_bytes": "Protocol payload bytes",
    "wire_bytes": "Protocol wire bytes",
    "clock_messages": "Clock messages",
    "clock_wire_bytes": "Clock wire bytes",
    "telemetry_messages": "Telemetry messages",
    "telemetry_wire_bytes": "Telemetry wire bytes",
    "total_wire_bytes": "All wire bytes",
    "seconds": "Seconds",
    "round_trips": "Round trips",
}
PREDICTIONS = {
    "link_seconds": "Predicted seconds",
    "link_airtime_seconds": "Predicted airtime, s",
    "link_joules": "Predicted joules",
    "link_airtime_seconds_with_clock": "Predicted airtime with clock, s",
    "link_joules_with_clock": "Predicted joules with clock",
}
LEGEND = (
    "Under each figure: its ratio to ctac. Protocol traffic is what the paper counts: beliefs, or "
    "C-TAC's orders and reports. All wire bytes adds control traffic, set-up and any relay hop."
)


def policy_names(text: str) -> list[str]:
    """C-TAC always runs, since every ratio is to it."""
    names = [name.strip() for name in text.split(",") if name.strip()]
    if not names:
        raise InputError("--policies: name at least one, such as dtac,dtac-plus.")
    return list(dict.fromkeys([CTAC, *names]))


def compare(specs: Sequence[RunSpec], folder: Path, key: Path | None, stop: Stop) -> Summary:
    policies: dict[str, dict[str, Any]] = {}
    status, reason = "complete", None
    for position, spec in enumerate(specs, 1):
        name = spec.options.policy
        own = new_folder(folder / f"{position}-{re.sub(r'[^A-Za-z0-9_-]+', '-', name)}", name)
        with progress_bar(name, spec.scenario.rounds) as progress:
            real = replace(spec, options=replace(spec.options, link=None))
            run = run_processes(real, own, Launch(key, note=note, progress=progress), stop)
        if run["status"] != "complete":
            status, reason = run["status"], run["reason"] and f"{name}: {run['reason']}"
            break
        measures, link = _measures(run), _predict(spec, stop)
        if stop:
            status = "interrupted"
            break
        if link is not None:
            measures["link_seconds"] = link["seconds"]
            for field in ("airtime_seconds", "joules"):
                measures[f"link_{field}"] = link[field]
                measures[f"link_{field}_with_clock"] = link["with_clock"][field]
        baseline = policies.get(CTAC, measures)
        policies[name] = {
            **measures,
            "ratio_to_ctac": {m: _ratio(measures[m], baseline[m]) for m in measures},
            "link": link,
            "traffic_status": run["traffic_status"],
            "warnings": wording.warnings(run),
            "trace_digest": run["trace_digest"],
            "folder": own.name,
        }
    scenario, options = specs[0].scenario, specs[0].options
    summary = {
        "format": SUMMARY_FORMAT,
        "kind": "comparison",
        "status": status,
        "reason": reason,
        "seed": options.seed,
        "agents": scenario.agents,
        "rounds": scenario.rounds,
        "topology": options.topology,
        "encrypted": key is not None,
        "policies": policies,
    }
    write_summary(folder, summary)
    return summary


def measures_in(summary: Summary) -> dict[str, str]:
    """Those that a comparison has, with their labels."""
    entries = summary["policies"].values()
    known = {m: label for m, label in MEASURES.items() if all(m in each for each in entries)}
    return known | {
        m: label for m, label in PREDICTIONS.items() if any(e.get(m) is not None for e in entries)
    }


def legend_of(summary: Summary) -> str:
    link = next((each.get("link") for each in summary["policies"].values()), None)
    if link is None:
        return LEGEND
    return f"{LEGEND} Predictions are simulated, for the link {wording.link_name(link)}."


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
    team = f"{wording.count(summary['agents'], 'agent')} as real processes"
    out.print(plain(f"{team}, seed {summary['seed']}, {summary['rounds']:,} rounds", "bold"))
    out.print(made, plain(legend_of(summary)))
    for name, each in policies.items():
        incomplete = ["Its traffic is incomplete."] * (each["traffic_status"] != "measured")
        for warning in [*incomplete, *each["warnings"]]:
            out.print(plain(f"{name}: {warning}", "yellow"), soft_wrap=True)
    out.print(plain(f"Folder: {folder}"), soft_wrap=True)


def _predict(spec: RunSpec, stop: Stop) -> dict[str, Any] | None:
    if spec.options.link is None:
        return None
    play(ledger := Ledger(spec), lambda: not stop)
    return link_fields(spec.options.link, ledger.prediction)


def _measures(run: Summary) -> dict[str, float | None]:
    measures: dict[str, float | None] = dict.fromkeys(MEASURES)
    measures |= {"regret": run["regret"], **run["cost"], "seconds": run["timing"]["rounds_seconds"]}
    measures["round_trips"] = run["timing"]["round_trips"]
    if (traffic := run["traffic"]) is not None:
        for field in ("messages", "payload_bytes", "wire_bytes"):
            measures[field] = traffic[wording.protocol_class(run)][field]
        for name in ("clock", "telemetry"):
            for field in ("messages", "wire_bytes"):
                measures[f"{name}_{field}"] = traffic[name][field]
        measures["total_wire_bytes"] = wording.total_wire_bytes(run)
    return measures


def _ratio(value: float | None, baseline: float | None) -> float | None:
    return value / baseline if value is not None and baseline else None
