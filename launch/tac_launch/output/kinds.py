"""Coalitions of several kinds, and what a task needs, in words."""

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
    return f"{summary['policy']} {listing(ignored)}. Only dtac-adaptive learns with these."
