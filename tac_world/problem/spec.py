"""A run's specification: everything that decides its result, checked once and for all."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, cast, get_args

import msgspec
from msgspec import Struct

from tac_agents.common.arguments import as_flag, as_text, plain
from tac_agents.common.errors import InputError, suggest
from tac_agents.common.limits import DEADLINE_SECONDS, MAX_LAG_ROUNDS, MAX_SEED
from tac_agents.common.plugins import name_of
from tac_agents.common.portable import derive
from tac_agents.planning.assignment import Plan
from tac_agents.planning.graph import Edges
from tac_agents.policies import registry
from tac_agents.policies.base import Policy, Problem
from tac_agents.wire.messages.briefing import Briefing
from tac_agents.wire.messages.session import Topology
from tac_world.problem.environment import EnvironmentSource, environment_name
from tac_world.problem.options.agent_policies import AgentPolicies, read_agent_policies
from tac_world.problem.options.graph import GraphSource, TeamGraph, read_graph
from tac_world.problem.options.link import Link, read_link
from tac_world.problem.options.warm_start import WarmStart
from tac_world.problem.scenario import Scenario, real_number, whole_number
from tac_world.problem.scenario_file import load_scenario
from tac_world.problem.truth import Truth, require_truth

_FIRST_OPTIONS = 10  # Those of `RunOptions` that every stored study names.

Outcomes = Literal["all", "any"]
"""Which members of a coalition must say that their job succeeded."""
ScenarioSource = Scenario | str | os.PathLike[str]


class RunOptions(Struct, frozen=True):
    """The journal's header holds these by name, so a new field needs a default."""

    policy: str
    settings: dict[str, Any]  # All of them, defaults included.
    causes: tuple[str, ...]
    seed: int
    lockstep: bool = False
    pace: float = 0.0
    loss: float = 0.0
    topology: Topology = "mesh"
    deadline: float = DEADLINE_SECONDS
    environment: str | None = None
    warm_start: WarmStart | None = None
    link: Link | None = None
    graph: TeamGraph | None = None
    lag: int = 0
    agent_policy: tuple[tuple[int, str], ...] = ()
    think_limit: float | None = None  # None: `THINKING_DEADLINES` times the deadline.
    outcomes: Outcomes | None = None
    job_timeout: float | None = None

    @property
    def edges(self) -> Edges:
        return self.graph.edges if self.graph else ()

    @property
    def code_names(self) -> list[str]:
        """The user's own classes that the run names."""
        names = [self.policy, self.environment or "", *dict(self.agent_policy).values()]
        return [name for name in dict.fromkeys(names) if ":" in name]


class RunSpec(Struct, frozen=True):
    scenario: Scenario
    options: RunOptions

    @property
    def coordinated(self) -> bool:
        return self.options.policy in registry.COORDINATED

    @property
    def gossips(self) -> bool:
        return self.options.causes == registry.LETTERS

    @property
    def revision(self) -> int:
        """The least of the wire protocol with which an agent plays this run rightly."""
        options = self.options
        later = options.warm_start or options.edges or options.lag or options.agent_policy
        moving_optimum = options.policy == registry.ORACLE and self.scenario.changes
        return int(bool(later or options.outcomes or moving_optimum))

    def truth(self) -> Truth | None:
        """None where a user's own world decides outcomes, or the agents' work does."""
        options = self.options
        return (
            None if options.environment or options.outcomes else Truth(self.scenario, options.seed)
        )

    def briefing(self) -> Briefing:
        """The part that agents may know."""
        scenario, options = self.scenario, self.options
        problem = Problem(
            scenario.agents,
            scenario.rounds,
            tuple(task.value for task in scenario.tasks),
            scenario.p_min,
            derive(options.seed, "team"),
            options.edges,
            options.lag,
        )
        optima = self._optima() if options.policy == registry.ORACLE else [(1, ())]
        earlier = options.warm_start.counts(scenario) if options.warm_start else {}
        return Briefing(
            problem,
            options.policy,
            options.settings,
            lookahead=not options.lockstep,
            loss=options.loss,
            deadline_seconds=options.deadline,
            optima=optima[0][1],
            later_optima=tuple(optima[1:]),
            trials=tuple(n for cell, counts in earlier.items() for n in (*cell, *counts)),
            agent_policies=options.agent_policy,
        )

    def _optima(self) -> list[tuple[int, tuple[Plan, ...]]]:
        """The best plan for each size of team, from each round in which one of them changes."""
        found: list[tuple[int, tuple[Plan, ...]]] = []
        for stage, _ in Truth(self.scenario, 0).stages(1, self.scenario.rounds):
            plans = tuple(map(stage.optimum, range(self.scenario.agents + 1)))
            if not found or plans != found[-1][1]:
                found.append((stage.first, plans))
        return found


