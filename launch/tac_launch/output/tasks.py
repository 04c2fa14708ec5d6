"""A run's tasks and changes as tables, for the terminal and the report alike."""

from collections.abc import Mapping, Sequence
from typing import Any

from tac_launch.output.kinds import amount_text, changed_fields, coalition_text, requirement_text
from tac_launch.output.wording import NOTHING, Row, count, number
from tac_world.results.summary import Summary

CHANGE_HEADERS = ("Change in round", "Task", "To", "The team followed")
MAX_SIZES = 10
UNTRIED = "untried"
LEARNED_NOTE = (
    "Learned chances are the policy's beliefs. They rest on the trials that agents have shared, "
    "at all team sizes, and on a prior and any changes noticed. tac explain counts all the trials "
    "of each size alone, so its chances can differ."
)
_TASK_HEADERS = ("Task", "Value", "True threshold", "Learned", "Best team", "Final team")

Task = Mapping[str, Any]


def task_table(tasks: Sequence[Task], agents: int) -> tuple[Row, list[Row]]:
    """A column that would be empty is left out, as the truth is when workers decide."""
    rows = [_task_row(task, agents) for task in tasks]
    filled = [n for n in range(len(_TASK_HEADERS)) if not n or any(r[n] != NOTHING for r in rows)]
    header, *shown = (tuple(row[n] for n in filled) for row in (_TASK_HEADERS, *rows))
    return header, shown


def is_untried(task: Task) -> bool:
    """What a policy believes of such a task is only its prior. Older summaries do not say."""
    return task.get("trials") == 0


def _task_row(task: Task, agents: int) -> Row:
    return (
        task["name"],
        amount_text(task) if task["value"] is None else number(task["value"]),
        requirement_text(task) or number(task["threshold"]),
        UNTRIED
        if is_untried(task)
        else learned(task["threshold_low"], task["threshold_high"], agents),
        _team(task["optimal_agents"], task.get("optimal_kinds")),
        _team(task["final_agents"], task.get("final_kinds")),
    )


def _team(size: int | None, kinds: Mapping[str, int] | None) -> str:
    return coalition_text(kinds) if size and kinds else number(size or None)


def has_curves(summary: Summary) -> bool:
    """Whether thresholds alone would not say what the world is like, or what the team believes."""
    curved = any(task.get("chances") for task in summary["tasks"])
    return curved or bool(summary.get("changes")) or summary["policy"] == "dtac-adaptive"


def has_learned_chances(tasks: Sequence[Task]) -> bool:
    return any(task.get("learned_chances") and not is_untried(task) for task in tasks)


def curves_of(task: Task, agents: int) -> dict[str, list[float]]:
    """The true and the learned chance with 1 to M agents, where each is known."""
    given = {"true": task.get("chances"), "learned": task.get("learned_chances")}
    if is_untried(task):
        del given["learned"]
    if task.get("chances_by_size"):
        given["true"] = task["chances_by_size"]
    elif task["threshold"] is not None:
        given["true"] = [0.0] * min(task["threshold"] - 1, agents) + [task["probability"]]
    return {name: (c + c[-1:] * agents)[:agents] for name, c in given.items() if c}


def curve_table(tasks: Sequence[Task], agents: int) -> tuple[Row, list[Row]]:
    steps = min(agents, MAX_SIZES) - 1
    sizes = [1 + round(step * (agents - 1) / max(steps, 1)) for step in range(steps + 1)]
    rows: list[Row] = []
    for task in tasks:
        lines = [
            (name, *(f"{curve[size - 1]:.0%}" for size in sizes))
            for name, curve in curves_of(task, agents).items()
        ]
        lines += [(UNTRIED, *[NOTHING] * len(sizes))] * is_untried(task)
        rows += [(task["name"] * (n == 0), *line) for n, line in enumerate(lines)]
    return ("Task", "Chance with", *map(str, sizes)), rows


def change_row(change: Mapping[str, Any]) -> Row:
    parts = [
        f"{key} {change[key]:g}" for key in ("threshold", "probability") if change[key] is not None
    ]
    if chances := change["chances"]:
        shown = ", ".join(f"{chance:g}" for chance in chances[:MAX_SIZES])
        parts = [f"chances {shown}{', …' * (len(chances) > MAX_SIZES)}"]
    followed = "never"
    if (round := change["followed_round"]) is not None:
        followed = f"from round {round:,}, after {count(round - change['round'], 'round')}"
    if not change["moves_optimum"]:
        followed = "no need: the best plan stayed"
    return (
        number(change["round"]),
        change["task"],
        ", ".join(parts + changed_fields(change)),
        followed,
    )


def learned(low: int | None, high: int | None, agents: int) -> str:
    if low is None:
        return NOTHING
    if high is None:
        return f"over {agents}" if low > agents else f"{low} or more"
    return str(high) if low >= high else f"{low} to {high}"
