"""Why a run's plan is what it is, from its trials alone: no policy and no truth comes into it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from math import sqrt
from operator import le, mul, sub
from pathlib import Path
from typing import Any

import numpy as np

from tac_agents.common.errors import InputError
from tac_world.problem.kinds import Counts
from tac_world.problem.optimum import MixedPlan
from tac_world.problem.scenario import Scenario, whole_number
from tac_world.problem.stage import coalitions_in
from tac_world.results.accounting.records import Played, Record
from tac_world.results.alternatives import Worths, next_best, without_each
from tac_world.results.past_trials import attempts_in
from tac_world.results.recording import StoredRun, stored_run
from tac_world.results.summary import members_so_far
from tac_world.results.trial_counts import Tally

DEVIATIONS = 1.96  # A 95% interval.
LUCK = 0.05
"""Failures show that a coalition lacks something once bad luck would explain them this rarely."""

Fields = dict[str, Any]


@dataclass
class _Moment:
    """The latest round that has been read."""

    round: int = 0
    assignment: tuple[int, ...] = ()
    present: int = 0
    members: tuple[int, ...] = ()
    faulty: list[Fields] = field(default_factory=list)
    """The members that were not well at the end of the run, and had been so since by now."""


def explain(folder: Path, round: int | None = None) -> Fields:
    """The plan of one round, by default the last, in the light of the trials up to it."""
    scenario, moment, tallies = _read(folder, round)
    coalitions = coalitions_in(moment.assignment)
    played = {task: scenario.counts(members) for task, members in coalitions.items()}
    busy = [agent for members in coalitions.values() for agent in members]
    team = (max(moment.present, len(busy)),)
    room = scenario.counts({*moment.members, *busy}) if len(scenario.kind_sizes) > 1 else team
    nobody = (0,) * len(room)
    worths = np.zeros((len(scenario.tasks), *(n + 1 for n in room)))
    possible = np.zeros(worths.shape, np.bool_)
    possible.reshape(len(worths), -1)[:, 0] = True
    estimates: list[dict[Counts, Fields]] = [{} for _ in scenario.tasks]
    for index, counts in sorted(tallies, key=lambda cell: (sum(cell[1]), cell)):
        estimates[index][counts] = entry = _estimate(
            scenario, index, counts, tallies[index, counts]
        )
        if _fits(counts, room):
            worths[index, *counts] = _worth(scenario, index, counts, entry, "chance")
            possible[index, *counts] = entry["successes"] > 0
    plan, others = tuple(played.items()), without_each(worths)
    earns = _earnings(worths, plan)
    # By task and coalition: the best that a plan with it earns. An empty one leaves the task out.
    totals = np.where(possible, worths + np.flip(others, tuple(range(1, worths.ndim))), -np.inf)
    tasks = []
    for index, task in enumerate(scenario.tasks):
        own, rival = played.get(index, nobody), nobody
        if index not in played and any(room):
            place = np.unravel_index(int(totals[index].ravel()[1:].argmax()) + 1, worths.shape[1:])
            rival = tuple(map(int, place))
        hopes = [
            _worth(scenario, index, counts, entry, "high") + others[index, *map(sub, room, counts)]
            for counts, entry in estimates[index].items()
            if _fits(counts, room) and entry["successes"]
        ]
        best = own if any(own) else rival
        has_rival = np.isfinite(totals[index, *rival]) and any(best)
        tasks.append(
            {
                "name": task.name,
                "value": task.value,
                "trials": list(estimates[index].values()),
                "agents": sum(own),
                "earns": float(worths[index, *best]),
                "best_agents": sum(best) if has_rival else None,
                "best_kinds": _by_kind(scenario, best) if has_rival else None,
                "margin": _difference(earns, totals[index, *rival]) if has_rival else None,
                "in_doubt": bool(not any(own) and max(hopes, default=-np.inf) > earns),
                **_needs(scenario, estimates[index]),
            }
        )
        totals[index, *own] = -np.inf
    following = next_best(worths, totals)
    return {
        "round": moment.round,
        "team": sum(room),
        "net_of_costs": any(scenario.kind_costs),
        "members": moment.faulty,
        "tasks": tasks,
        "plan": _described(scenario, plan, earns),
        "next_best": None
        if following is None
        else _described(scenario, following, _earnings(worths, following))
        | {"less": _difference(earns, _earnings(worths, following))},
    }


def _read(
    folder: Path, round: int | None
) -> tuple[Scenario, _Moment, dict[tuple[int, Counts], Tally]]:
    tallies: dict[tuple[int, Counts], Tally] = {}
    with stored_run(folder) as stored:
        scenario, warm_start = stored.ledger.spec.scenario, stored.header.options.warm_start
        last = scenario.rounds if round is None else whole_number("--round", round, 1, 10**12)
        for task, trial in warm_start.usable(scenario) if warm_start else ():
            tally = tallies.setdefault((task, trial.coalition), Tally())
            tally.add(False, count=trial.failures)
            tally.add(True, trial.amount / max(trial.successes, 1), trial.successes)
        moment = _Moment()
        for each in attempts_in(_records_up_to(stored, last, moment), last):
            each.add_to(tallies.setdefault((each.task, scenario.counts(each.members)), Tally()))
        unwell = [
            each for each in members_so_far(stored.read_all().ledger) if each["status"] != "ok"
        ]
        moment.faulty = [each for each in unwell if round is None or each["since"] <= moment.round]
    if not (played := moment.round):
        raise InputError(f"the run in '{folder}' has played no round. Name one that has.")
    if round is not None and played < round:
        raise InputError(f"--round: the run has played {played:,} rounds. Give 1 to {played:,}.")
    return scenario, moment, {cell: n for cell, n in tallies.items() if n.failures or n.successes}


def _records_up_to(stored: StoredRun, last: int, moment: _Moment) -> Iterator[Record]:
    for record in stored.records():
        if moment.round == last:
            return
        if type(record) is Played:
            moment.present, moment.members = record.present, stored.ledger.team.members
            for rounds, assignment, _ in record.pieces:
                if moment.round < last:
                    moment.round, moment.assignment = min(moment.round + rounds, last), assignment
            yield record


def _estimate(scenario: Scenario, task: int, counts: Counts, tally: Tally) -> Fields:
    """One more failure is assumed, so that a lucky trial is no sure thing. Wilson's interval."""
    failures, successes, z = tally.failures, tally.successes, DEVIATIONS
    trials = failures + successes
    middle = (successes + z * z / 2) / (trials + z * z)
    reach = z * sqrt(successes * failures / trials + z * z / 4) / (trials + z * z)
    has_amounts = scenario.tasks[task].value is None and tally.amounts
    return {
        "agents": sum(counts),
        "kinds": _by_kind(scenario, counts),
        "trials": trials,
        "successes": successes,
        "chance": successes / (trials + 1),
        "low": max(middle - reach, 0.0),
        "high": min(middle + reach, 1.0),
        "mean_amount": tally.paid / sum(tally.repeats) if has_amounts else None,
    }


