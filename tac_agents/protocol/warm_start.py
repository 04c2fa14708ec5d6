"""Gives a policy the warm start in its briefing."""

from tac_agents.common.errors import InputError
from tac_agents.policies.base import Policy, Problem
from tac_agents.policies.central import CentralPolicy
from tac_agents.policies.history import PastTrial, undated
from tac_agents.wire.messages.briefing import Briefing

_MISFIT = "--warm-start: the world gave trials that do not fit this run."


def warm_up(policy: Policy | CentralPolicy, briefing: Briefing) -> None:
    """A policy that has neither `recall` nor `warm_start` of its own starts cold."""
    recalls = isinstance(policy, Policy) and type(policy).recall is not Policy.recall
    if not recalls and type(policy).warm_start is Policy.warm_start:
        return
    history = {task: list(trials) for task, trials in briefing.history}
    if not history:
        if len(flat := briefing.trials) % 4:
            raise InputError(_MISFIT)
        for task, size, failures, successes in zip(*(flat[n::4] for n in range(4)), strict=True):
            history.setdefault(task, []).append(PastTrial((size,), failures, successes))
    problem = briefing.problem
    for task, trials in history.items():
        if task >= len(problem.values) or not all(_fits(trial, problem) for trial in trials):
            raise InputError(_MISFIT)
    if history and isinstance(policy, Policy):
        policy.recall(history)
    elif history:
        policy.warm_start(undated(history))


def _fits(trial: PastTrial, problem: Problem) -> bool:
    counts = trial.coalition
    team = [size for _, size in problem.kinds] if len(counts) > 1 else [problem.agents]
    return len(counts) == len(team) and any(counts) and all(map(int.__le__, counts, team))
