"""Starts, watches and ends a child process: for the launcher, for studies and for workers.

Parent and child share a `Channel`, which carries lines of bytes both ways. The kernel closes it
even for a process that is killed outright. A child stops when it closes, so none is left behind.
"""

import os
import select
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import Protocol

CHANNEL_VARIABLE = "TAC_PARENT_CHANNEL"
SEND_SECONDS = 10.0
_REAP_SECONDS = 10.0
_STANDARD_ERROR = 2


class Channel:
    """One end of a connection between a parent and its child."""

    def __init__(self, end: socket.socket) -> None:
        end.set_inheritable(False)
        self.socket = end
        self.hung_up = False
        """Whether `receive` has found the other end closed."""
        self._unread = b""

    def send(self, line: bytes, seconds: float = SEND_SECONDS) -> None:
        """A line that has not left within this time ends the connection."""
        rest, deadline = memoryview(line + b"\n"), time.monotonic() + seconds
        with suppress(OSError, ValueError):  # The next `receive` finds the other end gone.
            while rest:
                try:
                    rest = rest[self.socket.send(rest, socket.MSG_DONTWAIT) :]
                except BlockingIOError:
                    if not self._wait(select.POLLOUT, deadline - time.monotonic()):
                        self.socket.shutdown(socket.SHUT_RDWR)

    def offer(self, line: bytes) -> None:
        """Send a short line that may be dropped, if the other end is not reading."""
        with suppress(OSError):
            self.socket.send(line + b"\n", socket.MSG_DONTWAIT)

    def has_data(self, seconds: float = 0.0) -> bool:
        return self._wait(select.POLLIN, seconds)

    def receive(self, seconds: float = 0.0) -> list[bytes]:
        """The whole lines that have come, after waiting up to this long for any data."""
        if not self.has_data(seconds):
            return []
        data = b""
        with suppress(ConnectionError):
            data = self.socket.recv(2**16)
        self.hung_up = not data
        *lines, self._unread = (self._unread + data).split(b"\n")
        return lines

    def hang_up(self) -> None:
        """Send no more. What the other end still sends can be received."""
        with suppress(OSError):
            self.socket.shutdown(socket.SHUT_WR)

    def _wait(self, event: int, seconds: float) -> bool:
        poller = select.poll()
        poller.register(self.socket, event)
        return bool(poller.poll(max(seconds, 0) * 1_000))


class Process(Protocol):
    """The part of `subprocess.Popen` that is used here."""

    pid: int
    returncode: int | None

    def wait(self, timeout: float) -> int: ...

    def kill(self) -> None: ...


Spawn = Callable[[Sequence[str], int, Mapping[str, str]], Process]
"""Given a command, the descriptor that it keeps and its variables, it starts a process."""


def spawn_detached(command: Sequence[str], keep: int, variables: Mapping[str, str]) -> Process:
    """Ctrl-C reaches the parent alone, and what the child prints cannot spoil `--json`."""
    return subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=_STANDARD_ERROR,
        pass_fds=[keep],
        env=variables,
        start_new_session=True,
    )


def spawn_attached(command: Sequence[str], keep: int, variables: Mapping[str, str]) -> Process:
    """The child is suspended with its parent's group, but ignores Ctrl-C and a closed terminal."""
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, signal.SIGHUP))
    try:
        return subprocess.Popen(command, stdin=subprocess.DEVNULL, pass_fds=[keep], env=variables)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


class Child:
    """A Python interpreter with these arguments. Raises `OSError` if it cannot be started."""

    def __init__(
        self, arguments: Sequence[str], variables: Mapping[str, str], spawn: Spawn = spawn_detached
    ) -> None:
        # -P: a user's own random.py in this folder must not replace Python's.
        command = [sys.executable, "-P", *arguments]
        ours, theirs = socket.socketpair()
        try:
            with theirs:
                keep = theirs.fileno()
                self.process = spawn(command, keep, {**variables, CHANNEL_VARIABLE: str(keep)})
        except BaseException:
            ours.close()
            raise
        self.channel = Channel(ours)

    def is_paused(self) -> bool:
        with suppress(AttributeError, ChildProcessError):  # macOS has `waitid` from Python 3.13 on.
            flags = os.WSTOPPED | os.WNOHANG | os.WNOWAIT
            return os.waitid(os.P_PID, self.process.pid, flags) is not None
        return False

    def end(self, seconds: float) -> int | None:
        """Hang up, and kill the child unless it exits within this time. Gives its status if so."""
        self.channel.hang_up()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(max(seconds, 0))
        status = self.process.returncode
        self.process.kill()
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(_REAP_SECONDS)
        self.channel.socket.close()
        return status


def describe_exit(status: int | None) -> str:
    with suppress(ValueError):
        return f"died of {signal.Signals(-(status or 0)).name}"
    return f"exited with status {status}"


@cache
def parent_channel() -> Channel | None:
    """In a `Child`, its end of the channel. Its own children do not inherit it."""
    descriptor = os.environ.pop(CHANNEL_VARIABLE, None)
    return None if descriptor is None else Channel(socket.socket(fileno=int(descriptor)))