def _worth(scenario: Scenario, task: int, counts: Counts, entry: Fields, chance: str) -> float:
    payment = scenario.tasks[task].value or entry["mean_amount"] or 0.0
    return float(entry[chance] * payment - sum(map(mul, scenario.kind_costs, counts)))


def _needs(scenario: Scenario, estimates: Mapping[Counts, Fields]) -> Fields:
    """The smallest coalitions that have succeeded, and whether the trials rule out smaller ones."""
    if not scenario.kinds:
        return {"needs": None, "needs_settled": None}
    known = {counts: entry for counts, entry in estimates.items() if entry["kinds"]}
    won = [counts for counts, entry in known.items() if entry["successes"]]
    least = [a for a in won if not any(b != a and _fits(b, a) for b in won)]
    chance = max((entry["low"] for entry in known.values()), default=0.0)

    def too_small(counts: Counts) -> bool:
        larger = (each for other, each in known.items() if _fits(counts, other))
        failures = sum(entry["trials"] for entry in larger if not entry["successes"])
        return not any(counts) or (1 - chance) ** failures < LUCK

    smaller = [(*c[:k], n - 1, *c[k + 1 :]) for c in least for k, n in enumerate(c) if n]
    return {
        "needs": [_by_kind(scenario, counts) for counts in least],
        "needs_settled": bool(least) and all(map(too_small, smaller)),
    }


def _fits(counts: Counts, room: Counts) -> bool:
    return len(counts) == len(room) and all(map(le, counts, room))


def _by_kind(scenario: Scenario, counts: Counts) -> dict[str, int] | None:
    """None also for a warm start's trial of which only the size is known."""
    kinds = scenario.kinds or {}
    return dict(zip(kinds, counts, strict=True)) if len(kinds) == len(counts) else None


def _earnings(worths: Worths, plan: MixedPlan) -> float:
    return float(sum(worths[task, *counts] for task, counts in plan))


def _difference(earns: float, rival: float) -> float:
    return float(earns - rival) if abs(earns - rival) > 1e-12 * abs(earns) else 0.0


def _described(scenario: Scenario, plan: MixedPlan, earns: float) -> Fields:
    coalitions = [
        {"task": scenario.tasks[k].name, "agents": sum(counts), "kinds": _by_kind(scenario, counts)}
        for k, counts in plan
    ]
    return {"coalitions": coalitions, "earns": earns}
