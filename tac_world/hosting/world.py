"""The world's process: gather the team, play the rounds, and write the summary."""

from collections.abc import Mapping
from concurrent import futures
from contextlib import suppress
from functools import partial
from time import monotonic
from typing import TypeVar

import zmq

from tac_agents.common.errors import RunError, TacError
from tac_agents.common.lifetime import LESS_MEMORY, TICK_SECONDS
from tac_agents.wire.frames import MalformedError
from tac_agents.wire.messages.base import COORDINATOR, COUNTER
from tac_agents.wire.messages.rounds import Notice
from tac_agents.wire.messages.session import RunStatus
from tac_agents.wire.topics import describe_node
from tac_world.hosting.closing import close_run
from tac_world.hosting.config import RunInterruptedError, WorldConfig
from tac_world.hosting.connections.hub import ConnectionHub, Departure
from tac_world.hosting.connections.listeners import Listeners
from tac_world.hosting.environment_thread import EnvironmentThread
from tac_world.hosting.fault_log import FaultLog
from tac_world.hosting.progress import ProgressReporter
from tac_world.hosting.recall import JournalRecall
from tac_world.hosting.recovery import BeliefLossDetector, catch_up, choose_team, skip_worked_rounds
from tac_world.hosting.service_run import ServiceControl
from tac_world.hosting.startup import TeamStartup
from tac_world.results.accounting.records import Opened, Seated, Timed
from tac_world.results.recording import Recorder
from tac_world.results.summary import Summary
from tac_world.rounds.barrier import Barrier
from tac_world.rounds.outcomes import EnvironmentOutcomes, OutcomeSource, SeededDraws
from tac_world.rounds.worker_outcomes import TIMING_SECONDS, WorkerOutcomes

T = TypeVar("T")
RECALL_SECONDS = 0.4


