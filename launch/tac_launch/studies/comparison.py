"""Policies side by side as real processes, each as a ratio to C-TAC."""

import dataclasses
import re
import statistics
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from msgspec.structs import replace

from tac_agents.common.errors import InputError
from tac_agents.common.lifetime import Stop
from tac_agents.common.limits import MAX_SEED
from tac_agents.common.version import VERSION
from tac_agents.policies.registry import COORDINATED, CTAC, find_policy, setting_names
from tac_agents.policies.variants import split_variant, variant_name
from tac_launch.output import wording
from tac_launch.output.terminal import progress_bar
from tac_launch.simulation.play import play
from tac_launch.studies.presenting.comparison import (
    MEASURES,
    OF_THE_AGENTS_CLOCK,
    PREDICTIONS,
    TOTALS,
    ratio,
    show_comparison,
)
from tac_launch.studies.request.options import require_settings
from tac_launch.team.launch import Launch
from tac_launch.team.launcher_link import note
from tac_launch.team.supervisor import run_processes
from tac_world.problem.options.run_options import RunOptions
from tac_world.problem.scenario import whole_number
from tac_world.problem.spec import RunSpec, make_spec, takes_warm_start
from tac_world.results.accounting.ledger import Ledger
from tac_world.results.files import new_folder
from tac_world.results.recording import write_summary
from tac_world.results.summary import SUMMARY_FORMAT, Summary, link_fields

__all__ = ["compare", "seeds_from", "show_comparison", "specs_of"]

MAX_SEEDS = 1_000
_OF_THE_WORLDS_CLOCK = (
    *("clock_messages", "clock_wire_bytes", "telemetry_messages", "telemetry_wire_bytes"),
    *("total_wire_bytes", "seconds", "round_trips"),
)


class ComparedPolicy(NamedTuple):
    name: str
    """The policy, with any settings of its own."""
    spec: RunSpec
    stands_in: bool = False
    """It cannot use the agents' clock that was asked for, and is played under the world's."""

    @property
    def options(self) -> RunOptions:
        return self.spec.options


def specs_of(policies: str, given: Mapping[str, Any]) -> list[ComparedPolicy]:
    """C-TAC always runs, since every ratio is to it.

    Each policy takes the settings that it has, and the warm start if it can.
    """
    names = [variant_name(name) for name in policies.split(",") if name.strip()]
    if not names:
        raise InputError("--policies: name at least one, such as dtac,dtac-plus.")
    kinds = {name: find_policy(split_variant(name)[0]) for name in (CTAC, *names)}
    known = {name: setting_names(kind) for name, kind in kinds.items()}
    settings, specs = given.get("settings", {}), []
    require_settings(settings, known, "comparison")
    for name, kind in kinds.items():
        policy, changes = split_variant(name)
        shared = {key: value for key, value in settings.items() if key in known[name]}
        own: dict[str, Any] = {"policy": policy, "settings": shared | changes}
        if stands_in := given.get("clock") == "agents" and policy in COORDINATED:
            own |= {"clock": "world", "pace": 0, "lag": 0}
            if given.get("outcomes") == "own":
                own["outcomes"] = "all"
        if given.get("warm_start") and not takes_warm_start(kind):
            note(f"{name} cannot use earlier trials, so it starts without them")
            own["warm_start"] = None
        specs.append(ComparedPolicy(name, make_spec(**{**given, **own}), stands_in))
    if specs[0].options.link and specs[0].options.outcomes:
        raise InputError("--link: a prediction is simulated, and workers cannot be. Leave one out.")
    return specs


def seeds_from(first: int, count: int) -> range:
    return range(
        first, first + whole_number("--seeds", count, 1, min(MAX_SEEDS, MAX_SEED + 1 - first))
    )


def compare(
    specs: Sequence[ComparedPolicy], seeds: range, folder: Path, launch: Launch, stop: Stop
) -> Summary:
    policies: dict[str, dict[str, Any]] = {}
    status, reason = "complete", None
    for position, (name, spec, stands_in) in enumerate(specs, 1):
        runs = []
        stem = f"{position}-{re.sub(r'[^A-Za-z0-9_-]+', '-', name)[:80]}"
        for seed in seeds:
            own = new_folder(folder / (f"{stem}-seed{seed}" if len(seeds) > 1 else stem), name)
            seeded = replace(spec, options=replace(spec.options, seed=seed))
            with progress_bar(name, spec.scenario.rounds) as progress:
                real = replace(seeded, options=replace(seeded.options, link=None))
                run = run_processes(real, own, dataclasses.replace(launch, progress=progress), stop)
            if run["status"] == "complete":
                runs.append(_entry(run, _predict(seeded, stop), own, stands_in))
            if run["status"] != "complete" or stop:
                status = "interrupted" if run["status"] == "complete" else run["status"]
                reason = run["reason"] and f"{name}: {run['reason']}"
                break
        if status != "complete":
            break
        policies[name] = _averaged(runs, policies.get(CTAC))
    scenario, options = specs[0].spec.scenario, specs[0].options
    summary = {
        "format": SUMMARY_FORMAT,
        "kind": "comparison",
        "version": VERSION,
        "clock": "agents" if specs[0].stands_in else "world",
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


def _predict(spec: RunSpec, stop: Stop) -> dict[str, Any] | None:
    if spec.options.link is None:
        return None
    play(ledger := Ledger(spec), lambda: not stop)
    return link_fields(spec.options.link, ledger.prediction)


def _entry(
    run: Summary, link: dict[str, Any] | None, folder: Path, stands_in: bool
) -> dict[str, Any]:
    measures = _measures(run)
    if stands_in:
        # On a clock of its own it would send only orders and reports, and keep the same pace.
        measures |= dict.fromkeys(_OF_THE_WORLDS_CLOCK)
        measures |= {total: measures[field] for total, field in TOTALS.items()}
    if link is not None:
        measures["link_seconds"] = link["seconds"]
        for field in ("airtime_seconds", "joules"):
            measures[f"link_{field}"] = link[field]
            measures[f"link_{field}_with_clock"] = link["with_clock"][field]
    return {
        **measures,
        "link": link,
        "policy_ignores": run.get("policy_ignores", []),
        "protocol_only": stands_in,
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
    entry["ratio_to_ctac"] = {m: ratio(entry[m], (baseline or entry)[m]) for m in measures}
    return entry


def _measures(run: Summary) -> dict[str, float | None]:
    measures: dict[str, float | None] = dict.fromkeys(MEASURES)
    measures |= {"regret": run["regret"], "reward": run["reward"], **run["cost"]}
    measures["seconds"] = run["timing"]["rounds_seconds"]
    measures["round_trips"] = run["timing"]["round_trips"]
    measures |= {
        name: run.get(name) for name in OF_THE_AGENTS_CLOCK if run.get("clock") == "agents"
    }
    if (traffic := run["traffic"]) is not None:
        for field in ("messages", "payload_bytes", "wire_bytes"):
            measures[field] = traffic[wording.protocol_class(run)][field]
        for name in ("clock", "telemetry"):
            for field in ("messages", "wire_bytes"):
                measures[f"{name}_{field}"] = traffic[name][field]
        total = wording.traffic_total(run) or {}
        measures |= {name: total.get(field) for name, field in TOTALS.items()}
        measures["total_wire_bytes"] = wording.total_wire_bytes(run)
    return measures
