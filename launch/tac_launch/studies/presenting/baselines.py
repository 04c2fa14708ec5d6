"""The tables of `tac reproduce --baselines`: all policies side by side, with lag and a liar."""

from collections.abc import Callable, Mapping
from typing import Any

from tac_launch.output.wording import count, number
from tac_launch.studies.presenting.paper_tables import STANDARD_ERRORS
from tac_launch.studies.presenting.tables import (
    PROTOCOL_ONLY,
    Entry,
    Summary,
    Table,
    label_of,
    mean_regret,
)

SCENARIOS = ("paper", "split", "faint")
TROUBLED = ("paper", "split")
"""The scenarios that are played with lag and with a liar too."""
FAMILY = "random"
GOSSIP = "{}-gossip"
"""The part in which the gossip policies play what the others play in the part that it names."""


def has_baselines(parts: Mapping[str, Summary]) -> bool:
    return FAMILY in parts


def joined(parts: Mapping[str, Summary], name: str) -> dict[str, Any]:
    """One part's summary, with the entries of its gossip part too."""
    gossip = parts.get(GOSSIP.format(name), {})
    # The two parts differ in their seeds, on which the width of an interval depends.
    entries = {
        label: {**entry, "seeds": part["seeds"]}
        for part in (parts[name], gossip)
        for label, entry in part.get("policies", {}).items()
    }
    labels = parts[name].get("labels", {}) | gossip.get("labels", {})
    return {**parts[name], "policies": entries, "labels": labels}


def seeds_note(parts: Mapping[str, Summary], name: str) -> str:
    seeds = count(parts[name]["seeds"], "seed")
    gossip = parts.get(GOSSIP.format(name))
    return f"{seeds}; gossip on a ring, {gossip['seeds']:,}" if gossip else seeds


def baseline_tables(parts: Mapping[str, Summary]) -> list[Table]:
    worlds = len(parts[FAMILY]["scenarios"])
    note = f"{seeds_note(parts, SCENARIOS[0])}; {worlds} random worlds"

    labels = joined(parts, FAMILY)

    def side_by_side(
        title: str, one: Callable[[Entry], str], family: Callable[[Entry], str], remark: str
    ) -> Table:
        columns = [joined(parts, name)["policies"] for name in (*SCENARIOS, FAMILY)]
        rows = [
            [label_of(labels, p), *(one(each[p]) for each in columns[:-1]), family(columns[-1][p])]
            for p in columns[0]
        ]
        return Table(f"{title} ({note})", ["Policy", *SCENARIOS, FAMILY], rows, remark)

    def talk(entry: Entry, runs: int = 1) -> str:
        messages, size = entry["messages_mean"] / runs, entry["wire_bytes_mean"] / runs
        return f"{number(messages)} ({number(size / 1e3)})"

    return [
        side_by_side(
            "Mean regret, and the share lost with the worst world's",
            mean_regret,
            lambda entry: f"{entry['share_lost']:.1%} ({entry['worst_share_lost']:.0%})",
            STANDARD_ERRORS,
        ),
        side_by_side(
            "Messages and kB in a run", talk, lambda entry: talk(entry, worlds), PROTOCOL_ONLY
        ),
        *(_along(parts, f"lag-{name}", f"Mean regret against lag, on {name}") for name in TROUBLED),
        *(
            _along(parts, f"liar-{name}", f"Mean regret with a liar, on {name}")
            for name in TROUBLED
        ),
    ]


def _along(parts: Mapping[str, Summary], name: str, title: str) -> Table:
    """A row for each policy, and a column for each swept value."""
    summary = joined(parts, name)
    entries = {(e["policy"], e["value"]): e for e in summary["policies"].values()}
    values = summary["sweep"]["values"]
    rows = [
        [label_of(summary, policy), *(mean_regret(entries[policy, value]) for value in values)]
        for policy in dict.fromkeys(policy for policy, _ in entries)
    ]
    return Table(f"{title} ({seeds_note(parts, name)})", ["Policy", *map(str, values)], rows)
