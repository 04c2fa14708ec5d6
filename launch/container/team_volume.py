"""The volume that a team shares under Compose: who owns it, who is there, and how the run ended.

Locks tell who is still there, since the kernel lifts them however a process dies.
"""

import fcntl
import os
import secrets
import stat
import time
from contextlib import suppress
from enum import StrEnum
from pathlib import Path

IMAGE_USER = 10_001
WORK = Path("/work")
RUNS = WORK / "runs"


class Ending(StrEnum):
    COMPLETE = "complete"
    """The members leave once `up --wait` can have seen all of them healthy, since it judges the
    agents together. The world leaves last, so that the next command finds nobody halfway out."""
    FAILED = "failed"
    """The world leaves first, since `--abort-on-container-exit` gives the first status."""
    DISMISSED = "dismissed"
    """Under `compose run` only the world is watched. The members leave at once, and it last."""


class TeamVolume:
    def __init__(self, volume: Path) -> None:
        self.volume = volume
        self.world_lock = volume / "world.lock"
        self.mark = volume / "ended"
        self._run = volume / "run"

    def begin_run(self) -> None:
        self._run.write_text(f"{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}")

    def run_name(self) -> str:
        """Agents keep each run's state apart, or they would go on with one that was stopped."""
        with suppress(FileNotFoundError):
            return self._run.read_text()
        return ""

    def has_world(self) -> bool:
        return is_locked(self.world_lock, fcntl.LOCK_SH)

    def has_members(self) -> bool:
        """A member holds the volume until it is ready to leave, and by then the mark."""
        return not self.is_ready_to_leave() or is_locked(self.mark, fcntl.LOCK_EX)

    def is_ready_to_leave(self) -> bool:
        return not is_locked(self.volume, fcntl.LOCK_EX)

    def ending(self, since: float) -> Ending | None:
        with suppress(FileNotFoundError, ValueError):
            if self.mark.stat().st_mtime >= since:
                return Ending(self.mark.read_text())
        return None


def hand_over(volume: Path) -> None:
    """Give the key and the runs to the host's user, who is known only as these folders' owner."""
    RUNS.mkdir(exist_ok=True)
    runs = RUNS.stat()
    owner = runs if runs.st_uid else WORK.stat()
    if owner.st_uid != runs.st_uid:
        os.chown(RUNS, owner.st_uid, owner.st_gid)
    elif owner.st_uid == 0:
        # That is root, or anyone under rootless Docker. The team shares only their group.
        RUNS.chmod(runs.st_mode | stat.S_IRWXG)
    for path in (volume, *volume.iterdir()):
        os.chown(path, owner.st_uid or IMAGE_USER, owner.st_gid, follow_symlinks=False)


def become_owner_of(volume: Path) -> None:
    if os.getuid() != 0:
        return
    owner = volume.stat()
    user = owner.st_uid or IMAGE_USER
    os.setgroups([])
    os.setgid(owner.st_gid)
    os.setuid(user)
    if user == IMAGE_USER:
        os.umask(0o002)  # The host's user can delete the results only through the group.


def hold(path: Path) -> int:
    descriptor = os.open(path, os.O_RDONLY)
    fcntl.flock(descriptor, fcntl.LOCK_SH)
    return descriptor


def is_locked(path: Path, against: int) -> bool:
    try:
        descriptor = os.open(path, os.O_RDONLY)
    except FileNotFoundError:
        return False
    try:
        fcntl.flock(descriptor, against | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    finally:
        os.close(descriptor)
    return False
