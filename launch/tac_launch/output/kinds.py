"""Kinds, costs, amounts and broken agents in words."""

from collections.abc import Mapping, Sequence
from typing import Any


def coalition_text(kinds: Mapping[str, int]) -> str:
    """Such as "2 rovers and 1 drone", with the most numerous kind first."""
    ordered = sorted(kinds.items(), key=lambda item: -item[1])
    parts = [f"{n} {kind}{'s' * (n > 1 and not kind.endswith('s'))}" for kind, n in ordered if n]
    return listing(parts) or "nobody"


def listing(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def baseline_text(summary: Mapping[str, Any]) -> str | None:
    """What a policy that runs as a baseline leaves out of account, if anything."""
    effects = {
        "kinds": "treats all agents as alike",
        "costs": "ignores costs",
        "amounts": "counts every amount as 1",
    }
    ignored = [effects[feature] for feature in summary.get("policy_ignores") or ()]
    if not ignored:
        return None
    return f"{summary['policy']} {listing(ignored)}. Try dtac-adaptive"


def team_facts(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """(label, text) for the run's kinds, costs and broken agents, where it has any."""
    rows = []
    if kinds := summary.get("kinds"):
        rows.append(("Team", coalition_text(kinds)))
    if costs := summary.get("work_costs"):
        each = listing([f"{cost:g} for each {kind}" for kind, cost in costs.items()])
        total = f"{summary['work_cost']:,.10g} in all"
        rows.append(("Costs", f"{each} in a round of work, {total}. Reward is net of them"))
    if broken := summary.get("broken"):
        more = f"; and {len(broken) - 5:,} more" * (len(broken) > 5)
        rows.append(("Broken", "; ".join(map(_broken_text, broken[:5])) + more))
    if baseline := baseline_text(summary):
        rows.append(("Baseline", baseline))
    return rows


def _broken_text(broken: Mapping[str, Any]) -> str:
    effect = "spoils its coalitions" if broken["effect"] == "spoils" else "is useless"
    until = f" until round {broken['until']:,}" if broken["until"] else ""
    return f"agent {broken['agent']} {effect} from round {broken['round']:,}{until}"


def requirement_text(task: Mapping[str, Any]) -> str | None:
    """What a task truly needs, if its threshold alone would not say it."""
    parts = [coalition_text(task["needs"])] if task.get("needs") else []
    if strength := task.get("strength"):
        total = f" {task['threshold']}" if task["threshold"] else ""
        parts.append(f"strength{total} ({_table_text(strength)})")
    elif parts and task["threshold"]:
        parts.append(f"{task['threshold']} in all")
    return "; ".join(parts) or None


def amount_text(task: Mapping[str, Any]) -> str:
    """In place of a value: the mean of what the task has paid."""
    return f"about {task['paid'] / task['successes']:.3g}" if task["successes"] else "unknown"


def changed_fields(change: Mapping[str, Any]) -> list[str]:
    """The new needs, strength, payoff and spread of a change."""
    parts = [
        f"{key} {_table_text(change[key]) or 'none'}"
        for key in ("needs", "strength")
        if key in change
    ]
    for key in ("payoff", "spread"):
        if (given := change.get(key)) is not None:
            numbers = given if isinstance(given, Sequence) else [given]
            shown = ", ".join(f"{number:g}" for number in numbers[:10])
            parts.append(f"{key} {shown}{', …' * (len(numbers) > 10)}")
    return parts


def _table_text(table: Mapping[str, float]) -> str:
    return ", ".join(f"{kind} {number:g}" for kind, number in table.items())
