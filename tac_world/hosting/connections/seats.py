"""Who has which place in a run. Pure: the hub sends the messages."""

import math
from dataclasses import dataclass
from typing import get_args

from tac_agents.common.lifetime import Timeouts
from tac_agents.common.limits import MAX_EVIDENCE_KEYS, MAX_INCARNATIONS
from tac_agents.policies.base import Policy
from tac_agents.policies.registry import BUILT_IN, find_policy
from tac_agents.protocol.build import build_policy
from tac_agents.wire.filters import MessageFilter, RunSize
from tac_agents.wire.messages.base import COORDINATOR, COUNTER
from tac_agents.wire.messages.session import (
    Contact,
    Join,
    RecentActions,
    Refusal,
    Role,
    Status,
    Welcome,
)
from tac_agents.wire.signing.seals import most_authors
from tac_agents.wire.topics import describe_node
from tac_world.problem.spec import RunSpec
from tac_world.results.accounting.ledger import Ledger

MAX_APPLICANTS = 1_024
RETURN_SECONDS = 4.0
"""How long a resumed world keeps its agents' IDs from processes that would take any."""
_IN_FLIGHT_SECONDS = 0.5
_SERIALS_PER_LIFE = 2**20


@dataclass(slots=True)
class Seat:
    node: int
    author: int
    serial: int
    route: bytes
    request: Join
    heard_at: float
    message_filter: MessageFilter
    is_new: bool  # The process has known no earlier world of this run.
    status: Status | None = None
    is_busy: bool = False
    busy_at: float = -math.inf  # When it was last known to be.

    @property
    def memory(self) -> RecentActions | None:
        """What the process did before, if it carries on as the same life."""
        previous = self.request.previous
        return previous.memory if previous and previous.author == self.author else None


def welcome_to(spec: RunSpec, run: str, relay_ports: tuple[int, int] | None) -> Welcome:
    """The part that all get alike. A user's policy is not built here, so its keys are unknown."""
    briefing, talks, keys = spec.briefing(), bool(spec.options.causes), 0
    if talks:
        kind = find_policy(briefing.policy) if briefing.policy in BUILT_IN else None
        keys = MAX_EVIDENCE_KEYS
        if kind is not None and issubclass(kind, Policy) and not briefing.agent_policies:
            keys = build_policy(0, briefing, kind).evidence_keys
    return Welcome(run, 0, 0, 0, briefing, talks, relay_ports, keys)