def scenario_fields(scenario: Scenario) -> dict[str, Any]:
    """As builtins. Stored studies are known by these, so later fields stand only where used."""
    fields: dict[str, Any] = msgspec.to_builtins(scenario)
    for task in fields["tasks"]:
        if task["chances"] is None:
            del task["chances"]
    if not scenario.changes:
        del fields["changes"]
    return fields


def spec_fields(spec: RunSpec) -> dict[str, Any]:
    """Likewise."""
    options = msgspec.to_builtins(spec.options)
    later = msgspec.structs.fields(RunOptions)[_FIRST_OPTIONS:]
    for field in later:
        if getattr(spec.options, field.name) == field.default:
            del options[field.name]
    return {"scenario": scenario_fields(spec.scenario), "options": options}


def make_spec(
    scenario: ScenarioSource = "paper",
    *,
    policy: str | type[Policy] = "dtac",
    seed: int = 0,
    rounds: int | None = None,
    agents: int | None = None,
    settings: Mapping[str, Any] | None = None,
    lockstep: bool = False,
    pace: float = 0.0,
    loss: float = 0.0,
    topology: str = "mesh",
    deadline: float = DEADLINE_SECONDS,
    environment: EnvironmentSource | None = None,
    warm_start: WarmStart | None = None,
    link: object = None,
    graph: GraphSource | None = None,
    lag: int = 0,
    agent_policy: AgentPolicies | None = None,
    think_limit: float | None = None,
    outcomes: str | None = None,
    job_timeout: float | None = None,
) -> RunSpec:
    """Check a user's choices. Raises `InputError` before anything is started or written."""
    loaded = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    if rounds is not None or agents is not None:
        loaded = replace(
            loaded,
            rounds=loaded.rounds if rounds is None else rounds,
            agents=loaded.agents if agents is None else agents,
        )
    policy, kind = resolve_policy(policy)
    if not isinstance(settings, Mapping | None):
        raise InputError("settings: give a mapping, such as {'heartbeat': 100}.")
    outcomes = _read_outcomes(outcomes, environment, job_timeout)
    if environment is None:
        if outcomes is None or policy == registry.ORACLE:
            require_truth(loaded)
    elif policy == registry.ORACLE:
        raise InputError("policy: the oracle needs the truth, which your own world does not tell.")
    else:
        environment = environment_name(plain(environment))
    if (topology := as_text("topology", topology)) not in get_args(Topology):
        known = get_args(Topology)
        raise InputError(f"topology: '{topology}' is unknown. {suggest(topology, known)}")
    if warm_start is not None:
        _check_warm_start(warm_start, loaded, policy, kind)
    pace = real_number("pace", pace, 0, 3_600)
    options = RunOptions(
        policy=policy,
        settings=msgspec.to_builtins(registry.read_settings(policy, kind, _by_name(settings))),
        causes=registry.sync_causes(kind),
        seed=whole_number("seed", seed, 0, MAX_SEED),
        # Workers with a pace are handed whole stretches, and keep the beat themselves.
        lockstep=bool(as_flag("lockstep", lockstep) or environment or bool(pace) != bool(outcomes)),
        pace=pace,
        loss=real_number("loss", loss, 0, 1),
        topology=cast(Topology, topology),
        deadline=real_number("deadline", deadline, 0.5, 86_400),
        environment=environment,
        warm_start=warm_start,
        link=None if link is None else read_link(plain(link)),
        graph=read_graph(graph, loaded.agents),
        lag=whole_number("lag", lag, 0, MAX_LAG_ROUNDS),
        agent_policy=_agent_policies(agent_policy, loaded.agents, policy, kind),
        think_limit=_seconds("think_limit", think_limit, 0.5),
        outcomes=outcomes,
        job_timeout=_seconds("job_timeout", job_timeout, 0.001),
    )
    return RunSpec(loaded, options)


