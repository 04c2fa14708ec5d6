"""The forms by which stored runs and studies know their scenario.

Both must stay as they are for every scenario that an earlier release could express. So a field
that was added later appears only in the scenarios that use it.
"""

import json
from hashlib import sha256
from typing import Any

import msgspec

from tac_world.problem.scenario import Change, Scenario

_FIRST_FIELDS = ("agents", "tasks", "rounds", "p_min")
_FIRST_TASK_FIELDS = ("value", "threshold", "probability", "name")
_LATER_TASK_FIELDS = ("needs", "strength", "payoff", "spread")
_FIRST_CHANGE_FIELDS = ("round", "task", "threshold", "probability", "chances")


def scenario_fields(scenario: Scenario) -> dict[str, Any]:
    """The scenario as builtins. Stored studies are known by these."""
    fields: dict[str, Any] = msgspec.to_builtins(scenario)
    fields["tasks"] = [_used(task, _FIRST_TASK_FIELDS) for task in fields["tasks"]]
    if scenario.changes:
        fields["changes"] = tuple(map(change_fields, scenario.changes))
    fields["tasks"] = tuple(fields["tasks"])
    return {key: value for key, value in fields.items() if value or key in _FIRST_FIELDS}


def change_fields(change: Change) -> dict[str, Any]:
    return _used(msgspec.to_builtins(change), _FIRST_CHANGE_FIELDS)


def scenario_digest(scenario: Scenario) -> str:
    """Of the values, not of the file, which an editor or git may have saved anew."""
    tasks = [(task.value, task.threshold, task.probability) for task in scenario.tasks]
    values = [scenario.agents, scenario.rounds, scenario.p_min, tasks]
    curves = [task.chances for task in scenario.tasks]
    if any(curves) or scenario.changes:
        values += [curves, [list(change_fields(change).values()) for change in scenario.changes]]
    later = [getattr(task, key) for task in scenario.tasks for key in _LATER_TASK_FIELDS]
    later += [getattr(change, key) for change in scenario.changes for key in _LATER_TASK_FIELDS]
    if scenario.features or scenario.broken or any(later):
        values += [later, scenario.kinds, scenario.kind_costs, msgspec.to_builtins(scenario.broken)]
    return sha256(json.dumps(values).encode()).hexdigest()


def _used(fields: dict[str, Any], always: tuple[str, ...]) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value is not None or key in always}
