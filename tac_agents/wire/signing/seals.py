"""An author's signature on one broadcast, and on its table as of then.

A seal signs two hashes. One is of the broadcast, so no forwarder can alter that. The other, the
link, is of the previous link, the broadcast and the author's whole table. So a repair can send any
part of a table, and its receiver can still check the result. And two histories that have once
differed never have the same link again.
"""

import struct
from hashlib import blake2b
from typing import NamedTuple

from tac_agents.common.limits import MAX_INCARNATIONS

HASH_BYTES = KEY_BYTES = 32
SIGNATURE_BYTES = 64
NO_LINK = bytes(HASH_BYTES)
"""The link before an author's first broadcast. In a seal it also stands for an unknown one."""
SHORT_SEAL_BYTES = HASH_BYTES + SIGNATURE_BYTES
"""A broadcast carries only the link and the signature, since the rest follows from it."""
STAMP_BYTES = 10 + SIGNATURE_BYTES
"""What follows any other message between peers, besides the seals of the evidence in it."""
MOST_LIVES = 256
LAYOUT = struct.Struct(">IQ32s32s64s32s")


class Seal(NamedTuple):
    author: int
    sequence: int
    message_hash: bytes
    link: bytes
    signature: bytes
    previous_link: bytes = NO_LINK
    """Not signed by itself: only the right one leads to `link`."""

    def statement(self) -> bytes:
        return b"S" + struct.pack(">IQ", self.author, self.sequence) + self.message_hash + self.link

    def pack(self) -> bytes:
        return LAYOUT.pack(*self)


def unpack_seals(packed: bytes) -> list[Seal]:
    return [Seal(*fields) for fields in LAYOUT.iter_unpack(packed)]


def hash_of(*parts: bytes) -> bytes:
    return blake2b(b"".join(parts), digest_size=HASH_BYTES).digest()


def most_authors(agents: int) -> int:
    """Each agent has its own share of a run's lives, so none can use up another's."""
    return agents * min(MOST_LIVES, MAX_INCARNATIONS // max(agents, 1))
