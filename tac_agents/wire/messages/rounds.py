"""The messages with which the world's clock runs the rounds and hands out jobs."""

from typing import Annotated

from msgspec import Meta, field

from tac_agents.common.limits import MAX_AGENTS, MAX_AMOUNT, MAX_NAME_LENGTH
from tac_agents.wire.messages.base import (
    AgentId,
    Count,
    Host,
    Message,
    Round,
    SyncReport,
    Team,
    tag,
)
from tac_agents.wire.messages.jobs import Bits, JobError, JobSpan, Rounds, Seconds


class Turn(Message, frozen=True, tag=tag(8)):
    """World to agent: what happened to you since your last turn, and what do you do next?"""

    traffic = "clock"
    round: Round
    outcomes: tuple[int, ...] = ()  # (task, rounds, coalition size, success bits), repeated
    team: Team | None = None


class Act(Message, frozen=True, tag=tag(9)):
    """Agent to world: my actions from this round on."""

    traffic = "clock"
    round: Round
    step: Count
    runs: tuple[int, ...]  # (task, rounds), repeated
    sync: SyncReport | None = None


class Hold(Message, frozen=True, tag=tag(10)):
    """Agent to world, instead of an action: I am broadcasting, or I still wait for a peer."""

    traffic = "clock"
    round: Round
    step: Count
    calling: bool


class Notice(Message, frozen=True, tag=tag(11)):
    """World to agent: everyone has answered, and not all with an action. Answer again."""

    traffic = "clock"
    round: Round
    step: Count
    callers: tuple[AgentId, ...]
    absent: tuple[AgentId, ...] = ()


class TeamList(Message, frozen=True, tag=tag(17)):
    """World to C-TAC's coordinator, at the start and on each change: who is in play."""

    traffic = "clock"
    round: Round
    members: tuple[AgentId, ...]


class Jobs(Message, frozen=True, tag=tag(25)):
    """World to agent: your work in this stretch. Sent again, it repeats no job.

    With fewer `rounds` than before it cuts the stretch short, and with none it ends it at once.
    """

    traffic = "clock"
    round: Round
    rounds: Rounds
    spans: tuple[JobSpan, ...]
    names: dict[Count, Annotated[str, Meta(max_length=MAX_NAME_LENGTH)]]
    hosts: dict[AgentId, Host]
    pace: Seconds | None = None
    elapsed: Seconds | None = None  # Since the stretch began.
    timeout: Seconds | None = None
    limit: Count | None = None  # The agent's latest promise, or 0. None: the world takes none.
    absent: Annotated[tuple[AgentId, ...], Meta(max_length=MAX_AGENTS)] = ()
    realigned: bool = False  # `elapsed` is that of an interrupted agent, for whom all wait.


class Results(Message, frozen=True, tag=tag(26)):
    """Agent to world: what became of my jobs. All that I began are in the first `rounds`.

    With a `limit` it is no report, but a promise to begin jobs in only so many rounds.
    """

    traffic = "clock"
    round: Round
    rounds: Rounds
    finished: Bits
    successes: Bits
    late: Rounds = 0  # Jobs that began more than one pace late.
    errors: Annotated[tuple[JobError, ...], Meta(max_length=2)] = ()
    cut: Rounds | None = None  # The rounds to which the agent was told to cut the stretch.
    limit: Count | None = None
    elapsed: Seconds | None = None  # Where its schedule stands after an interruption.
    amounts: dict[Rounds, Annotated[float, Meta(gt=0, le=MAX_AMOUNT)]] = field(default_factory=dict)
    """By the round of the stretch, for each success on a task of unknown value."""
