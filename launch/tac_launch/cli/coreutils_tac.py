"""coreutils has a `tac` too, which reverses lines. Where ours hides it, scripts still get it."""

import os
import re
import signal
import stat
import sys
from contextlib import suppress
from pathlib import Path


def delegate_if_meant(arguments: list[str]) -> None:
    """Become the system's program if the call can only be meant for it."""
    if not _is_meant(arguments):
        return
    for folder in (*os.defpath.split(os.pathsep), *os.get_exec_path()):
        program = Path(folder, "tac")
        with suppress(OSError):
            with program.open("rb") as file:
                if file.read(2) == b"#!":
                    continue  # Ours, another install of ours, or a shim that leads back here.
            for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores these.
                signal.signal(number, signal.SIG_DFL)
            os.execv(program, ["tac", *arguments])
    sys.exit(
        "tac: error: this looks like a call of coreutils' tac, which is not installed. Install "
        "it, or see tac --help for the team of agents."
    )


def _is_meant(arguments: list[str]) -> bool:
    if not arguments:
        with suppress(OSError):
            return not stat.S_ISCHR(os.fstat(0).st_mode)  # Neither a terminal nor /dev/null.
        return False
    first = arguments[0]
    if first.startswith("-"):
        flag = first.partition("=")[0]
        long = any(name.startswith(flag) for name in ("--before", "--regex", "--separator"))
        return long or bool(re.match("-[brs]", first))
    with suppress(OSError):
        if not stat.S_ISDIR(Path(first).stat().st_mode):
            from tac_launch.cli.app import COMMANDS

            return all(command.__name__ != first for command in COMMANDS)
    return False
