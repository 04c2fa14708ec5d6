"""Keeps a second process from using a file or folder that one process is writing."""

import fcntl
import os

from tac_agents.common.errors import InputError


def lock_or_refuse(descriptor: int, refusal: str) -> None:
    """The lock lasts until the file is closed. If another process has it, the file is closed."""
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise InputError(refusal) from None
    except OSError:
        pass  # Some network file systems have no locks.
