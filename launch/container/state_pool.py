"""Gives each agent a state folder of its own, in a volume that all of the agents' containers share.

Compose and Swarm give every replica the same volumes and variables. So a pool has numbered folders,
and a container locks one: the one that it had before, or else the first that is free.
"""

import fcntl
import os
import socket
from contextlib import suppress
from itertools import chain, count
from pathlib import Path

_HOLDER = "holder"


def claim(pool: Path) -> Path:
    """The folder stays locked until this process ends."""
    name = socket.gethostname().encode()
    own = [holder.parent for holder in pool.glob(f"*/{_HOLDER}") if holder.read_bytes() == name]
    folders = chain(own, (pool / str(number) for number in count()))
    return next(folder for folder in folders if _lock(folder, name))


def folders_in(pool: Path) -> list[Path]:
    """Those that an agent has used."""
    return sorted(lock.parent for lock in pool.glob("*/lock"))


def has_run(folder: Path) -> bool:
    """Whether an agent has stored a run here, and so needs no world to play it."""
    return any(folder.glob("*/seat"))


def _lock(folder: Path, name: bytes) -> bool:
    folder.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(folder / _HOLDER, os.O_CREAT | os.O_WRONLY, 0o644)
    with suppress(BlockingIOError):
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        os.ftruncate(descriptor, os.write(descriptor, name))
        return True
    os.close(descriptor)
    return False
