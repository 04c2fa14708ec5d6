"""A scenario: the team, the tasks and their hidden truth."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate, pairwise
from typing import Literal

from tac_agents.common import limits
from tac_agents.common.arguments import public
from tac_agents.common.errors import InputError, suggest
from tac_world.problem.checks import brief, listed, real_number, whole_number
from tac_world.problem.kinds import Counts, by_kind, check_planning_size, checked_kinds
from tac_world.problem.task import (
    Change,
    Task,
    coalition_chance,
    describe_task,
    hidden_fields,
    missing_field,
)

__all__ = ["Broken", "Change", "Scenario", "Task", "describe_task", "real_number", "whole_number"]

Effect = Literal["spoils", "useless"]
EFFECTS: tuple[Effect, ...] = ("spoils", "useless")


@public
@dataclass(frozen=True, kw_only=True)
class Broken:
    """An agent is broken from `round` on. It works again from round `until`, if that is given.

    It `spoils` every coalition that it is in, or is `useless` and adds nothing to it.
    """

    agent: int
    effect: Effect
    round: int = 1
    until: int | None = None


class _LeftOut(int):
    """The default of `agents`, which `kinds` then decides."""


@public
@dataclass(frozen=True, kw_only=True)
class Scenario:
    """Checked when it is made: a bad field raises `InputError`."""

    agents: int = _LeftOut()
    tasks: Sequence[Task]
    rounds: int = 10_000
    p_min: float = 0.01
    changes: Sequence[Change] = ()
    kinds: Mapping[str, int] | None = None
    """The number of agents of each kind. They have their IDs in this order."""
    costs: Mapping[str, float] | None = None
    """What an agent of each kind costs for each round on a task."""
    cost: float = 0.0
    """The same, where every agent costs alike."""
    broken: Sequence[Broken] = ()

    def __post_init__(self) -> None:
        self._check_team()
        self._put("rounds", whole_number("rounds", self.rounds, 1, limits.MAX_ROUNDS))
        self._put("p_min", real_number("p_min", self.p_min, 0, 1))
        if self.p_min == 0:
            raise InputError("p_min: must be above 0, or no number of failures proves anything.")
        tasks = listed("tasks", self.tasks, 1, limits.MAX_TASKS)
        check_planning_size(self.kind_sizes, len(tasks))
        self._put("tasks", tuple(self._checked(n, task) for n, task in enumerate(tasks, 1)))
        self._put("changes", self._checked_changes())
        self._put("broken", _checked_broken(self.broken, self.agents))

    @property
    def kind_sizes(self) -> Counts:
        """The number of agents of each kind. A team with no kinds counts as one kind."""
        return tuple(self.kinds.values()) if self.kinds else (self.agents,)

    @property
    def kind_costs(self) -> tuple[float, ...]:
        return tuple((self.costs or {}).get(kind, self.cost) for kind in self.kinds or [""])

    @property
    def agent_kinds(self) -> tuple[str, ...]:
        """Each agent's kind, by ID. Empty if the team has no kinds."""
        return tuple(kind for kind, size in (self.kinds or {}).items() for _ in range(size))

    @property
    def unknown_values(self) -> tuple[int, ...]:
        """The indices of the tasks that pay amounts."""
        return tuple(index for index, task in enumerate(self.tasks) if task.value is None)

    @property
    def features(self) -> tuple[str, ...]:
        """Which of `kinds`, `costs` and `amounts` the scenario uses."""
        uses = {"kinds": self.kinds, "costs": any(self.kind_costs), "amounts": self.unknown_values}
        return tuple(feature for feature, used in uses.items() if used)

    def counts(self, agents: Iterable[int]) -> Counts:
        """How many of these agents are of each kind."""
        ends = list(accumulate(self.kind_sizes))
        counts = [0] * len(ends)
        for agent in agents:
            counts[bisect_right(ends, agent)] += 1
        return tuple(counts)

    def agents_of(self, kind: str) -> list[int]:
        return [agent for agent, own in enumerate(self.agent_kinds) if own == kind]

    def kind_misfit(self, kind: str, agent: int | None) -> str | None:
        """Why an agent that asks for this kind of place, and perhaps this ID, cannot have it."""
        if not kind or agent in self.agents_of(kind):
            return None
        if not self.kinds:
            return "--kind: its scenario has no kinds. Leave that out."
        if kind not in self.kinds:
            return f"--kind: its scenario has no kind {brief(kind)}. {suggest(kind, self.kinds)}"
        if agent is None:
            return None
        first, last = min(self.agents_of(kind)), max(self.agents_of(kind))
        return f"--kind: the kind '{kind}' has the IDs {first} to {last}, and not {agent}."

    def _put(self, field: str, value: object) -> None:
        object.__setattr__(self, field, value)

    def _check_team(self) -> None:
        if self.kinds is not None:
            self._put("kinds", checked_kinds(self.kinds))
        if isinstance(self.agents, _LeftOut):
            if self.kinds is None:
                raise InputError("'agents' is missing. Add it, or kinds.")
            self._put("agents", sum(self.kind_sizes))
        self._put("agents", whole_number("agents", self.agents, 1, limits.MAX_AGENTS))
        if self.agents != sum(self.kind_sizes):
            raise InputError(
                f"agents: it is {self.agents}, but the kinds add up to {sum(self.kind_sizes)}. "
                "Leave it out, and set the team's size in kinds."
            )
        read_cost = partial(real_number, least=0, most=limits.MAX_VALUE)
        if isinstance(self.cost, Mapping):
            raise InputError("cost: it is one number. For a table by kind, write costs.")
        self._put("cost", read_cost("cost", self.cost))
        if isinstance(self.costs, int | float):
            raise InputError("costs: it is a table by kind. For one number, write cost.")
        if self.costs is not None:
            self._put("costs", by_kind("costs", self.costs, self.kinds, read_cost))
            if self.cost:
                raise InputError("cost: the scenario also has costs by kind. Keep one of the two.")

    def _checked(self, number: int, task: Task) -> Task:
        if not isinstance(task, Task):
            raise InputError(f"task {number}: must be a Task, not {type(task).__name__}.")
        if not isinstance(task.name, str) or len(task.name) > limits.MAX_NAME_LENGTH:
            raise InputError(
                f"task {number}, name: must be text in quotes, of at most "
                f"{limits.MAX_NAME_LENGTH} characters."
            )
        where, value = describe_task(number, task.name), task.value
        if value is not None:
            value = real_number(f"{where}, value", value, limits.MIN_VALUE, limits.MAX_VALUE)
        fields = hidden_fields(where, task, self.kinds, value is not None)
        task = replace(task, name=str(task.name) or f"task {number}", value=value, **fields)
        is_step = task.threshold is not None or task.needs
        if is_step and task.probability is not None and task.probability < self.p_min:
            certain = replace(task, probability=1.0)
            if coalition_chance(certain, self.kinds or (), self.kind_sizes):
                raise InputError(
                    f"{where}, probability: {task.probability} is below p_min ({self.p_min}), and "
                    f"{self.agents} agents can do this task. Raise it, or lower p_min."
                )
        return task

    def _checked_changes(self) -> tuple[Change, ...]:
        """In the order of their rounds."""
        names = Counter(task.name for task in self.tasks)
        tasks = {task.name: task for task in self.tasks}
        given = enumerate(listed("changes", self.changes, 0, limits.MAX_CHANGES), 1)
        changes = {n: self._checked_change(n, change, names, tasks) for n, change in given}
        seen: dict[tuple[int, str], int] = {}
        ordered = sorted(changes.items(), key=lambda item: item[1].round)
        for number, change in ordered:
            if (other := seen.setdefault((change.round, change.task), number)) != number:
                raise InputError(
                    f"change {number}: change {other} has the same task and round. Merge the two."
                )
            before = tasks[change.task]
            after = tasks[change.task] = change.applied_to(before)
            if missing_field(after) not in ("threshold", "probability"):
                continue
            if before.chances:
                raise InputError(
                    f"change {number}: by then '{change.task}' has chances, and no step to change. "
                    "Give both threshold and probability, or new chances."
                )
            if missing_field(before) is None:
                raise InputError(
                    f"change {number}: it leaves '{change.task}' with no needs and no threshold. "
                    "Give one of them."
                )
        return tuple(change for _, change in ordered)

    def _checked_change(
        self, number: int, change: Change, names: Mapping[str, int], tasks: Mapping[str, Task]
    ) -> Change:
        where = f"change {number}"
        if not isinstance(change, Change):
            raise InputError(f"{where}: must be a Change, not {type(change).__name__}.")
        if not isinstance(change.task, str):
            example = next(iter(names))
            raise InputError(f'{where}, task: give its name in quotes, such as "{example}".')
        if change.task not in names:
            advice = suggest(change.task, names)
            raise InputError(f"{where}, task: none is named {brief(change.task)}. {advice}")
        if names[change.task] > 1:
            raise InputError(
                f"{where}, task: several are named '{change.task}'. Rename all but one."
            )
        fields = hidden_fields(where, change, self.kinds, tasks[change.task].value is not None)
        if not fields:
            raise InputError(
                f"{where}: it changes nothing. Add threshold, probability or chances, or one of "
                "needs, strength, payoff and spread."
            )
        round = whole_number(f"{where}, round", change.round, 1, limits.MAX_ROUNDS)
        return Change(round=round, task=str(change.task), **fields)


