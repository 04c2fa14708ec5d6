"""Staying in a service from run to run, and leaving it gracefully.

Each run gets new sockets and a new node, so a run of a service is metered and played like any
other. Only `ServiceSession` is carried over.
"""

import signal
from collections.abc import Callable
from time import monotonic
from typing import TYPE_CHECKING

from tac_agents.common.lifetime import Note, Stop
from tac_agents.process.service_session import ServiceSession

if TYPE_CHECKING:
    from tac_agents.process.node import Node
    from tac_agents.wire.messages.session import Finish
    from tac_agents.wire.transport.sockets import Network


class GracefulStop(Stop):
    """Follows another `Stop`, but puts a SIGTERM off while `must_wait`, for so long at most."""

    def __init__(self, request: Stop, most_seconds: float) -> None:
        super().__init__()
        self.request = request
        self.must_wait: Callable[[], bool] = bool
        self._most_seconds = most_seconds
        self._deadline: float | None = None

    def __bool__(self) -> bool:
        if self.request and not self.signal:
            self._deadline = self._deadline or monotonic() + self._most_seconds
            is_gentle = self.request.signal == signal.SIGTERM and monotonic() < self._deadline
            if not (is_gentle and self.must_wait()):
                self.signal = self.request.signal
        return self.signal != 0


def take_part(
    open_network: Callable[[], "Network"],
    make_node: Callable[["Network"], "Node"],
    service_session: ServiceSession,
    stop: Stop,
    note: Note,
) -> "Finish":
    """Take part in one run or, if its world is a service's, in every run until a stop."""
    while True:
        with open_network() as network:
            node = make_node(network)
            node.service_session = service_session
            finish = node.run()
        if not service_session.in_service:
            return finish
        if stop:
            return type(finish)("interrupted")
        if finish.status == "failed":
            note(f"warning: the run has failed, and the service begins another: {finish.reason}")
