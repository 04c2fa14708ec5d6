"""The reports of a study and of a reproduction, from the tables and figures that they made."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tac_launch.output import wording
from tac_launch.output.wording import number
from tac_launch.report.page import Grid, Page, Picture, Section, Text
from tac_launch.report.runs import settings_text
from tac_launch.studies.presenting.baselines import baseline_tables, has_baselines
from tac_launch.studies.presenting.differences import difference_tables
from tac_launch.studies.presenting.display import figure_titles, read_caption, read_figure
from tac_launch.studies.presenting.links import predicts
from tac_launch.studies.presenting.paper_tables import reproduction_tables
from tac_launch.studies.presenting.tables import (
    Table,
    measure_of,
    study_tables,
)
from tac_launch.studies.request.options import RUN_OPTIONS, agent_policies_text
from tac_world.results.summary import Summary

_FIGURES = {
    "regret": "Regret over rounds",
    "tradeoff": "Regret against messages",
    "threshold": "Against the threshold of the cooperative task",
    "heartbeat": "Against the heartbeat period",
    "theorem": "With the failure budget of Theorem 1",
    "horizon": "In longer runs",
    "loss": "Under message loss",
}
_BASELINE_FIGURES = {"tradeoff": _FIGURES["tradeoff"], "lag": "Against lag"}
_LEGENDS = {
    "regret": "Regret is the expected reward lost against the best allocation.",
    "reward": "Your own code hides the truth, so regret is unknown.",
    "messages": "Messages are a run's mean by the paper's unicast model, with repair requests.",
    "interval": "Intervals are 95% confidence intervals for the mean over the seeds.",
    "link": "Time, airtime and joules are predictions of the simulator, not measurements. Time "
    "includes clock traffic and leaves out computing; airtime and joules are of protocol traffic.",
    "scenarios": "Each seed's figures are summed over the scenarios.",
}


def study_page(folder: Path, summary: Summary) -> Page:
    figures, warnings = _figures(folder, figure_titles(summary))
    real, scenarios = summary["mode"] == "processes", summary.get("scenarios")
    size = (len(scenarios), "scenario") if scenarios else (summary["tasks"], "task")
    headline = (
        f"{summary['scenario']}: {wording.count(*size)}, "
        f"{wording.count(summary['seeds'], 'seed')}, {'as real processes' if real else 'simulated'}"
    )
    if summary.get("environment"):
        headline += f", in {summary['environment']}"
    if summary.get("version"):
        headline += f", with tac {summary['version']}"
    *details, totals = study_tables(summary)
    topics = [measure_of(summary), "messages", *["scenarios"] * bool(scenarios)]
    topics += ["interval"] * (summary["seeds"] > 1) + ["link"] * predicts(summary)
    legend = Text(" ".join(_LEGENDS[topic] for topic in topics))
    runs = "all scenarios" if scenarios else "a run"
    sections = [
        Section("Results", [Grid(totals.header, totals.rows), legend, Text(totals.note)]),
        *map(_section, difference_tables(summary)),
        *figures,
        *map(_section, details),
        Section(f"Messages and syncs in {runs}", [_communication(summary)]),
        Section("What ran", [_set_up(summary)]),
    ]
    return Page("Study", headline, summary["status"], warnings, sections)


def reproduction_page(folder: Path, summary: Summary) -> Page:
    parts = summary["parts"]
    subject = "The paper's evaluation, with dtac-plus beside it"
    titles, tables_of = _FIGURES, reproduction_tables
    if has_baselines(parts):
        subject, titles, tables_of = "All policies side by side", _BASELINE_FIGURES, baseline_tables
    figures, warnings = _figures(folder, titles)
    tables = [_section(table) for table in tables_of(parts)]
    headline = f"{subject}: {len(parts)} simulated studies"
    sections = [Section("Figures", figures)] if figures else []
    sections.append(Section("Tables", tables))
    return Page("Reproduction", headline, summary["status"], warnings, sections)


def _section(table: Table) -> Section:
    return Section(
        table.title, [Grid(table.header, table.rows), *[Text(table.note)] * bool(table.note)]
    )


def _communication(summary: Summary) -> Grid:
    entries = summary["policies"]
    used = (c for e in entries.values() for c, mean in e["syncs_mean"].items() if mean)
    causes = [cause for cause in dict.fromkeys(used) if cause != "total"]
    rows = [
        (
            label,
            *(number(entry[f"{model}_mean"]) for model in ("unicast", "broadcast")),
            number(entry.get("wire_bytes_mean")),
            *(number(entry["syncs_mean"].get(cause)) for cause in ("total", *causes)),
        )
        for label, entry in entries.items()
    ]
    names = [wording.CAUSES.get(cause, cause) for cause in causes]
    return Grid(
        ("Policy", "Unicast model", "Broadcast model", "Protocol bytes", "Syncs", *names), rows
    )


def _set_up(summary: Summary) -> Grid:
    entries = summary["policies"]
    fields = ["agents", "rounds", "loss"]
    fields += [
        key
        for key, default in RUN_OPTIONS.items()
        if key not in fields and any(e.get(key, default) != default for e in entries.values())
    ]
    rows = [
        (
            label,
            *(_option_text(f, entry.get(f, RUN_OPTIONS.get(f))) for f in fields),
            settings_text(entry["settings"]),
        )
        for label, entry in entries.items()
    ]
    header = ("Policy", *(f.replace("_", " ").capitalize() for f in fields), "Settings")
    return Grid(header, rows, text_columns=(0, len(header) - 1))


def _option_text(key: str, value: Any) -> str:
    if key == "link":
        return wording.link_name(value)
    if key == "agent_policy":
        return agent_policies_text(value)
    return value if isinstance(value, str) else number(value)


def _figures(folder: Path, titles: Mapping[str, str]) -> tuple[list[Section], list[str]]:
    sections, missing = [], []
    for name, title in titles.items():
        if picture := read_figure(folder / f"{name}.png"):
            caption = [Text(text)] if (text := read_caption(folder / name)) else []
            sections.append(Section(title, [Picture(title, picture), *caption]))
        else:
            missing.append(f"{name}.png")
    warning = (
        f"Missing or damaged: {', '.join(missing)}. To draw the figures again, run: "
        f"tac report {folder} --figures {folder}"
    )
    return sections, [warning] if missing else []
