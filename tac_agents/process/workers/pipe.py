"""What a loop over jobs and its sidecar tell each other, as lines of JSON."""

import msgspec
from msgspec import Struct

from tac_agents.common.children import Channel
from tac_agents.protocol.jobs import FromWorker, ToWorker


class SidecarConfig(Struct, frozen=True):
    """The sidecar's arguments."""

    world: str
    key: str | None
    id: int | None
    advertise: str | None
    insecure: bool
    policy: str | None
    other_policies: tuple[str, ...]
    patience: float
    job_timeout: float | None
    quiet: bool = False
    supervised: bool = False
    """Whether a worker that is stuck gets replaced, so that jobs can wait for it."""
    state: str | None = None
    kind: str = ""


class Leave(Struct, frozen=True, tag=True):
    reason: str


class Joined(Struct, frozen=True, tag=True):
    agent: int
    in_service: bool = False


class RunOver(Struct, frozen=True, tag=True):
    """The sidecar's last message. `status` is the run's, or "refused" or "broken"."""

    status: str
    reason: str = ""


PipeMessage = FromWorker | Leave | ToWorker | Joined | RunOver
_decode = msgspec.json.Decoder(PipeMessage).decode


class Pipe:
    """Each side sends only in answer to the other, so neither can fill it."""

    def __init__(self, channel: Channel) -> None:
        self.channel = channel

    def send(self, message: PipeMessage) -> None:
        self.channel.send(msgspec.json.encode(message))

    def receive(self, seconds: float = 0.0) -> list[PipeMessage]:
        return [_decode(line) for line in self.channel.receive(seconds)]
