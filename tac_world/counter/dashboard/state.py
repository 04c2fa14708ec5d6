"""`/state.json`: all that the page shows."""

from itertools import combinations, islice
from typing import Any

import msgspec

from tac_agents.planning.assignment import IDLE
from tac_agents.wire.messages.base import unpack_chances
from tac_agents.wire.topics import describe_node
from tac_world.counter.dashboard.shared_view import View
from tac_world.counter.dashboard.snapshot import Snapshot

STATE_FORMAT = 1
MAX_DRAWN_EDGES = 2_000
MAX_DRAWN_COMPLETE = 12  # A larger complete graph is a blot.


def encode_state(view: View) -> bytes:
    run = _run(view.snapshot) if view.snapshot else None
    return msgspec.json.encode(
        {"format": STATE_FORMAT, "state": view.state, "ready": view.is_ready, "run": run}
    )


def _run(snapshot: Snapshot) -> dict[str, Any]:
    briefing, progress, tally = snapshot.briefing, snapshot.progress, snapshot.tally
    believer, _ = snapshot.belief
    broadcast, unicast = progress.cost
    return {
        "policy": briefing.policy,
        "clock": briefing.clock,
        "seed": str(snapshot.true_tasks.seed),  # JavaScript would round a 63-bit number.
        "rounds": progress.rounds,
        "rounds_planned": briefing.problem.rounds,
        "regret": progress.regret,
        "reward": progress.reward,
        "agents": [
            {"health": health, "task": None if task == IDLE or health != "playing" else task}
            for health, task in zip(progress.health, progress.assignment, strict=False)
        ],
        "kinds": dict(briefing.problem.kinds),
        "costs": briefing.problem.costs,
        "edges": _edges(snapshot),
        "lag": briefing.problem.lag,
        "tasks": _tasks(snapshot),
        "rough": snapshot.true_tasks.rough or briefing.policy == "dtac-adaptive",
        "changes": [
            {"round": round, "task": task, "followed_round": followed}
            for round, task, followed in progress.changes
        ],
        "believer": None if believer is None else describe_node(believer),
        "syncs": progress.syncs,
        "cost": {"broadcast": broadcast, "unicast": unicast},
        "protocol_class": snapshot.protocol_class,
        "traffic": tally.classes,
        "traffic_setup": {"connections": tally.connections, "wire_bytes": tally.setup_bytes},
        "mismatches": tally.mismatches,
        "faults": progress.faults,
        "members": [msgspec.structs.asdict(each) for each in snapshot.members],
        "history": _history(snapshot),
    }


def _edges(snapshot: Snapshot) -> list[dict[str, Any]]:
    """The belief traffic on each, in both directions, by its senders' meters."""
    problem = snapshot.briefing.problem
    if not snapshot.progress.syncs or not (problem.edges or problem.agents <= MAX_DRAWN_COMPLETE):
        return []
    edges = problem.edges or combinations(range(problem.agents), 2)
    loads = {edge: [0, 0] for edge in islice(edges, MAX_DRAWN_EDGES + 1)}
    for (node, _), report in snapshot.meter_totals.meters.items():
        for peer, (messages, payload_bytes) in report.edges.items():
            if (load := loads.get((min(node, peer), max(node, peer)))) is not None:
                load[0] += messages
                load[1] += payload_bytes
    return [
        {"agents": edge, "messages": messages, "payload_bytes": payload_bytes}
        for edge, (messages, payload_bytes) in loads.items()
        if len(loads) <= MAX_DRAWN_EDGES
    ]


def _tasks(snapshot: Snapshot) -> list[dict[str, Any]]:
    true_tasks, values = snapshot.true_tasks, snapshot.briefing.problem.values
    bounds = snapshot.belief[1] or [(None, None)] * len(values)
    tasks: list[dict[str, Any]] = [
        {"name": name, "value": value, "threshold": threshold, "low": low, "high": high}
        for name, value, threshold, (low, high) in zip(
            true_tasks.names, values, true_tasks.thresholds, bounds, strict=False
        )
    ]
    for index in snapshot.briefing.problem.unknown_values:
        if index < len(tasks):
            tasks[index]["value"] = None
    for key, curves in (
        ("chances", true_tasks.chances),
        ("learned_chances", snapshot.learned_chances),
    ):
        for index, task in enumerate(tasks):
            task[key] = unpack_chances(curves[index]) if index < len(curves) else None
    untried = int.from_bytes(snapshot.progress.untried)
    for index, task in enumerate(tasks):
        task["untried"] = bool(untried >> index & 1)
    return tasks


def _history(snapshot: Snapshot) -> dict[str, Any]:
    points = snapshot.history
    return {
        "round": [point.round for point in points],
        "regret": [point.regret for point in points],
        "reward": [point.reward for point in points],
        "syncs": {
            cause: [point.syncs.get(cause, 0) for point in points]
            for cause in snapshot.progress.syncs
        },
    }