def _checked_broken(given: Sequence[Broken], agents: int) -> tuple[Broken, ...]:
    checked = []
    for number, each in enumerate(listed("broken", given, 0, limits.MAX_BROKEN), 1):
        where = f"broken {number}"
        if not isinstance(each, Broken):
            raise InputError(f"{where}: must be a Broken, not {type(each).__name__}.")
        if not isinstance(each.effect, str) or each.effect not in EFFECTS:
            advice = suggest(str(each.effect)[:40], EFFECTS)
            raise InputError(f"{where}, effect: {brief(each.effect)} is unknown. {advice}")
        agent = whole_number(f"{where}, agent", each.agent, 0, agents - 1)
        round, until = whole_number(f"{where}, round", each.round, 1, limits.MAX_ROUNDS), each.until
        if until is not None:
            until = whole_number(f"{where}, until", until, round + 1, limits.MAX_ROUNDS + 1)
        effect = EFFECTS[EFFECTS.index(each.effect)]
        checked.append(Broken(agent=agent, effect=effect, round=round, until=until))
    for first, second in pairwise(sorted(checked, key=lambda each: (each.agent, each.round))):
        if first.agent == second.agent and (first.until is None or first.until > second.round):
            raise InputError(
                f"broken: agent {first.agent} is listed twice for round {second.round:,}. End the "
                "earlier entry with until."
            )
    return tuple(checked)
