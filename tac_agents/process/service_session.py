"""The state that a process carries from one run of a service to the next."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tac_agents.process.timers.stand_in_link import StandIn


@dataclass
class ServiceSession:
    """What a process remembers of its service."""

    in_service: bool = False
    """Whether the world that answered last is a service's."""
    node: int | None = None
    """The place that it had last, and asks for first."""
    stand_in: "StandIn | None" = None
    """Between two runs under the agents' clock. It ends when this process does."""
