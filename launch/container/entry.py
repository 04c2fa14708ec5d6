"""A container's first process: the `tac` command, and what a team under Compose needs around it.

There, TAC_TEAM names a volume that the team shares. `setup` runs first and gives that volume to
the user who is to own the results. Every other container starts as root only to become that user.
Without TAC_TEAM this is plain `tac`.
"""

import os
import stat
import sys
import threading
import time
from pathlib import Path

IMAGE_USER = 10_001
WORK = Path("/work")
RUNS = WORK / "runs"
GRACE_SECONDS = 2.0
_LOOK_SECONDS = 0.25


def main() -> None:
    if not os.environ.get("TAC_TEAM"):
        run_tac()
        return
    team, command = Path(os.environ["TAC_TEAM"]), sys.argv[1:2]
    ended = team / "ended"
    if command == ["setup"]:
        ended.unlink(missing_ok=True)
        hand_over(team)
        sys.argv[1:] = ["keygen", "--keep", os.environ["TAC_KEY"]]
    become_owner_of(team)
    if command == ["world"]:
        ended.unlink(missing_ok=True)
        try:
            check_folder()
            run_tac()
        finally:
            ended.touch()
        return
    if command in (["agent"], ["counter"], ["coordinator"]):
        threading.Thread(target=leave_after, args=(ended,), daemon=True).start()
    run_tac()


def run_tac() -> None:
    from tac_launch.cli import main  # Not before root is given up.

    main()


def hand_over(team: Path) -> None:
    """Give the key and the runs to the host's user, who is known only as these folders' owner."""
    runs = RUNS.stat()
    owner = runs if runs.st_uid else WORK.stat()  # Docker makes a missing folder as root.
    if owner.st_uid != runs.st_uid:
        os.chown(RUNS, owner.st_uid, owner.st_gid)
    elif owner.st_uid == 0:
        # That is root, or anyone under rootless Docker. The team shares only their group.
        RUNS.chmod(runs.st_mode | stat.S_IRWXG)
    for path in (team, *team.iterdir()):
        os.chown(path, owner.st_uid or IMAGE_USER, owner.st_gid, follow_symlinks=False)


def become_owner_of(team: Path) -> None:
    if os.getuid() != 0:
        return
    owner = team.stat()
    user = owner.st_uid or IMAGE_USER
    os.setgroups([])
    os.setgid(owner.st_gid)
    os.setuid(user)
    if user == IMAGE_USER:
        os.umask(0o002)  # The host's user can delete the results only through the group.


def check_folder() -> None:
    """Explain what `tac` cannot: that the container sees less than its user does."""
    scenario = os.environ.get("TAC_SCENARIO", "")
    if not os.access(WORK, os.X_OK):
        problem = "the team does not run as root, and cannot enter this folder. Run: chmod g+rx ."
    elif scenario.startswith(("/", "../", "~")) and not os.access(scenario, os.F_OK):
        problem = (
            f"TAC_SCENARIO: the containers cannot see '{scenario}'. They see one folder, which is "
            "the compose file's or TAC_FOLDER. Give a path relative to it, such as mine.toml."
        )
    else:
        return
    print(f"tac: error: {problem}", file=sys.stderr)
    sys.exit(2)


def leave_after(ended: Path) -> None:
    """Spare a process that the world could not dismiss its wait, so that `up` ends with the run.

    It may have come too late or been cut off, or the world may have refused its options. A world
    that is killed leaves no mark, and the team waits for it to be resumed.
    """
    seen_seconds = 0.0
    while seen_seconds < GRACE_SECONDS:
        time.sleep(_LOOK_SECONDS)
        seen_seconds = seen_seconds + _LOOK_SECONDS if ended.exists() else 0.0
    print("tac: the world has ended", file=sys.stderr, flush=True)
    os._exit(0)


if __name__ == "__main__":
    main()
