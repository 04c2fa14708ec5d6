"""The team's plans from one sync on: a batch of experiments, then the standing plan.

A schedule is a function of the fused counts, the problem, the team's size and the sync's round.
So every agent makes the same one, a restarted agent too, and the team explores without talking.
"""

from dataclasses import dataclass
from functools import lru_cache

from tac_agents.planning.assignment import Plan
from tac_agents.policies.base import Problem
from tac_agents.policies.batches.allocation import allocate
from tac_agents.policies.batches.scheduled_policy import Reserved
from tac_agents.policies.dtac_plus.information_value import StepInformationValue
from tac_agents.policies.dtac_plus.posterior import Counts, posterior_of
from tac_agents.policies.dtac_plus.settings import DtacPlusSettings

# A step costs a knapsack, so the later steps of a long batch must take ever more rounds.
FINE_STEPS = 16
STEPS_PER_DOUBLING = 8


@dataclass(frozen=True)
class Schedule:
    starts: tuple[int, ...]
    """The first round of each plan."""
    plans: tuple[Plan, ...]
    """The last is the standing plan: the best of proven coalitions. It holds until a sync."""
    checkpoint: int
    """The round in which results are reported. With lag, the batch goes on until they arrive."""
    has_batch: bool


@lru_cache(maxsize=2)  # Agents in one process share the work.
def make_schedule(
    problem: Problem,
    settings: DtacPlusSettings,
    counts: tuple[Counts, ...],
    team_size: int,
    round: int,
    head_start: int = 0,
    reserved: Reserved = (),
) -> Schedule:
    """`head_start` is the number of rounds that a warm start's trials stand for."""
    posteriors = [posterior_of(each, problem.agents, problem.p_min) for each in counts]
    information = StepInformationValue(posteriors, problem, team_size, settings)
    proven, standing = information.proven, allocate(information.proven)
    end = round + max(settings.first_batch, int(settings.growth * round), problem.lag + 1)
    remaining = max(problem.rounds - round, 0)
    # Long shots wait: what the team learns for free in the meantime makes many of them needless.
    horizon = min(remaining, settings.ramp * (head_start + end))
    worths = information.worths(horizon)
    for task, size, rounds in reserved:
        if size <= (posteriors[task].proven or size):
            information.spend(task, size, rounds, horizon, worths)

    starts = [round]
    plans: list[Plan] = []
    while starts[-1] < end:
        plan = allocate(worths)
        experiments = [cell for cell in plan if worths[cell] != proven[cell]]
        if not experiments:
            break
        shortest = 1 << max(len(plans) - FINE_STEPS, 0) // STEPS_PER_DOUBLING
        patience = min(information.patience(*cell) for cell in experiments)
        rounds = min(max(patience, shortest), end - starts[-1])
        # The first agents lead the first coalitions, so news gathers in few speakers.
        order = sorted((cell in standing, proven[cell] - worths[cell], cell) for cell in plan)
        plans.append(tuple(cell for _, _, cell in order))
        starts.append(starts[-1] + rounds)
        for task, size in experiments:
            information.spend(task, size, rounds, horizon, worths)

    # Samples of the standing plan cost nothing, so a batch need not wait for them.
    while plans and tuple(sorted(plans[-1])) == standing:
        del plans[-1], starts[-1]
    if starts[-1] < end and _is_contested(standing, information, remaining):
        plans.append(information.greedy)
        starts.append(end)
    checkpoint = min(starts[-1], end - problem.lag)
    if reserved:
        checkpoint = max(checkpoint, round + 1)
    return Schedule(tuple(starts), (*plans, standing), checkpoint, bool(plans or reserved))


def _is_contested(standing: Plan, information: StepInformationValue, horizon: int) -> bool:
    """Whether an experiment that the batch leaves out would pay over the whole horizon."""
    worths = information.worths(horizon)
    for cell in standing:
        worths[cell] = information.proven[cell]
    return allocate(worths) != standing
