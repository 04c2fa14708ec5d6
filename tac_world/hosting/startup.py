"""Before the rounds: wait until the whole team has joined and every link is up."""

import math
from collections.abc import Callable

from tac_agents.common.errors import RunError, printable
from tac_agents.common.lifetime import TICK_SECONDS
from tac_agents.wire.messages.base import COORDINATOR, COUNTER
from tac_agents.wire.topics import describe_node
from tac_agents.wire.transport.addresses import is_loopback
from tac_agents.wire.transport.sockets import CONNECT_SECONDS
from tac_world.hosting.config import ServiceTerms, WorldConfig
from tac_world.hosting.connections.hub import ConnectionHub
from tac_world.hosting.connections.seats import RETURN_SECONDS
from tac_world.results.accounting.ledger import Ledger

LINK_SECONDS = 5.0
_QUIET_SECONDS = 1.0
MOST_PROBES = 4


class TeamStartup:
    def __init__(self, hub: ConnectionHub, ledger: Ledger, host: WorldConfig) -> None:
        self._hub = hub
        self._ledger = ledger
        self._patience = host.patience
        self._note = host.note
        self._terms = host.service
        self._agents = ledger.spec.scenario.agents
        self._services = [COORDINATOR] * ledger.spec.coordinated + [COUNTER] * host.counted
        self._deadline = ledger.spec.options.deadline
        self._is_timed = False
        self._said = ""

    def gather(self, housekeeping: Callable[[], None]) -> None:
        """Raises `RunError` if someone does not come, or two cannot reach each other."""
        hub = self._hub
        while True:
            hub.wait(TICK_SECONDS)
            housekeeping()
            self._clear_places()
            quiet = hub.clock.now - hub.changed_at
            if self._has_quorum(quiet):
                roster = hub.roster
                hub.publish_roster()
                if hub.roster is not roster:  # The time for linking up runs from now.
                    hub.changed_at = hub.clock.now
                elif hub.is_linked():
                    if self._is_timed:
                        return
                    self._time_links(housekeeping)
                    self._clear_places()
                    if self._has_quorum(quiet) and hub.is_linked():
                        return
                elif quiet > self._link_seconds():
                    raise RunError(self._broken_link() + self._slowness())
            elif quiet > self._patience and self._terms is None:
                raise RunError(
                    f"gave up after {self._patience:g} s of waiting for {self._missing()}. "
                    f"{self._advice()}{self._slowness()}"
                )
            elif quiet > _QUIET_SECONDS and self._missing() != self._said:
                self._said = self._missing()
                limit = "" if self._terms else f" up to {self._patience:g} s"
                self._note(f"waiting{limit} for {self._said}")

    def _link_seconds(self) -> float:
        return max(LINK_SECONDS, self._hub.seating.timeouts.wait_seconds)

    def _time_links(self, housekeeping: Callable[[], None]) -> None:
        """The first probe may queue behind the last of the set-up, so the quickest counts."""
        hub, trips = self._hub, list[float]()
        self._is_timed = True
        while len(trips) < (MOST_PROBES if min(trips, default=0) > self._deadline else 2):
            if (trip := self._probe(housekeeping)) is None:
                return  # Whoever has died is found as at any other time.
            trips.append(trip)
        hub.liveness.note_round_trip(best := min(trips))
        if best > self._deadline:
            raise RunError(
                f"the link is too slow for the deadline of {self._deadline:g} s: a round trip to "
                f"the team took {best:.1f} s. Raise --deadline to {math.ceil(2 * best)} or more."
            )
        hub.announce_timeouts()

    def _probe(self, housekeeping: Callable[[], None]) -> float | None:
        hub, liveness = self._hub, self._hub.liveness
        liveness.probe += 1
        began_at = hub.clock.advance()
        hub.announce_timeouts()
        while any(s.status and s.status.probe != liveness.probe for s in liveness.probed()):
            if hub.departures or hub.clock.now - began_at > self._link_seconds():
                return None
            housekeeping()
            hub.wait(TICK_SECONDS)
        return hub.clock.now - began_at if liveness.probed() else None

    def _slowness(self) -> str:
        trip = self._hub.seating.timeouts.round_trip
        handshakes = self._hub.network.handshake_seconds
        signs = [f"an answer took {trip:.1f} s"] if trip > _QUIET_SECONDS else []
        if handshakes > CONNECT_SECONDS:
            signs.append(f"handshakes took {handshakes:.0f} s or more")
        if not signs:
            return ""
        since = " and ".join(signs)
        return f" Or the link is too slow, since {since}: raise --patience and --deadline."

    def _clear_places(self) -> None:
        hub = self._hub
        for node, seat in list(hub.seating.seats.items()):
            # Machines are at their busiest while a team starts. Until a process has answered once,
            # nothing is known of its link.
            grace = LINK_SECONDS if seat.status else max(LINK_SECONDS, self._patience / 2)
            if hub.seating.is_silent(node, hub.clock.now - grace):
                hub.drop(node)
        while hub.departures:
            node, (cause, detail) = hub.departures.popitem()
            if cause == "failed":
                raise RunError(f"{describe_node(node)}: {detail}")
            if cause == "stuck":
                raise RunError(f"{describe_node(node)} {detail}.")
            self._note(printable(f"{describe_node(node)} left: {detail}"))

    def _has_quorum(self, quiet: float) -> bool:
        seats = self._hub.seating.seats
        if not all(seat.status for seat in seats.values()):
            return False
        if not self._hub.seating.free_ids() and all(n in seats for n in self._services):
            return True
        agents = sum(node < self._agents for node in seats)
        if not agents or (self._ledger.spec.coordinated and COORDINATOR not in seats):
            return False
        wait = min(max(RETURN_SECONDS, self._hub.seating.timeouts.wait_seconds), self._patience)
        has_waited = quiet > wait * (not self._hub.roster.number)
        if self._terms is not None:
            return self._is_enough(self._terms, agents, has_waited)
        # A resumed run goes on with those who come back, as it would have without the crash.
        return bool(self._ledger.authors) and has_waited

    def _is_enough(self, terms: ServiceTerms, agents: int, has_waited: bool) -> bool:
        """Without --min-agents, only a service's very first start needs the whole team."""
        is_first = terms.run.number == 1 and not self._ledger.authors
        if agents < min(terms.min_agents or 1, self._agents) or (is_first and not terms.min_agents):
            return False
        if (expected := terms.expected) is None:
            return has_waited
        has_counter = COUNTER in self._hub.seating.seats or not expected.counter
        return has_waited or (has_counter and agents >= min(expected.agents, self._agents))

    def _missing(self) -> str:
        seating = self._hub.seating
        absent = len(seating.free_ids())
        parts = [describe_node(node) for node in self._services if node not in seating.seats]
        if absent:
            have = self._agents - absent
            parts.insert(
                0, f"{absent} more agent{'s' * (absent > 1)} ({have} of {self._agents} are here)"
            )
        return " and ".join(parts) or "those who have joined to say where they listen"

    def _advice(self) -> str:
        seating = self._hub.seating
        if seating.free_ids():
            return (
                "Start one agent for each place, or change the team's size with --agents "
                "(TAC_AGENTS under Compose)."
            )
        if COORDINATOR in self._services and COORDINATOR not in seating.seats:
            return "Start it with tac coordinator."
        return "Start it with tac counter, or do without it: --no-counter."

    def _broken_link(self) -> str:
        pairs = [
            (listener, speaker, seat.status.address)
            for speaker, seat in sorted(self._hub.seating.seats.items())
            if seat.status
            for listener in seat.status.unsubscribed
        ]
        if not pairs:
            return "a process has joined, but does not confirm its links. Start the team again."
        listener, speaker, address = pairs[0]
        who = f"{describe_node(listener)} cannot reach {describe_node(speaker)}"
        others = f" ({len(pairs) - 1:,} other links are down too)" if len(pairs) > 1 else ""
        if self._ledger.spec.options.topology == "relay":
            return f"{who} through the relay{others}. Open the two ports after the world's."
        fix = "Open that port, give another address with --advertise, or use --topology relay."
        if is_loopback(address.rpartition(":")[0].strip("[]")):
            fix = f"Only its own machine can reach a loopback address. {fix}"
        return f"{who} at {address}{others}. {fix}"
