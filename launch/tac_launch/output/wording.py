"""A summary's fields in words and rows, for the terminal and the report alike."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from tac_agents.policies.registry import COORDINATED
from tac_world.results.summary import Summary

NOTHING = "–"
TASK_HEADERS = ("Task", "Value", "True threshold", "Learned", "Best team", "Final team")
CHANGE_HEADERS = ("Change in round", "Task", "To", "The team followed")
MAX_SIZES = 10
TRAFFIC_HEADERS = ("Class", "Sends", "Messages", "Payload bytes", "Wire bytes", "Purpose")
PURPOSES = {
    "belief": "between agents",
    "coordinator": "the coordinator's orders and reports",
    "clock": "rounds, with the world",
    "control": "joining, liveness, repair requests",
    "telemetry": "to the counter",
}
CAUSES = {"type_i": "Type I", "type_ii": "Type II", "warmup": "warm-up"}

Row = tuple[str, ...]


def number(value: float | None) -> str:
    if value is None:
        return NOTHING
    return f"{value:,.0f}" if abs(value) >= 100 or value == int(value) else f"{value:.3g}"


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'s' * (amount != 1)}"


def headline(summary: Summary) -> str:
    how = "as real processes" if summary["mode"] == "processes" else "simulated"
    rounds = count(summary["rounds_planned"], "round")
    if summary["status"] != "complete":
        rounds = f"{summary['status']} after {summary['rounds']:,} of {rounds}"
    return (
        f"{summary['policy']}, {count(summary['agents'], 'agent')} {how}, seed {summary['seed']}: "
        f"{rounds} in {summary['timing']['rounds_seconds']:.2f} s"
    )


def facts(summary: Summary) -> list[Row]:
    """(label, text) for each of a run's main figures."""
    regret = "unknown, since your own world does not tell the truth"
    if summary.get("outcomes"):
        regret = "unknown, since the agents' own work decides what succeeds"
    elif summary["regret"] is not None:
        regret = f"{number(summary['regret'])} (expected reward lost against the best allocation)"
        if best := summary.get("best_reward"):
            regret += f", or {summary['regret'] / best:.2%}"
        if summary["regret_live"] != summary["regret"]:
            regret += f"; {number(summary['regret_live'])} against the best for the live agents"
    syncs = summary["syncs"]
    causes = [f"{n:,} {CAUSES.get(c, c)}" for c, n in syncs.items() if n and c != "total"]
    cost, timing, repairs = summary["cost"], summary["timing"], summary["repairs"]
    rows: list[Row] = [
        ("Regret", regret),
        ("Reward", number(summary["reward"])),
        ("Syncs", f"{syncs['total']:,}" + (f" ({', '.join(causes)})" if causes else "")),
        (
            "Model",
            f"{cost['unicast']:,} messages by the paper's unicast model, "
            f"{cost['broadcast']:,} by its broadcast model",
        ),
        ("Measured", _measured(summary)),
    ]
    if timing["sync_median_seconds"] is not None:
        median, tail = (1e3 * timing[f"sync_{name}_seconds"] for name in ("median", "p99"))
        rows.append(("Sync time", f"{median:.3g} ms median, {tail:.3g} ms 99th percentile"))
    if trips := timing.get("round_trips"):
        seen = timing["round_trip_seconds"]
        each = f"; one to the world took {1e3 * seen:.3g} ms" if seen is not None else ""
        rows.append(("Round trips", f"{number(trips)} one after another{each}"))
    if link := summary.get("link"):
        rows += [
            ("Predicted", f"{duration(link['seconds'])} on the link {link_name(link)}"),
            ("Predicted air", f"{_air(link)}; with clock traffic {_air(link['with_clock'])}"),
        ]
    if jobs := summary.get("jobs"):
        amiss = [f"{n:,} {kind.replace('_', ' ')}" for kind, n in jobs.items() if n][1:]
        rows.append(("Jobs", f"{jobs['handed']:,}" + f" ({', '.join(amiss)})" * bool(amiss)))
    if summary.get("graph", "complete") != "complete":
        edges = len(summary["edges"] or ()) or math.comb(summary["agents"], 2)
        rows.append(("Graph", f"{summary['graph']}, {count(edges, 'edge')}"))
    if lag := summary.get("lag"):
        rows.append(("Lag", count(lag, "round")))
    if odd := summary.get("agent_policy"):
        rows.append(("Other policies", "; ".join(f"agent {n}: {name}" for n, name in odd.items())))
    if warm_start := summary.get("warm_start"):
        rows.append(("Warm start", warm_start_text(warm_start)))
    if any(repairs.values()):
        text = "{dropped:,} deliveries dropped, {requests:,} requests, {answers:,} answers"
        rows.append(("Repairs", text.format(**repairs)))
    return rows


def duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("h", 3_600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{number(seconds / length)} {unit}"
    return f"{number(seconds)} s"


def link_name(link: Mapping[str, Any]) -> str:
    given = link["parameters"]
    speed = f"{given['rate']:,.10g} bit/s" if given["rate"] else "no limit on the rate"
    speed = f"SF{given['spreading']}" if given["spreading"] else speed
    duty = f", duty cycle {100 * given['duty']:g}%" * (given["duty"] < 1)
    speed += ", shared" * given["shared"] + duty
    return f"{given['name']} ({1e3 * given['delay']:g} ms, {speed})"


def _air(costs: Mapping[str, Any]) -> str:
    joules = "" if costs["joules"] is None else f", {number(costs['joules'])} J"
    return f"{count(costs['frames'], 'frame')}, {duration(costs['airtime_seconds'])}{joules}"


def warm_start_text(account: Mapping[str, Any]) -> str:
    def some(names: Sequence[str]) -> str:
        return ", ".join(names[:5]) + f" and {len(names) - 5:,} more" * (len(names) > 5)

    matched = account["matched"]
    parts = [f"{count(account['trials'], 'trial')} from {account['source']}, of {some(matched)}"]
    if account["new"]:
        parts.append(f"none of {some(account['new'])}")
    if account["gone"]:
        parts.append(f"not in this scenario: {some(account['gone'])}")
    if oversized := account["oversized_trials"]:
        parts.append(f"left out: {oversized:,} with more agents than this team has")
    return "; ".join(parts)


def task_row(task: Mapping[str, Any], agents: int) -> Row:
    return (
        task["name"],
        number(task["value"]),
        number(task["threshold"]),
        learned(task["threshold_low"], task["threshold_high"], agents),
        number(task["optimal_agents"] or None),
        number(task["final_agents"] or None),
    )


def has_curves(summary: Summary) -> bool:
    """Whether thresholds alone would not say what the world is like, or what the team believes."""
    curved = any(task.get("chances") for task in summary["tasks"])
    return curved or bool(summary.get("changes")) or summary["policy"] == "dtac-adaptive"


def curves_of(task: Mapping[str, Any], agents: int) -> dict[str, list[float]]:
    """The true and the learned chance with 1 to M agents, where each is known."""
    given = {"true": task.get("chances"), "learned": task.get("learned_chances")}
    if task["threshold"] is not None:
        given["true"] = [0.0] * min(task["threshold"] - 1, agents) + [task["probability"]]
    return {name: (c + c[-1:] * agents)[:agents] for name, c in given.items() if c}


def curve_table(tasks: Sequence[Mapping[str, Any]], agents: int) -> tuple[Row, list[Row]]:
    steps = min(agents, MAX_SIZES) - 1
    sizes = [1 + round(step * (agents - 1) / max(steps, 1)) for step in range(steps + 1)]
    rows = [
        (task["name"] * (line == 0), name, *(f"{curve[size - 1]:.0%}" for size in sizes))
        for task in tasks
        for line, (name, curve) in enumerate(curves_of(task, agents).items())
    ]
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
    return number(change["round"]), change["task"], ", ".join(parts), followed


def learned(low: int | None, high: int | None, agents: int) -> str:
    if low is None:
        return NOTHING
    if high is None:
        return f"over {agents}" if low > agents else f"{low} or more"
    return str(high) if low >= high else f"{low} to {high}"


def traffic_rows(summary: Summary) -> list[Row]:
    fields = ("sends", "messages", "payload_bytes", "wire_bytes")
    classes = summary["traffic"]
    rows: list[Row] = [
        (name, *(number(totals[field]) for field in fields), PURPOSES[name])
        for name, totals in classes.items()
        if totals["messages"] or totals["sends"]
    ]
    if hops := sum(totals["relay_messages"] for totals in classes.values()):
        hop_bytes = number(sum(totals["relay_wire_bytes"] for totals in classes.values()))
        rows.append(("relay hop", NOTHING, number(hops), NOTHING, hop_bytes, "into the relay"))
    setup = summary["traffic_setup"]
    purpose = count(setup["connections"], "connection")
    return [*rows, ("set-up", NOTHING, NOTHING, NOTHING, number(setup["wire_bytes"]), purpose)]


def warnings(summary: Summary) -> list[str]:
    check = summary["traffic_check"] or {"mismatches": [], "rejected_messages": 0}
    found = [f"Mismatch: {text}." for text in check["mismatches"]]
    if check["rejected_messages"]:
        found.append(f"Dropped: {count(check['rejected_messages'], 'malformed message')}.")
    return found


def protocol_class(summary: Summary) -> str:
    """The class of traffic that the paper counts for this policy."""
    return "coordinator" if summary["policy"] in COORDINATED else "belief"


def total_wire_bytes(summary: Summary) -> int:
    """All the TCP payload of a measured run."""
    classes = summary["traffic"].values()
    messages = sum(totals["wire_bytes"] + totals["relay_wire_bytes"] for totals in classes)
    return int(messages + summary["traffic_setup"]["wire_bytes"])


def _measured(summary: Summary) -> str:
    if summary["traffic"] is None:
        if summary["traffic_status"] == "simulated":
            return "nothing: a simulation has no sockets. tac run measures traffic"
        return "incomplete: no counter gave a tally"
    name = protocol_class(summary)
    totals = summary["traffic"][name]
    text = f"{totals['messages']:,} {name} messages, {totals['wire_bytes']:,} bytes on the wire"
    return text if summary["traffic_status"] == "measured" else f"at least {text} (incomplete)"
