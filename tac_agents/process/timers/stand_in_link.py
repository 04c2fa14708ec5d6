"""Starts the process that stands in for a worker, where the scenario decides the outcomes."""

import os
from collections.abc import Callable, Iterable

import msgspec

from tac_agents.common.children import Child, describe_exit, spawn_attached
from tac_agents.common.errors import RunError
from tac_agents.common.lifetime import TICK_SECONDS
from tac_agents.common.plugins import child_environment
from tac_agents.process.workers.pipe import Pipe

START_SECONDS = 600.0
_MODULE = "tac_launch.simulation.stand_in"


class StandInSetup(msgspec.Struct, frozen=True, tag=True):
    """What the stand-in is sent before the jobs of each run."""

    spec: bytes
    names_coalitions: bool
    """Whether each job says who else is on its task."""


class StandIn:
    def __init__(self, code: Iterable[str], is_stopped: Callable[[], bool]) -> None:
        """`code` names the user's own policies. This returns once the process has its imports."""
        variables = os.environ | child_environment(list(code)) | {"OPENBLAS_NUM_THREADS": "1"}
        try:
            self._child = Child(["-m", _MODULE], variables, spawn_attached)
        except OSError as error:
            raise RunError(
                f"cannot start a process ({error.strerror}). Raise the limits."
            ) from error
        self.pipe = Pipe(self._child.channel)
        for _ in range(round(START_SECONDS / TICK_SECONDS)):
            if self.pipe.receive(TICK_SECONDS) or is_stopped():
                return
            if self.pipe.channel.hung_up:
                break
        raise self.failure()

    def set_up(self, setup: StandInSetup) -> None:
        self.pipe.channel.send(msgspec.json.encode(setup))

    def failure(self) -> RunError:
        ending = describe_exit(self._child.end(1.0))
        return RunError(f"the process that draws this agent's outcomes {ending}. Start it again.")

    def close(self) -> None:
        if self._child.process.returncode is None:
            self._child.end(0.0)
