"""The messages with which a process joins a run, stays in it and leaves it."""

from typing import Annotated, Literal

from msgspec import Meta

from tac_agents.common.limits import MAX_AGENTS, MAX_EVIDENCE_KEYS
from tac_agents.policies.base import MemberStatus
from tac_agents.wire.messages.base import (
    AgentId,
    Author,
    Chances,
    Count,
    Host,
    Message,
    Part,
    Repairs,
    Round,
    SyncReport,
    Team,
    Text,
    Thresholds,
    tag,
)
from tac_agents.wire.messages.briefing import Briefing

Role = Literal["agent", "counter", "coordinator"]
Topology = Literal["mesh", "relay"]
RunStatus = Literal["complete", "interrupted", "failed"]
NodeId = Annotated[int, Meta(ge=0, le=255)]
"""An agent's ID, `COORDINATOR` or `COUNTER`."""
Port = Annotated[int, Meta(ge=1, le=65_535)]


class RecentActions(Part, frozen=True):
    """What an agent did lately, from which a resumed world rebuilds a torn journal's end."""

    round: Round
    first_round: Round
    runs: tuple[int, ...]  # (task, rounds) from `first_round` on, its open commitment included
    syncs: tuple[tuple[Round, SyncReport], ...]
    team: Team
    next_job_round: Round = 0  # It may have begun jobs in earlier rounds, and in no others.


class PreviousSeat(Part, frozen=True):
    """The place that a process had before it lost touch with the world."""

    run: Text
    author: Author
    memory: RecentActions | None = None


class Join(Message, frozen=True, tag=tag(0)):
    """Kinds 0 and 1 keep their meaning in every version, so that a mismatch can be explained."""

    role: Role
    token: Text  # Tells a repeated request from a second process.
    agent: AgentId | None = None
    previous: PreviousSeat | None = None
    watching: bool = False  # A counter that serves a dashboard.
    revision: Count = 0  # What it can do, of all that this version has come to hold.
    host: Host = ""  # Of an agent that has a worker: where its coalition finds it.
    kind: Host = ""  # An agent may ask for any place of this kind.


class Refusal(Message, frozen=True, tag=tag(1)):
    reason: Text
    for_now: bool = False  # A service has no place at present. Ask again later.


class ServiceRun(Part, frozen=True):
    """A run's place in a service, whose processes join the next run when this one is over."""

    number: Count
    rounds_before: Count  # A worker sees round r of this run as `rounds_before + r`.


class Welcome(Message, frozen=True, tag=tag(2)):
    run: Text
    node: NodeId
    author: Author
    serial: Count  # New at each joining, so that peers know when to dial again.
    briefing: Briefing
    talks: bool  # Whether agents listen to each other.
    relay_ports: tuple[Port, Port] | None = None
    keys: Count = MAX_EVIDENCE_KEYS  # No evidence key is as large, as far as the world knows.
    service: ServiceRun | None = None


class Status(Message, frozen=True, tag=tag(3)):
    """Process to world, on each change and when idle: where I listen, and who is not subscribed."""

    address: Text
    roster: Count
    unsubscribed: tuple[NodeId, ...] = ()
    probe: Count | None = None  # The latest that it has had. None: it answers none.
    busy_milliseconds: Count | None = None
    """Set while its policy holds it up: how long that has thought without a break."""
    watching: bool | None = None  # From a counter under the agents' clock: whether a page is open.
    leaving: bool = False  # From a service's agent: hand me no more jobs, and then dismiss me.


class Contact(Part, frozen=True):
    node: NodeId
    serial: Count
    address: Text


class Roster(Message, frozen=True, tag=tag(4)):
    number: Count
    contacts: tuple[Contact, ...]
    watching: bool = False
    lives: Count = 0  # How many authors the run has had.


class Alive(Message, frozen=True, tag=tag(5)):
    """The world's answer to a status. If it does not know the sender, that must join again."""

    known: bool
    probe: Count = 0  # A new number asks for a status at once.
    round_trip_microseconds: Count = 0  # See `Timeouts`.


class Finish(Message, frozen=True, tag=tag(6)):
    """World to all: the run is over; send your last reports. With `leave`: now exit."""

    status: RunStatus
    reason: Text = ""
    leave: bool = False
    last_round: Round | None = None  # Under the agents' clock: play up to this round first.


class Done(Message, frozen=True, tag=tag(7)):
    """Process to world: my final report. With `error`, the reason why I cannot go on."""

    thresholds: Thresholds = ()
    repairs: Repairs | None = None
    error: Text = ""
    leaving: bool = False  # The team can go on without me.
    chances: Chances = ()
    members: Annotated[tuple[MemberStatus, ...], Meta(max_length=MAX_AGENTS)] = ()
