"""The sidecar's end of the pipe, which hides a service's runs from the worker."""

from msgspec.structs import replace

from tac_agents.common.children import Channel
from tac_agents.process.workers.pipe import Joined, Pipe, PipeMessage
from tac_agents.protocol.jobs import AssignedJob, JobResult, WorkerReady
from tac_agents.wire.messages.session import ServiceRun


class RunPipe(Pipe):
    """Each run counts its rounds from 1, while the worker's count goes on from run to run."""

    def __init__(self, channel: Channel) -> None:
        super().__init__(channel)
        self.service: ServiceRun | None = None
        self._worker_waits = self._has_told = False

    def begin_run(self) -> None:
        """A worker says only once that it waits, so the new run's schedule is told again."""
        self._has_told = False

    def send(self, message: PipeMessage) -> None:
        if type(message) is AssignedJob:
            self._worker_waits = False
            message = replace(message, round=message.round + self._rounds_before)
        elif type(message) is Joined and self.service is not None:
            message = replace(message, in_service=True)
        super().send(message)

    def receive(self, seconds: float = 0.0) -> list[PipeMessage]:
        messages: list[PipeMessage] = []
        if self._worker_waits and not self._has_told:
            messages.append(WorkerReady())
        self._has_told = True
        for message in super().receive(seconds):
            self._worker_waits |= type(message) is WorkerReady
            if type(message) is JobResult:
                message = replace(message, round=message.round - self._rounds_before)
            messages.append(message)
        return messages

    @property
    def _rounds_before(self) -> int:
        return self.service.rounds_before if self.service else 0
