"""A summary's fields in words and rows, for the terminal and the report alike."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from tac_agents.policies.registry import COORDINATED
from tac_launch.output.kinds import team_facts
from tac_world.results.summary import Summary

NOTHING = "–"
MAX_MEMBER_ROWS = 10
TRAFFIC_HEADERS = ("Class", "Sends", "Messages", "Payload bytes", "Wire bytes", "Purpose")
PURPOSES = {
    "belief": "between agents",
    "coordinator": "the coordinator's orders and reports",
    "clock": "rounds or the start, with the world",
    "control": "joining, liveness, repair requests",
    "telemetry": "meters and records",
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
    regret = "unknown, since your own world does not define expected and best"
    if summary.get("outcomes"):
        regret = "unknown, since the agents' own work decides what succeeds"
    elif summary["regret"] is not None:
        regret = f"{number(summary['regret'])} (expected reward lost against the best allocation)"
        if (best := summary.get("best_reward") or 0) > 0:
            regret += f", or {summary['regret'] / best:.2%}"
        if summary["regret_live"] != summary["regret"]:
            regret += f"; {number(summary['regret_live'])} against the best for the live agents"
    syncs = summary["syncs"]
    causes = [f"{n:,} {CAUSES.get(c, c)}" for c, n in syncs.items() if n and c != "total"]
    cost, timing, repairs = summary["cost"], summary["timing"], summary["repairs"]
    rows: list[Row] = [
        ("Regret", regret),
        ("Reward", number(summary["reward"])),
        *team_facts(summary),
        ("Syncs", f"{syncs['total']:,}" + (f" ({', '.join(causes)})" if causes else "")),
        (
            "Model",
            f"{cost['unicast']:,} messages by the paper's unicast model, "
            f"{cost['broadcast']:,} by its broadcast model",
        ),
        ("Measured", _measured(summary)),
    ]
    if total := traffic_total(summary):
        least = "at least " * (summary["traffic_status"] != "measured")
        text = f"{least}{total['messages']:,} messages, {total['wire_bytes']:,} bytes on the wire"
        rows.append(("Total traffic", f"{text}, with clock and control traffic"))
    if summary.get("clock") == "agents":
        rows.append(("Clock", _agents_clock(summary)))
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
        if timeliness := link.get("timeliness"):
            rows.append(("Predicted fit", _fit(timeliness, link["parameters"]["duty"])))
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
    rows += [("Member", text) for text in member_texts(summary)]
    if any(repairs.values()):
        text = "{dropped:,} deliveries dropped, {requests:,} requests, {answers:,} answers"
        rows.append(("Repairs", text.format(**repairs)))
    return rows


def member_texts(summary: Summary) -> list[str]:
    """A sentence for each of the first members that are not well."""
    unwell = [each for each in summary.get("members", ()) if each["status"] != "ok"]
    texts = [
        "agent {agent} is {status} since round {since:,}: {evidence}".format(**each)
        for each in unwell[:MAX_MEMBER_ROWS]
    ]
    more = len(unwell) - MAX_MEMBER_ROWS
    return texts + [f"summary.json names {more:,} more"] * (more > 0)


def _fit(timeliness: Mapping[str, Any], duty: float) -> str:
    late, least = timeliness["late_messages"], timeliness["least_lag"]
    text = f"{count(late, 'late message')}; the slowest takes {count(least, 'round')}"
    if duty == 1:
        return text
    busiest = timeliness["busiest_hour"]
    verdict = "within" if busiest <= duty else "over"
    return f"{text}; an agent sends for {busiest:.2%} of its busiest hour, {verdict} the duty cycle"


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
    if suggestion := summary.get("suggestion"):
        found.append(f"Suggestion: {suggestion}.")
    return found


def protocol_class(summary: Summary) -> str:
    """The class of traffic that the paper counts for this policy."""
    return "coordinator" if summary["policy"] in COORDINATED else "belief"


def traffic_total(summary: Summary) -> Mapping[str, int] | None:
    """The messages and wire bytes of every class but telemetry. Older summaries lack the field."""
    if summary.get("traffic_total") or summary["traffic"] is None:
        return summary.get("traffic_total")
    classes = [totals for name, totals in summary["traffic"].items() if name != "telemetry"]
    return {field: sum(each[field] for each in classes) for field in ("messages", "wire_bytes")}


def total_wire_bytes(summary: Summary) -> int:
    """All the TCP payload of a measured run."""
    classes = summary["traffic"].values()
    messages = sum(totals["wire_bytes"] + totals["relay_wire_bytes"] for totals in classes)
    return int(messages + summary["traffic_setup"]["wire_bytes"])


def _agents_clock(summary: Summary) -> str:
    nouns = {
        "late_messages": "late message",
        "skipped_rounds": "skipped round",
        "disagreements": "disagreement",
    }
    counts = [count(n, noun) for key, noun in nouns.items() if (n := summary.get(key)) is not None]
    return ", ".join(["the agents' own", *counts])


def _measured(summary: Summary) -> str:
    if summary["traffic"] is None:
        if summary["traffic_status"] == "simulated":
            return "nothing: a simulation has no sockets. tac run measures traffic"
        return "incomplete: no counter gave a tally"
    name = protocol_class(summary)
    totals = summary["traffic"][name]
    text = f"{totals['messages']:,} {name} messages, {totals['wire_bytes']:,} bytes on the wire"
    return text if summary["traffic_status"] == "measured" else f"at least {text} (incomplete)"
