"""The fields that describe jobs and their errors."""

from typing import Annotated, Literal

from msgspec import Meta

from tac_agents.common.limits import MAX_AGENTS, MAX_STRETCH_ROUNDS
from tac_agents.wire.messages.base import AgentId, Count, Part, Round

Rounds = Annotated[int, Meta(ge=0, le=MAX_STRETCH_ROUNDS)]
Seconds = Annotated[float, Meta(ge=0, le=1e9)]
Bits = Annotated[bytes, Meta(max_length=MAX_STRETCH_ROUNDS // 8)]
"""A big-endian number, whose bit i is for the stretch's round i."""
JobErrorKind = Literal["raised", "timed_out"]


class JobSpan(Part, frozen=True):
    """Rounds in a row with one task and one coalition, from the stretch's round `offset` on."""

    offset: Rounds
    rounds: Rounds
    task: Count
    team: Annotated[tuple[AgentId, ...], Meta(max_length=MAX_AGENTS)]


class JobError(Part, frozen=True):
    """The jobs that failed in one way, and the first of them."""

    kind: JobErrorKind
    jobs: Rounds
    round: Round
    detail: Annotated[str, Meta(max_length=1_000)]


def pack_bits(bits: int) -> bytes:
    return bits.to_bytes((bits.bit_length() + 7) // 8)
