"""A container's first process: the `tac` command, and what a team under Compose needs around it.

There, TAC_TEAM names a volume that the team shares. The world gives that volume to the user who is
to own the results, and makes the key. Every container starts as root only to become that user.

Compose takes a container's exit for the end of the run (`--exit-code-from`) or for a fault
(`--wait`). So a member with nothing left to do stays until the world has ended, and the team leaves
in an order that depends on the `Ending`. Locks in the volume tell who is still there: the kernel
lifts them however a process dies. Compose offers nothing to wait on, so it is given time instead.
"""

import fcntl
import os
import signal
import stat
import sys
import threading
import time
from collections.abc import Callable, MutableMapping
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import NoReturn

IMAGE_USER = 10_001
WORK = Path("/work")
RUNS = WORK / "runs"
MEMBERS = ("agent", "counter", "coordinator")
COORDINATED = ("ctac", "csb")
PATH_EXAMPLES = {
    "TAC_SCENARIO": "mine.toml",
    "TAC_WARM_START": "runs/earlier",
    "TAC_GRAPH": "edges.txt",
}
# health.py reads the first, and makes the second.
IDLE = Path("/tmp/tac-idle")
PASSED = Path("/tmp/tac-passed")
PATIENCE_SECONDS = 60.0
START_SECONDS = 600.0
"""The world's container starts last. A member that left before then would end the run unplayed."""
GRACE_SECONDS = 3.0
PARTING_SECONDS = 15.0
_NOTICE_SECONDS = 2.0  # `up --wait` looks at each container twice a second.
_LOOK_SECONDS = 0.1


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


def main() -> None:
    command = "".join(sys.argv[1:2])
    if command == "world":
        follow_worker(os.environ)
    if not os.environ.get("TAC_TEAM"):
        sys.exit(run_tac())
    for number in (signal.SIGINT, signal.SIGTERM):  # A first process would ignore them.
        signal.signal(number, lambda received, _: os._exit(128 + received))
    team = TeamVolume(Path(os.environ["TAC_TEAM"]))
    if command == "world":
        host(team)
    if command in MEMBERS:
        MemberContainer(team).attend(
            command != "coordinator" or os.environ.get("TAC_POLICY") in COORDINATED
        )
    become_owner_of(team.volume)
    sys.exit(run_tac())


def follow_worker(variables: MutableMapping[str, str]) -> None:
    """Agents that do the work decide its outcomes, as under `tac run --worker`."""
    if variables.pop("TAC_WORKER", "") and not variables.get("TAC_OUTCOMES"):
        variables["TAC_OUTCOMES"] = "all"


def run_tac() -> int:
    from tac_launch.cli import main  # Not before root is given up.

    try:
        main()
    except SystemExit as leaving:
        if isinstance(leaving.code, str):
            say(leaving.code)
            return 1
        return leaving.code or 0
    return 0


def host(team: TeamVolume) -> NoReturn:
    if team.has_world():
        say("error: this team has a world already. End it first with: docker compose stop")
        sys.exit(2)
    team.mark.unlink(missing_ok=True)
    status = 1
    try:
        if problem := prepare(team) or unseen_by_containers():
            say(f"error: {problem}")
        status = 2 if problem else run_tac()
    finally:
        go_idle("ended", status)
        # Only `compose run` gives a container something to read.
        under_up = os.path.samestat(os.fstat(0), Path(os.devnull).stat())
        ending = (Ending.FAILED if status else Ending.COMPLETE) if under_up else Ending.DISMISSED
        team.mark.write_text(ending)
    if ending is not Ending.FAILED:
        wait_until(lambda: not team.has_members() and (not under_up or was_seen_healthy()))
    sys.exit(status)


def prepare(team: TeamVolume) -> str | None:
    try:
        hand_over(team.volume)
    except OSError as error:
        return (
            f"cannot use the folder runs ({error.strerror}). Make it yourself, in the compose "
            "file's folder or TAC_FOLDER. It cannot be a link that leads out of there."
        )
    become_owner_of(team.volume)
    from tac_agents.wire.transport.keys import write_key

    if not (key := Path(os.environ["TAC_KEY"])).exists():
        write_key(key)
    fcntl.flock(os.open(team.world_lock, os.O_CREAT | os.O_WRONLY, 0o644), fcntl.LOCK_EX)
    return None


