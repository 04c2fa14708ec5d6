"""The summary's fields for kinds, costs, amounts and broken agents."""

from collections.abc import Collection
from typing import Any

import msgspec

from tac_agents.policies import registry
from tac_agents.wire.messages.jobs import pack_bits
from tac_world.results.accounting.ledger import Ledger

USES_EVERY_FEATURE = ("dtac-adaptive", registry.ORACLE)
"""The other built-in policies treat agents as alike, ignore costs and count an amount as 1."""


def team_fields(ledger: Ledger) -> dict[str, Any]:
    scenario, policy = ledger.spec.scenario, ledger.spec.options.policy
    is_baseline = policy in registry.BUILT_IN and policy not in USES_EVERY_FEATURE
    costs = dict(zip(scenario.kinds or ["agent"], scenario.kind_costs, strict=True))
    return {
        "kinds": dict(scenario.kinds) if scenario.kinds else None,
        "work_costs": costs if any(costs.values()) else None,
        "work_cost": float(ledger.score.work_cost()),
        "policy_ignores": list(scenario.features) if is_baseline else [],
        "broken": list(msgspec.to_builtins(scenario.broken)) if ledger.truth else [],
    }


def task_fields(ledger: Ledger) -> list[dict[str, Any]]:
    """For each task. The truth is that of the last round played."""
    scenario, score, stage = ledger.spec.scenario, ledger.score, ledger.score.stage
    final = {task: scenario.counts(members) for task, members in score.allocation.members}
    optimal = dict(stage.plan()) if stage else {}
    nobody, paid = scenario.counts(()), score.payments()

    def by_kind(counts: tuple[int, ...]) -> dict[str, int] | None:
        return dict(zip(scenario.kinds, counts, strict=True)) if scenario.kinds else None

    return [
        {
            "needs": dict(task.needs) if stage and task.needs else None,
            "strength": dict(task.strength) if stage and task.strength else None,
            "chances_by_size": stage.chances_by_size(index)
            if stage and (task.needs or task.strength)
            else None,
            "payoff": _listed(task.payoff) if stage else None,
            "spread": task.spread if stage else None,
            "paid": float(paid[index]),
            "final_kinds": by_kind(final.get(index, nobody)),
            "optimal_kinds": by_kind(optimal.get(index, nobody)) if stage else None,
        }
        for index, task in enumerate(stage.tasks if stage else scenario.tasks)
    ]


def untried_tasks(ledger: Ledger, warmed: Collection[int]) -> bytes:
    """Bit i is set if task i has no trial, in this run or among the `warmed` tasks."""
    tried = {task for task, _ in ledger.score.trials()}.union(warmed)
    return pack_bits(sum(1 << k for k in range(len(ledger.spec.scenario.tasks)) if k not in tried))


def _listed(payoff: object) -> object:
    return list(payoff) if isinstance(payoff, tuple) else payoff