class Seating:
    def __init__(self, ledger: Ledger, run: str, size: RunSize, keyed: bool = False) -> None:
        """`keyed`: each member has its own key, and so its own share of the run's lives."""
        self._keyed = keyed
        self._ledger = ledger
        self._filters = {role: MessageFilter((role,), ("world",), size) for role in get_args(Role)}
        self._run = run
        self._is_resumed = bool(ledger.authors)
        self._agents = ledger.spec.scenario.agents
        self.timeouts = Timeouts(ledger.spec.options.deadline)
        self._serial = (ledger.openings + 1) * _SERIALS_PER_LIFE
        self.seats: dict[int, Seat] = {}
        self.by_route: dict[bytes, Seat] = {}
        self.applicants: dict[str, tuple[float, bytes]] = {}
        """Those who asked for a place that may still be taken: since when, and their route."""

    def choose(self, join: Join, route: bytes, now: float) -> int | Refusal | None:
        """The place for a process, which a silent one may still hold. None: ask again.

        A place whose holder was heard lately is neither given nor refused at once. Either the
        holder speaks again and is alive, or it stays silent for the deadline and is dead.
        """
        if (refusal := self._objection(join)) is not None:
            return Refusal(refusal)
        if join.role == "agent" and (join.agent or 0) >= self._agents:
            reason = f"--id: the team has {self._agents} agents. Give 0 to {self._agents - 1}."
            return Refusal(reason, for_now=True)
        scenario = self._ledger.spec.scenario
        if join.role == "agent" and (misfit := scenario.kind_misfit(join.kind, join.agent)):
            return Refusal(misfit, for_now=True)
        own = [seat.node for seat in self.seats.values() if seat.request.token == join.token]
        if own:
            return own[0]
        wanted = self._wanted(join)
        if len(wanted) > 1 and self._is_resumed and now < RETURN_SECONDS:
            return None
        free = [node for node in wanted if node not in self.seats]
        dead = [node for node in wanted if node in self.seats and self.is_silent(node, now)]
        if free or dead:
            return (free or dead)[0]
        if len(self.applicants) >= MAX_APPLICANTS:
            del self.applicants[next(iter(self.applicants))]
        since, _ = self.applicants.get(join.token, (now, route))
        self.applicants[join.token] = since, route
        in_flight = _IN_FLIGHT_SECONDS + self.timeouts.round_trip
        if all(self.seats[node].heard_at > since + in_flight for node in wanted):
            del self.applicants[join.token]
            if join.role == "agent" and join.kind and join.agent is None:
                return Refusal(
                    f"all {len(wanted)} places of the kind '{join.kind}' are taken. Start fewer "
                    "such agents, or change the scenario's kinds.",
                    for_now=True,
                )
            if join.role == "agent" and join.agent is None:
                return self.full()
            return Refusal(
                f"{describe_node(wanted[0])} is already here, and alive. Stop one of the two"
                f"{', or give this one another --id' if join.role == 'agent' else ''}.",
                for_now=True,
            )
        return None

    def full(self) -> Refusal:
        return Refusal(
            f"the team of {self._agents} is full. Start fewer agents, or give the world --agents "
            "(TAC_AGENTS under Compose).",
            for_now=True,
        )

    def seat(self, node: int, join: Join, route: bytes, now: float, afresh: bool = False) -> Seat:
        """With `afresh`, the process must forget what it has learned."""
        held = self.vacate(node)
        is_new = held.is_new if held and held.request.token == join.token else not join.previous
        if (former := self.by_route.get(route)) is not None:
            self.vacate(former.node)
        self._serial += 1
        self.applicants.pop(join.token, None)
        author, message_filter = self._author(node, join, afresh), self._filters[join.role]
        seat = Seat(node, author, self._serial, route, join, now, message_filter, is_new)
        self.seats[node] = self.by_route[route] = seat
        return seat

    def vacate(self, node: int) -> Seat | None:
        seat = self.seats.pop(node, None)
        if seat is not None:
            del self.by_route[seat.route]
        return seat

    def is_silent(self, node: int, now: float) -> bool:
        return now - self.seats[node].heard_at > self.timeouts.silence_seconds

    def free_ids(self) -> list[int]:
        return [agent for agent in range(self._agents) if agent not in self.seats]

    def contacts(self) -> tuple[Contact, ...]:
        return tuple(
            Contact(node, seat.serial, seat.status.address)
            for node, seat in sorted(self.seats.items())
            if seat.status is not None
        )

    def _wanted(self, join: Join) -> list[int]:
        if join.role != "agent":
            return [COUNTER if join.role == "counter" else COORDINATOR]
        if join.kind and join.agent is None:
            return self._ledger.spec.scenario.agents_of(join.kind)
        return list(range(self._agents)) if join.agent is None else [join.agent]

    def _objection(self, join: Join) -> str | None:
        if join.previous is not None and join.previous.run != self._run:
            return "it now serves another run. Start this process again to join that one."
        if join.role == "coordinator" and not self._ledger.spec.coordinated:
            return f"{self._ledger.spec.options.policy} has no coordinator. Only ctac and csb do."
        if join.role != "counter" and join.revision < self._ledger.spec.revision:
            return "this run needs a later release of tac. Install the world's on every machine."
        if join.role == "agent" and join.host and not self._ledger.spec.options.outcomes:
            return "it hands out no jobs. Start the world with --outcomes all, or any."
        if join.role == "agent" and not join.host and self._ledger.spec.options.outcomes:
            return "its agents do the work. Give this one --worker MODULE:FUNCTION (TAC_WORKER)."
        if join.role == "agent" and self._keyed:
            most = most_authors(self._agents)
            if (join.agent or 0) < self._agents and self._author(
                join.agent or 0, join, False
            ) >= most:
                return f"it has been started {most // self._agents} times, which is a run's limit."
        elif join.role == "agent" and len(self._ledger.authors) >= MAX_INCARNATIONS:
            return f"agents have been restarted {MAX_INCARNATIONS:,} times, which is the limit."
        return None

    def _author(self, node: int, join: Join, afresh: bool) -> int:
        """A restarted agent writes a new table of evidence, so that nothing is counted twice."""
        previous = join.previous.author if join.previous else None
        if node >= self._agents:
            return min((previous or 0) + afresh, MAX_INCARNATIONS)
        lives = [author for author in self._ledger.authors if author % self._agents == node]
        if previous is not None and previous == max(lives, default=node) and not afresh:
            return previous
        return max(lives) + self._agents if lives else node + self._agents * afresh