class MemberContainer:
    """Runs `tac` once the world is there, while a thread decides when the container ends."""

    def __init__(self, team: TeamVolume) -> None:
        self._team = team
        self._admitted = threading.Event()
        self._status: int | None = None
        self._place = hold(team.volume)

    def attend(self, needed: bool) -> NoReturn:
        IDLE.unlink(missing_ok=True)
        watcher = threading.Thread(target=self._watch, args=(time.time(),), daemon=True)
        watcher.start()
        self._admitted.wait()
        become_owner_of(self._team.volume)
        status = run_tac() if needed else 0
        if status <= 128:  # Else it was told to stop.
            go_idle("spare" if needed else "unneeded", status)
            self._status = status
            watcher.join()
        sys.exit(status)

    def _watch(self, since: float) -> NoReturn:
        patience, was_playing = max(read_patience(), START_SECONDS), False
        world_seen_at = unended_at = time.monotonic()
        while True:
            now, has_world = time.monotonic(), self._team.has_world()
            if has_world:
                # This world has removed any older mark, so one that is there is its own.
                world_seen_at, since, patience = now, 0.0, read_patience()
            ending = self._team.ending(since)
            busy = self._admitted.is_set() and self._status is None
            playing = has_world and not ending
            if playing and not was_playing and self._status is not None:
                os.execv(sys.executable, sys.orig_argv)  # A new world has come: start anew.
            was_playing = playing
            if playing:
                self._admitted.set()
            if not ending:
                unended_at = now
                if not busy and now - world_seen_at > patience:
                    say(f"no world for {patience:g} s. Start it, or raise TAC_PATIENCE.")
                    break
            elif ending is Ending.FAILED:
                if now - max(world_seen_at, unended_at) > GRACE_SECONDS:
                    break
            elif not busy or now - unended_at > GRACE_SECONDS:  # It came late, or is cut off.
                if ending is Ending.COMPLETE:
                    self._await_the_others()
                break
            time.sleep(_LOOK_SECONDS)
        os._exit(self._status or 0)

    def _await_the_others(self) -> None:
        IDLE.write_text("ended")
        wait_until(was_seen_healthy)
        with suppress(FileNotFoundError):  # The next world has come already.
            hold(self._team.mark)
            fcntl.flock(self._place, fcntl.LOCK_UN)
            wait_until(self._team.is_ready_to_leave)


def read_patience() -> float:
    with suppress(ValueError):  # The world refuses a bad value.
        if (seconds := float(os.environ.get("TAC_PATIENCE", ""))) > 0:
            return seconds
    return PATIENCE_SECONDS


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


def unseen_by_containers() -> str | None:
    """Explain what `tac` cannot: that the container sees less than its user does."""
    if not os.access(WORK, os.X_OK):
        return "the team does not run as root, and cannot enter this folder. Run: chmod g+rx ."
    for variable, example in PATH_EXAMPLES.items():
        path = os.environ.get(variable, "")
        if path.startswith(("/", "../", "~")) and not os.access(path, os.F_OK):
            return (
                f"{variable}: the containers cannot see '{path}'. They see one folder, which is "
                f"the compose file's or TAC_FOLDER. Give a path relative to it, such as {example}."
            )
    return None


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


def go_idle(reason: str, status: int) -> None:
    """From here on, a stop costs nothing and keeps the status."""
    with suppress(OSError, ValueError):
        sys.stdout.flush()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: os._exit(status))
    IDLE.write_text(reason)


def was_seen_healthy() -> bool:
    return PASSED.exists() and time.time() - PASSED.stat().st_mtime > _NOTICE_SECONDS


def wait_until(condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + PARTING_SECONDS
    while not condition() and time.monotonic() < deadline:
        time.sleep(_LOOK_SECONDS)


def say(text: str) -> None:
    with suppress(OSError):
        print(f"tac: {text}", file=sys.stderr, flush=True)


if __name__ == "__main__":
    main()
