"""What a service adds to a run on the world's clock: an early end, and agents that retire."""

from tac_agents.wire.messages.session import Finish
from tac_world.hosting.config import STOPPED, RunInterruptedError, ServiceTerms
from tac_world.hosting.connections.hub import ConnectionHub
from tac_world.rounds.barrier import Barrier


class ServiceControl:
    """With no `terms`, the run is no service's, and this does nothing."""

    def __init__(self, hub: ConnectionHub, barrier: Barrier, terms: ServiceTerms | None) -> None:
        self._hub = hub
        self._barrier = barrier
        self._terms = terms
        self.reason = ""
        """Why the run ends as soon as the jobs that are out have their results."""

    def averts_loss(self, cause: str) -> bool:
        """A service loses nothing with its team, since it ends the run and warm-starts the next."""
        if self._terms is not None:
            self.reason = self.reason or cause
        return self._terms is not None

    def check_gathering(self) -> None:
        """The agents may bring the results of jobs that are out, which only a stop gives up."""
        reason = self._terms.reason_to_end() if self._terms else ""
        if reason and (not self._barrier.outcomes.pending or reason == STOPPED):
            raise RunInterruptedError(reason)

    def tick(self, now: float) -> None:
        hub, barrier = self._hub, self._barrier
        if self._terms is None:
            return
        self.reason = self.reason or self._terms.reason_to_end()
        if self.reason and not (barrier.outcomes.pending or barrier.ledger.finished):
            raise RunInterruptedError(self.reason)
        if self.reason:
            barrier.outcomes.cut_short()
        for node, seat in hub.seating.seats.items():
            if seat.status and seat.status.leaving and node not in barrier.retired:
                barrier.retire(node, now)
        while barrier.retired:
            hub.send(agent := barrier.retired.pop(), Finish("interrupted", leave=True))
            hub.drop(agent)
            barrier.remove(agent, "has left", now)
