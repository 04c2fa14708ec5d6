"""Kinds of agent, and the tables that give a number for each kind."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar

from tac_agents.common import limits
from tac_agents.common.errors import InputError, suggest
from tac_agents.common.kind_names import KIND_NAME, KIND_NAME_RULE
from tac_world.problem.checks import brief, whole_number

Counts = tuple[int, ...]
"""A number of agents for each kind, in the scenario's order. A team with no kinds has one."""

TRIAL_COLUMNS = ("task", "agents", "success", "amount", "count")
"""A trials file has these columns beside those of the kinds, so no kind may be named like one."""
_Number = TypeVar("_Number", int, float)


class ByKind(dict[str, _Number]):
    """A checked table. It can be hashed, as the rest of a scenario can, and its order matters."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.items()))

    def __eq__(self, other: object) -> bool:
        if isinstance(other, ByKind):
            return list(self.items()) == list(other.items())
        return super().__eq__(other)

    def __ne__(self, other: object) -> bool:
        return not self == other


def checked_kinds(given: Any) -> ByKind[int]:
    _require_table("kinds", given, "{ drone = 3, rover = 2 }")
    if not 1 <= len(given) <= limits.MAX_KINDS:
        raise InputError(f"kinds: there are {len(given):,}. Give from 1 to {limits.MAX_KINDS}.")
    kinds, taken = ByKind[int](), set[str]()
    for name, count in given.items():
        if not isinstance(name, str) or not KIND_NAME.fullmatch(name):
            raise InputError(f"kinds: {brief(name)} cannot name a kind. {KIND_NAME_RULE}")
        if name.casefold() in TRIAL_COLUMNS:
            raise InputError(f"kinds: '{name}' is a column of trials files. Choose another name.")
        if name.casefold() in taken:
            raise InputError(f"kinds: '{name}' is given twice, in different spellings. Keep one.")
        taken.add(name.casefold())
        kinds[str(name)] = whole_number(f"kinds, {name}", count, 1, limits.MAX_AGENTS)
    if (agents := sum(kinds.values())) > limits.MAX_AGENTS:
        raise InputError(
            f"kinds: they add up to {agents} agents. Give at most {limits.MAX_AGENTS}."
        )
    return kinds


def check_planning_size(sizes: Counts, tasks: int) -> None:
    """A plan weighs every coalition for every task, and kinds multiply the coalitions."""
    if len(sizes) == 1:
        return
    coalitions = math.prod(size + 1 for size in sizes)
    if coalitions > limits.MAX_COALITIONS:
        product = " × ".join(str(size + 1) for size in sizes)
        raise InputError(
            f"kinds: they can form {product} = {coalitions:,} different coalitions, and the limit "
            f"is {limits.MAX_COALITIONS:,}. Merge kinds that are alike, or use fewer agents."
        )
    if tasks * coalitions > limits.MAX_TASK_COALITIONS:
        raise InputError(
            f"tasks: there are {tasks:,}. A team that can form {coalitions:,} different coalitions "
            f"may have {limits.MAX_TASK_COALITIONS // coalitions:,}. Use fewer tasks or kinds."
        )


def by_kind(
    field: str, given: Any, kinds: Collection[str] | None, read: Callable[[str, Any], _Number]
) -> ByKind[_Number]:
    """A table of some of the kinds, in the scenario's order. `read` checks each number."""
    if not kinds:
        raise InputError(
            f"{field}: the scenario has no kinds. Add a line such as "
            "kinds = { drone = 3, rover = 2 } above the tasks."
        )
    _require_table(field, given, f"{{ {next(iter(kinds))} = 2 }}")
    for name in given:
        if name not in kinds:
            advice = suggest(str(name)[:40], kinds)
            raise InputError(f"{field}: no kind is named {brief(name)}. {advice}")
    return ByKind({name: read(f"{field}, {name}", given[name]) for name in kinds if name in given})


def _require_table(field: str, given: Any, example: str) -> None:
    if not isinstance(given, Mapping):
        raise InputError(f"{field}: {brief(given)} is not a table. Write one, such as {example}.")
