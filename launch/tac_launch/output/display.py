"""A run's result in the terminal."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path

from rich import box
from rich.table import Table
from rich.text import Text

from tac_launch.output import wording
from tac_launch.output.streams import results
from tac_launch.output.tasks import (
    CHANGE_HEADERS,
    LEARNED_NOTE,
    change_row,
    curve_table,
    has_curves,
    has_learned_chances,
    task_table,
)
from tac_launch.output.terminal import console, plain
from tac_world.results.summary import Summary

MAX_TASK_ROWS = 20
MAX_FAULT_ROWS = 10


def show_json(content: Summary) -> None:
    print(json.dumps(content, indent=2), file=results(), flush=True)


def show_result(summary: Summary, folder: Path) -> None:
    out = console()
    out.print(plain(wording.headline(summary), "bold"), soft_wrap=True)
    if summary["rounds"]:
        grid = Table.grid(padding=(0, 2))
        for label, text in wording.facts(summary):
            grid.add_row(plain(label, "bold"), plain(text))
        out.print("", grid, *_task_tables(summary))
    if summary["traffic"] is not None:
        out.print(
            table(wording.TRAFFIC_HEADERS, wording.traffic_rows(summary), text_columns=(0, 5))
        )
    lines = wording.warnings(summary)
    lines += [f"Round {f['round']:,}: {f['detail']}." for f in summary["faults"][:MAX_FAULT_ROWS]]
    if (more := summary["fault_count"] - MAX_FAULT_ROWS) > 0:
        lines.append(f"summary.json lists {wording.count(more, 'more fault')}.")
    for line in lines:
        out.print(plain(line, "yellow"), soft_wrap=True)
    out.print(plain(f"Trace digest: {summary['trace_digest']}"), soft_wrap=True)
    out.print(plain(f"Run folder: {folder}"), soft_wrap=True)


def table(
    headers: Sequence[str], rows: Iterable[Sequence[str]], text_columns: Sequence[int] = (0,)
) -> Table:
    """Numbers stand to the right, and are never cut short."""
    made = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, header in enumerate(headers):
        made.add_column(
            plain(header), justify="left" if index in text_columns else "right", overflow="fold"
        )
    for row in rows:
        made.add_row(*map(plain, row))
    return made


def _task_tables(summary: Summary) -> list[Table | Text]:
    tasks = summary["tasks"]
    shown = tasks
    if len(tasks) > MAX_TASK_ROWS:
        shown = [task for task in tasks if task["final_agents"] or task["optimal_agents"]]
        shown = shown[:MAX_TASK_ROWS]
    made = table(*task_table(shown, summary["agents"]))
    if len(shown) < len(tasks):
        made.caption = f"summary.json has the other {len(tasks) - len(shown):,} tasks."
    tables: list[Table | Text] = [made]
    if has_curves(summary):
        tables.append(table(*curve_table(shown, summary["agents"]), text_columns=(0, 1)))
        tables += [plain(LEARNED_NOTE, "dim")] * has_learned_chances(shown)
    if changes := summary["changes"]:
        rows = map(change_row, changes[:MAX_TASK_ROWS])
        tables.append(made := table(CHANGE_HEADERS, rows, text_columns=(1, 2, 3)))
        if len(changes) > MAX_TASK_ROWS:
            made.caption = f"summary.json has all {len(changes):,} changes."
    return tables
