"""Why a run's plan is what it is, from its trials alone: no policy and no truth comes into it."""

from math import sqrt
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tac_agents.common.errors import InputError
from tac_agents.planning.assignment import Plan
from tac_world.problem.optimum import best_plan
from tac_world.problem.scenario import Scenario, whole_number
from tac_world.results.accounting.records import Played
from tac_world.results.accounting.score import Allocation, TrialCounts
from tac_world.results.recording import stored_run

DEVIATIONS = 1.96  # A 95% interval.


def explain(folder: Path, round: int | None = None) -> dict[str, Any]:
    """The plan of one round, by default the last, in the light of the trials up to it."""
    scenario, round, counts, plan, team = _read(folder, round)
    worths = np.zeros((len(scenario.tasks), team + 1))
    sizes: list[list[dict[str, Any]]] = [[] for _ in scenario.tasks]
    for (index, size), (failures, successes) in sorted(counts.items()):
        sizes[index].append(entry := _estimate(size, failures, successes))
        if size <= team:
            worths[index, size] = entry["chance"] * scenario.tasks[index].value
    played, earns, others = dict(plan), _earnings(worths, plan), _without_each(worths)
    # By task and size: the best that a plan with that coalition earns. Size 0 leaves the task out.
    totals = np.where((worths > 0) | (np.arange(team + 1) == 0), worths + others[:, ::-1], -np.inf)
    tasks = []
    for index, task in enumerate(scenario.tasks):
        size = played.get(index, 0)
        rival = 0 if size else int(totals[index, 1:].argmax()) + 1 if team else 0
        hopes = [
            entry["high"] * task.value + others[index, team - entry["agents"]]
            for entry in sizes[index]
            if entry["agents"] <= team and entry["successes"]
        ]
        possible = np.isfinite(totals[index, rival]) and bool(size or rival)
        tasks.append(
            {
                "name": task.name,
                "value": task.value,
                "trials": sizes[index],
                "agents": size,
                "earns": float(worths[index, size or rival]),
                "best_agents": size or (rival if possible else None),
                "margin": _difference(earns, totals[index, rival]) if possible else None,
                "in_doubt": bool(not size and max(hopes, default=0) > earns),
            }
        )
        totals[index, size] = -np.inf
    following = _next_best(worths, totals)
    return {
        "round": round,
        "team": team,
        "tasks": tasks,
        "plan": _described(scenario, plan, earns),
        "next_best": None
        if following is None
        else _described(scenario, following, _earnings(worths, following))
        | {"less": _difference(earns, _earnings(worths, following))},
    }


def _read(folder: Path, round: int | None) -> tuple[Scenario, int, TrialCounts, Plan, int]:
    with stored_run(folder) as stored:
        scenario, warm_start = stored.ledger.spec.scenario, stored.header.options.warm_start
        last = scenario.rounds if round is None else whole_number("--round", round, 1, 10**12)
        counts = warm_start.counts(scenario) if warm_start else {}
        played, plan, team = 0, list[tuple[int, int]](), 0
        for record in stored.records():
            if played == last:
                break
            if type(record) is not Played:
                continue
            unfinished = set(record.unfinished)
            for piece, (rounds, assignment, words) in enumerate(record.pieces):
                if not (rounds := min(rounds, last - played)):
                    break
                played, plan, team = (
                    played + rounds,
                    Allocation(assignment).coalitions,
                    record.present,
                )
                for cell, word in zip(plan, words, strict=True):
                    if (piece, cell[0]) in unfinished:
                        continue
                    won = (word & (1 << rounds) - 1).bit_count()
                    failures, successes = counts.get(cell, (0, 0))
                    counts[cell] = (failures + rounds - won, successes + won)
    if not played:
        raise InputError(f"the run in '{folder}' has played no round. Name one that has.")
    if round is not None and played < round:
        raise InputError(f"--round: the run has played {played:,} rounds. Give 1 to {played:,}.")
    return scenario, played, counts, tuple(plan), max(team, sum(size for _, size in plan))


def _estimate(size: int, failures: int, successes: int) -> dict[str, Any]:
    """One more failure is assumed, so that a lucky trial is no sure thing. Wilson's interval."""
    trials, z = failures + successes, DEVIATIONS
    middle = (successes + z * z / 2) / (trials + z * z)
    reach = z * sqrt(successes * failures / trials + z * z / 4) / (trials + z * z)
    return {
        "agents": size,
        "trials": trials,
        "successes": successes,
        "chance": successes / (trials + 1),
        "low": max(middle - reach, 0.0),
        "high": min(middle + reach, 1.0),
    }


def _without_each(worths: NDArray[np.float64]) -> NDArray[np.float64]:
    """By task and number of agents: the most that those earn on the other tasks."""

    def running(rows: NDArray[np.float64]) -> NDArray[np.float64]:
        best = np.zeros_like(rows)
        for before, after, row in zip(best, best[1:], rows, strict=False):
            after[:] = before
            for size in row.nonzero()[0]:
                np.maximum(after[size:], before[:-size] + row[size], out=after[size:])
        return best

    earlier, later = running(worths), running(worths[::-1])[::-1]
    others = later.copy()
    for room in range(1, worths.shape[1]):
        np.maximum(others[:, room:], earlier[:, [room]] + later[:, :-room], out=others[:, room:])
    return others


def _next_best(worths: NDArray[np.float64], totals: NDArray[np.float64]) -> Plan | None:
    """The best plan that differs in some task. `totals` has −∞ for the coalitions played."""
    task, size = map(int, np.unravel_index(totals.argmax(), totals.shape))
    if not np.isfinite(totals[task, size]):
        return None
    scaled = np.maximum.accumulate(np.ceil(worths * (2**50 / (worths.max() or 1))), axis=1)
    scaled[task] = 0
    options = [[(int(c) + 1, int(row[c + 1])) for c in np.diff(row).nonzero()[0]] for row in scaled]
    rest = best_plan(options, worths.shape[1] - 1 - size)
    return tuple(sorted([*rest, (task, size)])) if size else rest


def _earnings(worths: NDArray[np.float64], plan: Plan) -> float:
    return float(sum(worths[cell] for cell in plan))


def _difference(earns: float, rival: float) -> float:
    return float(earns - rival) if abs(earns - rival) > 1e-12 * earns else 0.0


def _described(scenario: Scenario, plan: Plan, earns: float) -> dict[str, Any]:
    coalitions = [{"task": scenario.tasks[task].name, "agents": size} for task, size in plan]
    return {"coalitions": coalitions, "earns": earns}
