"""How a world's process meets its user, and its service if it has one."""

from collections.abc import Callable
from dataclasses import dataclass

from tac_agents.common.lifetime import PATIENCE_SECONDS, Note, Stop
from tac_agents.wire.messages.session import ServiceRun

STOPPED = "the service was stopped"


class RunInterruptedError(Exception):
    """Ends the run as interrupted. Its text is the reason, if there is one."""


@dataclass(frozen=True)
class AgentsAtEnd:
    """Who was there when a run ended."""

    agents: int
    counter: bool


@dataclass(frozen=True)
class ServiceTerms:
    """What is different for a run of a service."""

    run: ServiceRun
    min_agents: int | None
    expected: AgentsAtEnd | None
    """That of the run before, if this process has served it."""
    reason_to_end: Callable[[], str]
    """Asked at each tick. Once it gives a reason, the run ends as soon as no job is cut off."""


@dataclass(frozen=True)
class WorldConfig:
    stop: Stop
    note: Note
    progress: Callable[[int], None]
    """Gets the number of rounds played, first when the rounds begin."""
    patience: float = PATIENCE_SECONDS
    counted: bool = True
    service: ServiceTerms | None = None

    @property
    def service_run(self) -> ServiceRun | None:
        return self.service.run if self.service else None

    def reason_to_end(self) -> str:
        return self.service.reason_to_end() if self.service else ""
