"""The report of a comparison: its table, and what each policy's own run adds."""

from contextlib import suppress
from pathlib import Path

from tac_agents.common.errors import TacError
from tac_launch.output import wording
from tac_launch.report import charts
from tac_launch.report.page import Block, Facts, Grid, Page, Section, Text
from tac_launch.report.run_history import RunHistory, read_run_history
from tac_launch.report.runs import ending, fault_blocks, traffic_sections
from tac_launch.studies.presenting.comparison import (
    RATIOS,
    comparison_table,
    headline_of,
    measures_in,
    ratio_text,
    with_totals,
)
from tac_world.results.summary import Summary

_CHARTED = (
    "regret",
    "reward",
    "messages",
    "traffic_total_messages",
    "wire_bytes",
    "traffic_total_wire_bytes",
    "link_seconds",
    "link_airtime_seconds",
    "link_joules",
)


def comparison_page(folder: Path, summary: Summary) -> Page:
    summary = with_totals(summary, folder)
    policies = summary["policies"]
    warnings, histories = ending(summary), dict[str, RunHistory]()
    for name, each in policies.items():
        if run_history := _own_run(folder, each):
            histories[name] = run_history
        else:
            warnings.append(f"{name}: its run's folder cannot be read, so its details are missing.")
        if each["traffic_status"] != "measured":
            warnings.append(f"{name}: Its traffic is incomplete.")
        warnings += [f"{name}: {warning}" for warning in each["warnings"]]
    sections = _side_by_side(summary) if policies else []
    if not policies:
        warnings.append("No policy finished its run.")
    if histories:
        details = [_details(name, run_history.summary) for name, run_history in histories.items()]
        sections += [Section("Over the rounds", _curves(histories)), Section("Each run", details)]
    headline = (
        f"{headline_of(summary)}, {summary['topology']}, "
        f"{'encrypted' if summary['encrypted'] else 'no key'}"
    )
    return Page("Comparison of policies", headline, summary["status"], warnings, sections)


def _own_run(folder: Path, entry: Summary) -> RunHistory | None:
    with suppress(TacError):
        run_history = read_run_history(folder / Path(entry["folder"]).name)
        if run_history.summary["trace_digest"] == entry["trace_digest"]:
            return run_history
    return None


def _side_by_side(summary: Summary) -> list[Section]:
    policies = summary["policies"]
    entries, measures = policies.values(), measures_in(summary)
    shown = comparison_table(summary)
    table = Grid(
        shown.header,
        shown.rows,
        asides=[("", *(ratio_text(e["ratio_to_ctac"][m]) for e in entries)) for m in measures],
    )
    bars = [
        charts.bars(measures[measure], {name: each[measure] for name, each in policies.items()})
        for measure in _CHARTED
        if measure in measures
    ]
    return [
        Section("At a glance", bars),
        Section("Side by side", [table, Text(f"{RATIOS} {shown.note}")]),
    ]


def _curves(histories: dict[str, RunHistory]) -> list[Block]:
    lines = {name: run_history.curve for name, run_history in histories.items()}
    finals = [points[-1][1] for points in lines.values()]
    if any(each.summary["regret"] is None for each in histories.values()):
        return [charts.curves("Reward so far", lines)]
    blocks: list[Block] = [charts.curves("Regret so far", lines)]
    dwarfed = max(finals) / 5
    if any(0 < final <= dwarfed for final in finals):
        blocks.append(charts.curves("The lower curves, enlarged", lines, dwarfed))
    return blocks


def _details(name: str, run: Summary) -> Section:
    blocks: list[Block] = [Facts(wording.facts(run)), *traffic_sections(run)]
    return Section(name, [*blocks, Section("Faults", fault_blocks(run))], folded=True)