def resolve_policy(
    given: str | type[Policy], also: tuple[str, ...] = ()
) -> tuple[str, registry.PolicyType]:
    """A policy's name in a run's results, and the class that is to be played."""
    if isinstance(name := plain(given), str):
        return name, registry.find_policy(name, also)
    if not (isinstance(given, type) and issubclass(given, Policy)):
        fix = (
            "Give its class" if isinstance(given, Policy) else "Give one, or a name such as 'dtac'"
        )
        raise InputError(f"policy: {given!r:.80} is not a subclass of Policy. {fix}.")
    if given.__module__.startswith("tac_agents."):
        for name in registry.BUILT_IN:
            if registry.find_policy(name) is given:
                return name, given
    return name_of(given), given


def _read_outcomes(given: str | None, environment: object, job_timeout: object) -> Outcomes | None:
    if given is None:
        if job_timeout is not None:
            raise InputError("--job-timeout: this run has no jobs. Give --worker, or --outcomes.")
        return None
    if (rule := as_text("outcomes", given).strip().lower()) not in get_args(Outcomes):
        raise InputError(f"outcomes: '{given}' is unknown. {suggest(rule, get_args(Outcomes))}")
    if environment is not None:
        raise InputError(
            "--environment: either your own world decides what succeeds, or your workers do. "
            "Leave one out."
        )
    return cast(Outcomes, rule)


def _seconds(name: str, given: float | None, least: float) -> float | None:
    return None if given is None else real_number(name, given, least, 10**7)


def _agent_policies(
    given: AgentPolicies | None, agents: int, team_name: str, team: registry.PolicyType
) -> tuple[tuple[int, str], ...]:
    names = []
    for agent, policy in read_agent_policies(given).items():
        if agent >= agents:
            raise InputError(
                f"--agent-policy: the team has no agent {agent}. Give 0 to {agents - 1}."
            )
        if policy not in registry.LIES:
            policy, kind = resolve_policy(policy, registry.LIES)
            registry.replaces_team_policy(policy, kind, team_name, team)
        names.append((agent, policy))
    return tuple(names)


def _check_warm_start(
    warm_start: WarmStart, scenario: Scenario, name: str, kind: registry.PolicyType
) -> None:
    if kind.warm_start is Policy.warm_start:
        raise InputError(
            f"--warm-start: {name} cannot use earlier trials. Choose ctac, dtac, dtac-plus or "
            "dtac-adaptive, or give your policy a warm_start method."
        )
    if not warm_start.matches(scenario):
        theirs = ", ".join(f"'{name}'" for name in list(warm_start.tasks)[:5]) or "no trials"
        raise InputError(
            f"--warm-start: '{warm_start.source}' has {theirs}, and no task of this scenario, such "
            f"as '{scenario.tasks[0].name}'. Tasks are matched by name: rename them, or start cold."
        )


def _by_name(settings: Mapping[str, Any] | None) -> dict[str, Any]:
    return {
        as_text("settings, a key", key): plain(value) for key, value in (settings or {}).items()
    }