class World:
    def __init__(self, recorder: Recorder, listeners: Listeners, host: WorldConfig) -> None:
        self._recorder = recorder
        self._ledger = ledger = recorder.ledger
        self._host = host
        self._opening = Opened(
            listeners.network.meter.encrypted, str(listeners.address), listeners.any_relay_ports
        )
        self.hub = ConnectionHub(
            listeners, ledger, recorder.header.run, host.note, host.service_run
        )
        self._clock = self.hub.clock
        self._reporter = ProgressReporter(self.hub, ledger)
        self._barrier = Barrier(ledger, self._outcome_source())
        self._barrier.send_early = self.hub.deliver
        self._environment: EnvironmentThread | None = None
        self._began_at: float | None = None  # On the real clock, less the time of earlier lives.
        self._timed_at = self._populated_at = 0.0
        self._faults = FaultLog(ledger, host.note)
        self._recall = JournalRecall(recorder, self.hub)
        self._service = ServiceControl(self.hub, self._barrier, host.service)
        self._belief_loss = BeliefLossDetector(ledger, self._service.averts_loss)

    def serve(self) -> Summary:
        ledger = self._ledger
        status: RunStatus = "complete"
        reason = ""
        try:
            ledger.record(self._opening)
            self._recorder.withdraw_summary()
            if ledger.authors:
                detail = "the world went on from its journal"
                self._barrier.record_fault("world_resumed", None, detail)
                self._recall.load()
            if (path := ledger.spec.options.environment) is not None:
                self._environment = EnvironmentThread(path, ledger.spec)
                self._await(self._environment.opened)
            self._gather()
            self._play()
        except RunInterruptedError as error:
            status, reason = "interrupted", str(error)
        except TacError as error:
            status, reason = "failed", str(error)
        except MemoryError:
            status, reason = "failed", f"the world ran out of memory. {LESS_MEMORY}"
        with suppress(TacError):  # The run has its reason to end already.
            if self._began_at is not None:
                self._recall_jobs()
            elif self._host.service is not None:
                self._barrier.write_off()
        seconds, parts = self._run_seconds(), (self.hub, self._reporter, ledger, self._environment)
        planned = bool(self._service.reason) and status == "interrupted"
        ending = close_run(*parts, status, reason, self._host.stop, planned)
        ledger.close(seconds, ending)
        self._faults.tell()
        return self._recorder.write_summary()

    def rounds_used(self) -> int | None:
        """No job has begun after so many rounds. None if the run has to be resumed to tell."""
        return self._ledger.score.rounds if self._ledger.jobs.handed is None else None

    def _outcome_source(self) -> OutcomeSource:
        options = self._ledger.spec.options
        if options.outcomes:
            return WorkerOutcomes(self._ledger, self._run_seconds, self._host_of)
        if options.environment:
            return EnvironmentOutcomes(self._ledger, self._attempt, self._expectation)
        return SeededDraws(self._ledger)

    def _attempt(self, round: int, coalitions: Mapping[int, tuple[int, ...]]) -> frozenset[int]:
        assert self._environment is not None
        return self._await(self._environment.attempt(round, coalitions))

    def _expectation(
        self, round: int, coalitions: Mapping[int, tuple[int, ...]]
    ) -> tuple[float, float] | None:
        assert self._environment is not None
        return self._await(self._environment.expectation(round, coalitions))

    def _gather(self) -> None:
        ledger, hub, host = self._ledger, self.hub, self._host
        startup = TeamStartup(hub, ledger, host)
        startup.gather(self._tend_gathering)
        seats = hub.seating.seats
        memories = {node: seat.memory for node, seat in seats.items() if seat.memory}
        if not catch_up(ledger, memories):
            skip_worked_rounds(self._barrier, memories)
            if self._service.averts_loss("the team was ahead of the journal"):
                raise RunInterruptedError(self._service.reason)
            ledger.fault("beliefs_lost", None, "the team was ahead of the journal, and starts anew")
            for seat in [seat for node, seat in seats.items() if node != COUNTER]:
                hub.seat(seat.node, seat.request, seat.route, afresh=True)
            startup.gather(self._tend_gathering)
            memories = {}
            self._belief_loss.forget()
        elif (cause := self._belief_loss.cause(seats)) and self._restore_beliefs(cause):
            startup.gather(self._tend_gathering)
            self._belief_loss.forget()
        else:
            self._belief_loss.check_coordinator(seats)
        present, behind = choose_team(self._barrier, seats, memories)
        for node in [*present, COORDINATOR, COUNTER]:
            self._record_life(node)
            hub.arrivals.pop(node, None)
        self._belief_loss.check_agents(seats, present)
        hub.begun = True
        host.progress(ledger.score.rounds)
        self._began_at, self._populated_at = monotonic() - ledger.seconds, self._clock.now
        self._barrier.start(present, self._clock.now, behind)

    def _tend_gathering(self) -> None:
        self._check_stop_and_report()
        self._recall.reseat_outdated()
        self._service.check_gathering()

    def _restore_beliefs(self, cause: str) -> bool:
        if self._service.averts_loss(cause):
            raise RunInterruptedError(self._service.reason)
        if not self._ledger.spec.coordinated:
            self._barrier.write_off()
        return self._recall.restore(cause)

    def _play(self) -> None:
        ledger, barrier, hub = self._ledger, self._barrier, self.hub
        advance, housekeeping_at = self._clock.advance, 0.0
        pace = barrier.outcomes.pace if ledger.spec.options.pace else None
        while True:
            # Followers would take each notice for a sign that their reports are lost.
            if barrier.outbox and not (
                type(barrier.outbox[0][1]) is Notice and hub.liveness.is_busy(COORDINATOR)
            ):
                hub.deliver(barrier.outbox)
            if not barrier.ready:
                if ledger.finished:
                    return
                self._take_answer()
            elif self._service.reason:
                raise RunInterruptedError(self._service.reason)
            elif pace and (early := pace.due(ledger.round) - self._run_seconds()) > 0:
                hub.wait(min(early, TICK_SECONDS))
            else:
                if pace:
                    pace.begin(ledger.round, self._run_seconds())
                barrier.play(self._clock.now)
            if (now := advance()) >= housekeeping_at:
                housekeeping_at = now + TICK_SECONDS / 2
                self._housekeeping(now)

    def _take_answer(self) -> None:
        hub = self.hub
        try:
            if (answer := hub.receive()) is not None:
                self._barrier.receive(*answer, self._clock.now)
        except MalformedError as error:
            hub.refused.add(b"", error, describe_node(answer[0]) if answer else "")
        except zmq.Again:
            pass

    def _recall_jobs(self) -> None:
        """Keep the work that has been done in a stretch that is cut short."""
        barrier, until = self._barrier, monotonic() + RECALL_SECONDS
        barrier.outcomes.recall()
        self.hub.deliver(barrier.outbox)
        while barrier.outcomes.pending and monotonic() < until:
            self._take_answer()
        barrier.write_off()

    def _run_seconds(self) -> float:
        return self._ledger.seconds if self._began_at is None else monotonic() - self._began_at

    def _host_of(self, agent: int) -> str:
        seat = self.hub.seating.seats.get(agent)
        return seat.request.host if seat else ""

    def _housekeeping(self, now: float) -> None:
        hub, barrier, ledger = self.hub, self._barrier, self._ledger
        if ledger.finished:
            return
        self._check_stop_and_report()
        for node in [*hub.arrivals, *barrier.at_work, COORDINATOR, COUNTER]:
            if node in hub.seating.seats and hub.seating.is_silent(node, now):
                hub.drop_silent(node)
        while hub.departures:
            self._handle_departure(*hub.departures.popitem(), now)
        for agent in barrier.tick(now, partial(hub.liveness.verdict, now=now)):
            hub.drop(agent)
        self._service.tick(now)
        self._recall.reseat_outdated()
        hub.publish_roster()
        if hub.arrivals:
            self._let_in(now)
        if barrier.present:
            self._populated_at = now
            self._belief_loss.check_agents(hub.seating.seats, barrier.present)
        elif now - self._populated_at > self._host.patience and self._host.service is None:
            raise RunError(
                f"every agent is gone, and none came back within {self._host.patience:g} s. "
                f"Go on with: tac world --resume --out {self._recorder.folder}"
            )
        if now - self._timed_at >= TIMING_SECONDS and self._began_at is not None:
            self._timed_at = now
            ledger.record(Timed(self._run_seconds()))
        hub.check_connections()
        self._host.progress(ledger.score.rounds)

    def _check_stop_and_report(self) -> None:
        stop = self._host.stop
        if stop.failure:
            raise RunError(stop.failure)
        if stop:
            raise RunInterruptedError("")
        self._reporter.report(self._barrier.present)
        self._faults.tell()

    def _handle_departure(self, node: int, departure: Departure, now: float) -> None:
        cause, detail = departure
        if node == COUNTER:
            self._ledger.fault("counter_lost", None, f"the counter {detail}")
        elif cause == "failed":
            raise RunError(f"{describe_node(node)}: {detail}")
        elif node != COORDINATOR:
            self._barrier.remove(node, detail, now)
            if cause == "stuck" and not (self._barrier.present or self.hub.arrivals):
                raise RunError(f"every agent is gone; last, agent {node} {detail}.")
        elif cause != "left":
            self._ledger.fault("coordinator_lost", None, f"the coordinator {detail}")
            raise RunError(f"the coordinator {detail}. The team cannot go on without it.")
        else:
            raise RunInterruptedError(f"the coordinator {detail}")

    def _let_in(self, now: float) -> None:
        """Newcomers play once their links are up. If some stay down, repair has to do."""
        hub, barrier = self.hub, self._barrier
        linked, patience = hub.is_linked(), hub.seating.timeouts.wait_seconds / 2
        for node, seated_at in sorted(hub.arrivals.items()):
            if not (linked or (now - seated_at > patience and hub.seating.seats[node].status)):
                continue
            del hub.arrivals[node]
            self._record_life(node)
            if node == COUNTER:
                self._ledger.fault("counter_joined", None, "a counter has joined")
            elif node in barrier.present:
                barrier.repeat(node)
            elif node != COORDINATOR:
                memory = hub.seating.seats[node].memory
                barrier.admit(node, now, memory.round if memory else 0)

    def _record_life(self, node: int) -> None:
        seat = self.hub.seating.seats.get(node)
        if seat and node < COORDINATOR and seat.author not in self._ledger.authors:
            self._ledger.record(Seated(seat.author))

    def _await(self, work: futures.Future[T]) -> T:
        """Wait for a user's world. The team stays as it is meanwhile."""
        while not futures.wait([work], TICK_SECONDS).done:
            self.hub.wait(0)
            self._check_stop_and_report()
        self._clock.advance()
        return work.result(0)
