"""The messages that agents exchange with each other, or with C-TAC's coordinator."""

from typing import Annotated

from msgspec import Meta

from tac_agents.common.limits import MAX_AGENTS, MAX_LETTER_BYTES
from tac_agents.wire.messages.base import AgentId, Author, Count, Entries, Message, Part, Round, tag


class Broadcast(Message, frozen=True, tag=tag(12)):
    """Agent to every peer: my counts that have changed since my previous broadcast."""

    traffic = "belief"
    author: Author
    sequence: Count
    round: Round
    digest: Count  # Of the counts that the sender held after the previous sync.
    entries: Entries


class Update(Part, frozen=True):
    """What an author's broadcasts after number `since`, up to `sequence`, changed."""

    author: Author
    since: Count
    sequence: Count
    entries: Entries


class RepairRequest(Message, frozen=True, tag=tag(13)):
    """Agent to one peer: here is what I have; send what I lack."""

    sender: AgentId
    round: Round
    attempt: Count
    versions: dict[Author, Count]


class RepairAnswer(Message, frozen=True, tag=tag(14)):
    """The peer's answer. `round` and `digest` are those of its latest broadcast."""

    traffic = "belief"
    sender: AgentId
    round: Round
    attempt: Count
    digest: Count
    updates: tuple[Update, ...]
    more: bool = False


Route = Annotated[tuple[AgentId, ...], Meta(min_length=1, max_length=MAX_AGENTS)]
"""The hops that are still to come, the addressee last."""


class RoutedRequest(RepairRequest, frozen=True, kw_only=True, tag=tag(22)):
    """A request for its receiver to pass on. On the last hop it is a plain one."""

    route: Route


class RoutedAnswer(RepairAnswer, frozen=True, kw_only=True, tag=tag(23)):
    """Likewise. One that stands for a loss on this hop is `garbled`, and another follows it."""

    route: Route
    garbled: bool = False


class Letter(Message, frozen=True, tag=tag(24)):
    """Agent to its neighbours: a policy's own bytes. The topic names the sender."""

    traffic = "belief"
    round: Round
    content: Annotated[bytes, Meta(max_length=MAX_LETTER_BYTES)]


TICKS = 128
"""C-TAC's messages carry the round modulo this, which is one byte. The barrier keeps it unique."""


class Order(Message, frozen=True, tag=tag(15)):
    """C-TAC's coordinator to one agent: your task in this round."""

    traffic = "coordinator"
    tick: Count
    task: Annotated[int, Meta(ge=-1)]


class Report(Message, frozen=True, tag=tag(16)):
    """Agent to C-TAC's coordinator: what I saw in the round before. The topic names the agent."""

    traffic = "coordinator"
    tick: Count
    outcome: Annotated[int, Meta(ge=0, le=2 * MAX_AGENTS + 1)]  # 2 × coalition size + success
