"""The team's plans from one sync on: a batch of experiments, then the best proven plan."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tac_agents.planning.assignment import Plan
from tac_agents.policies.base import Problem
from tac_agents.policies.dtac_plus.allocation import allocate, prices
from tac_agents.policies.dtac_plus.posterior import Counts, posterior_of
from tac_agents.policies.dtac_plus.prospect import Prospect
from tac_agents.policies.dtac_plus.settings import DtacPlusSettings

MAX_STEPS = 32


@dataclass(frozen=True)
class Schedule:
    starts: tuple[int, ...]
    plans: tuple[Plan, ...]
    doubts: dict[int, float]


@lru_cache(maxsize=2)
def make_schedule(
    problem: Problem,
    settings: DtacPlusSettings,
    counts: tuple[Counts, ...],
    team_size: int,
    round: int,
) -> Schedule:
    posteriors = [posterior_of(each, problem.agents, problem.p_min) for each in counts]
    means = np.zeros((len(counts), team_size + 1))
    for row, posterior, value in zip(means, posteriors, problem.values, strict=True):
        chances = posterior.chances[:team_size]
        row[1 : len(chances) + 1] = value * chances
    costs, best = prices(means)
    horizon = max(problem.rounds - round, 0)
    prospects = [
        Prospect(posterior, value, row, best, horizon, settings)
        for posterior, value, row in zip(posteriors, problem.values, costs, strict=True)
    ]
    proven = np.zeros_like(means)
    for row, prospect in zip(proven, prospects, strict=True):
        row[prospect.size] = prospect.mean
    standing = allocate(proven)
    worths = np.array([prospect.worths() for prospect in prospects])
    length = max(settings.first_batch, int(settings.growth * round))
    shortest = -(-length // MAX_STEPS)
    starts, plans, end, kept = [round], [], round + length, 0
    while starts[-1] < end:
        plan = allocate(worths)
        if plan == standing and all(worths[k, c] == proven[k, c] for k, c in plan):
            break
        open_ = [(k, c) for k, c in plan if worths[k, c] != proven[k, c]]
        rounds = min([prospects[k].patience(c) for k, c in open_], default=length)
        rounds = min(max(rounds, shortest), end - starts[-1])
        plans.append(tuple(sorted(plan, key=lambda e: (e in standing, proven[e] - worths[e]))))
        starts.append(starts[-1] + rounds)
        if plan != standing:
            kept = len(plans)
        for task, size in open_:
            prospects[task].spend(size, rounds)
            worths[task] = prospects[task].worths()
    doubts = {k: prospects[k].doubt / best for k, _ in standing}
    standing = tuple(sorted(standing, key=lambda e: -doubts[e[0]]))
    return Schedule(tuple(starts[: kept + 1]), (*plans[:kept], standing), doubts)
