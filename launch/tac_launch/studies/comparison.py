"""Policies side by side as real processes, each as a ratio to C-TAC."""

import dataclasses
import re
import statistics
from collections.abc import Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from tac_agents.common.errors import InputError
from tac_agents.common.lifetime import Stop
from tac_agents.common.limits import MAX_SEED
from tac_agents.policies.registry import CTAC, find_policy, setting_names
from tac_launch.output import wording
from tac_launch.output.display import table
from tac_launch.output.terminal import console, plain, progress_bar
from tac_launch.simulation.play import play
from tac_launch.studies.request.options import require_settings
from tac_launch.team.launch import Launch
from tac_launch.team.launcher_link import note
from tac_launch.team.supervisor import run_processes
from tac_world.problem.scenario import whole_number
from tac_world.problem.spec import RunSpec, make_spec, takes_warm_start
from tac_world.results.accounting.ledger import Ledger
from tac_world.results.files import new_folder
from tac_world.results.recording import write_summary
from tac_world.results.summary import SUMMARY_FORMAT, Summary, link_fields

MAX_SEEDS = 1_000
MEASURES = {
    "regret": "Regret",
    "reward": "Reward",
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


def specs_of(policies: str, given: Mapping[str, Any]) -> list[RunSpec]:
    """C-TAC always runs, since every ratio is to it.

    Each policy takes the settings that it has, and the warm start if it can.
    """
    names = [name.strip() for name in policies.split(",") if name.strip()]
    if not names:
        raise InputError("--policies: name at least one, such as dtac,dtac-plus.")
    kinds = {name: find_policy(name) for name in (CTAC, *names)}
    known = {name: setting_names(kind) for name, kind in kinds.items()}
    settings, specs = given.get("settings", {}), []
    require_settings(settings, known, "comparison")
    for name, kind in kinds.items():
        own: dict[str, Any] = {"policy": name}
        own["settings"] = {key: value for key, value in settings.items() if key in known[name]}
        if given.get("warm_start") and not takes_warm_start(kind):
            note(f"{name} cannot use earlier trials, so it starts without them")
            own["warm_start"] = None
        specs.append(make_spec(**{**given, **own}))
    if specs[0].options.link and specs[0].options.outcomes:
        raise InputError("--link: a prediction is simulated, and workers cannot be. Leave one out.")
    return specs


def seeds_from(first: int, count: int) -> range:
    return range(
        first, first + whole_number("--seeds", count, 1, min(MAX_SEEDS, MAX_SEED + 1 - first))
    )


def compare(
    specs: Sequence[RunSpec], seeds: range, folder: Path, launch: Launch, stop: Stop
) -> Summary:
    policies: dict[str, dict[str, Any]] = {}
    status, reason = "complete", None
    for position, spec in enumerate(specs, 1):
        name, runs = spec.options.policy, []
        stem = f"{position}-{re.sub(r'[^A-Za-z0-9_-]+', '-', name)}"
        for seed in seeds:
            own = new_folder(folder / (f"{stem}-seed{seed}" if len(seeds) > 1 else stem), name)
            seeded = replace(spec, options=replace(spec.options, seed=seed))
            with progress_bar(name, spec.scenario.rounds) as progress:
                real = replace(seeded, options=replace(seeded.options, link=None))
                run = run_processes(real, own, dataclasses.replace(launch, progress=progress), stop)
            if run["status"] == "complete":
                runs.append(_entry(run, _predict(seeded, stop), own))
            if run["status"] != "complete" or stop:
                status = "interrupted" if run["status"] == "complete" else run["status"]
                reason = run["reason"] and f"{name}: {run['reason']}"
                break
        if status != "complete":
            break
        policies[name] = _averaged(runs, policies.get(CTAC))
    scenario, options = specs[0].scenario, specs[0].options
    summary = {
        "format": SUMMARY_FORMAT,
        "kind": "comparison",
        "status": status,
        "reason": reason,
        "seed": options.seed,
        "seeds": len(seeds),
        "agents": scenario.agents,
        "rounds": scenario.rounds,
        "topology": options.topology,
        "encrypted": launch.key is not None,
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
    team = f"{wording.count(summary['agents'], 'agent')} as real processes"
    out.print(plain(f"{team}, {seeds_text(summary)}, {summary['rounds']:,} rounds", "bold"))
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


def _entry(run: Summary, link: dict[str, Any] | None, folder: Path) -> dict[str, Any]:
    measures = _measures(run)
    if link is not None:
        measures["link_seconds"] = link["seconds"]
        for field in ("airtime_seconds", "joules"):
            measures[f"link_{field}"] = link[field]
            measures[f"link_{field}_with_clock"] = link["with_clock"][field]
    return {
        **measures,
        "link": link,
        "traffic_status": run["traffic_status"],
        "warnings": wording.warnings(run),
        "trace_digest": run["trace_digest"],
        "folder": folder.name,
    }


def _averaged(runs: Sequence[dict[str, Any]], baseline: dict[str, Any] | None) -> dict[str, Any]:
    """The first seed's entry, with the means of all seeds. `runs` keeps each seed's own."""
    entry = runs[0].copy()
    measures = [measure for measure in (*MEASURES, *PREDICTIONS) if measure in entry]
    if len(runs) > 1:
        for measure in measures:
            values = [run[measure] for run in runs]
            entry[measure] = None if None in values else statistics.fmean(values)
        measured = all(run["traffic_status"] == "measured" for run in runs)
        entry["traffic_status"] = "measured" if measured else "incomplete"
        entry["warnings"] = list(dict.fromkeys(each for run in runs for each in run["warnings"]))
        entry["runs"] = runs
    entry["ratio_to_ctac"] = {m: _ratio(entry[m], (baseline or entry)[m]) for m in measures}
    return entry


def _measures(run: Summary) -> dict[str, float | None]:
    measures: dict[str, float | None] = dict.fromkeys(MEASURES)
    measures |= {"regret": run["regret"], "reward": run["reward"], **run["cost"]}
    measures["seconds"] = run["timing"]["rounds_seconds"]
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
