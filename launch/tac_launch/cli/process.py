"""What the commands that start one process of a team have in common."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from tac_agents.common.lifetime import Stop
from tac_launch.team.launcher_link import follow_launcher
from tac_launch.team.signals import deferred_signals

if TYPE_CHECKING:
    from collections.abc import Callable

    from tac_agents.wire.transport.sockets import Network

DEFAULT_ADDRESS = "127.0.0.1:7400"


@contextmanager
def stoppable() -> Iterator[Stop]:
    """A signal, or a launcher that hangs up, asks this process to stop."""
    with deferred_signals() as stop:
        follow_launcher(stop)
        yield stop


def network_opener(key: Path | None, insecure: bool) -> "Callable[[], Network]":
    from tac_agents.wire.transport.keys import read_key
    from tac_agents.wire.transport.sockets import Network

    team_key = read_key(key) if key else None
    return lambda: Network(team_key, insecure)


def accept_sigterm(stop: Stop) -> None:
    """SIGTERM is the usual way to end a service and its processes, so they then exit with 0."""
    if stop.signal == signal.SIGTERM:
        stop.signal = 0
