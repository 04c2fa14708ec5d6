"""The world's process under the agents' clock: admit the team, give the start, and record."""

import heapq
import math
from contextlib import ExitStack, suppress

import zmq
from msgspec.structs import replace

from tac_agents.common.errors import RunError, TacError, printable
from tac_agents.common.lifetime import TICK_SECONDS
from tac_agents.process.timers.machine_clock import boot, position_since, seconds
from tac_agents.protocol.timers.timer import Timer
from tac_agents.wire.frames import MalformedError
from tac_agents.wire.messages.base import COORDINATOR, COUNTER
from tac_agents.wire.messages.timers import RECORDS_SECONDS, Records, Start
from tac_agents.wire.topics import describe_node
from tac_world.hosting.closing import close_run
from tac_world.hosting.config import RunInterruptedError, WorldConfig
from tac_world.hosting.connections.hub import ConnectionHub
from tac_world.hosting.connections.listeners import Listeners
from tac_world.hosting.fault_log import FaultLog
from tac_world.hosting.progress import ProgressReporter
from tac_world.hosting.startup import TeamStartup
from tac_world.hosting.timers.collecting import conclude_anew, merge_the_rest, rewind
from tac_world.hosting.timers.ending import RunEnding
from tac_world.hosting.timers.stand_in_spec import pack_spec
from tac_world.hosting.timers.store import RecordStore
from tac_world.results.accounting.records import Ended, Opened, Seated, Started
from tac_world.results.recording import Recorder
from tac_world.results.summary import Summary
from tac_world.rounds.merging import choose_lag

LEAD_SECONDS = 0.3
"""From the start to round 1, so that every agent has it and is ready."""
PROBE_SECONDS = 1.0
SILENT_REPORTS = 3
"""Rounds are merged without an agent once so many of its batches of records have failed to come."""


class RecordingWorld:
    """When it is stopped, the team plays on. It can be resumed, or its run be collected."""

    def __init__(self, recorder: Recorder, listeners: Listeners, host: WorldConfig) -> None:
        self._cleanup = ExitStack()
        self._resumed = recorder.ledger.start is not None
        if self._resumed:
            recorder, self._store = rewind(recorder)
            self._cleanup.enter_context(recorder)
        else:
            self._store = RecordStore(recorder.folder, recorder.ledger)
        self._recorder = recorder
        self._ledger = ledger = recorder.ledger
        self._host = host
        self._opening = Opened(listeners.network.meter.encrypted, str(listeners.address))
        self.hub = ConnectionHub(
            listeners, ledger, recorder.header.run, host.note, host.service_run
        )
        self._reporter = ProgressReporter(self.hub, ledger)
        self._ending = RunEnding(self.hub, ledger, self._store, host) if host.service else None
        self._timer: Timer | None = None
        self._heard_at = [0.0] * ledger.spec.scenario.agents  # When each last sent records.
        self._hosts: dict[int, str] = {}
        self._reported_at = -math.inf
        self._probed_at = 0.0
        self._faults = FaultLog(ledger, host.note)

    def serve(self) -> Summary:
        ledger, ending = self._ledger, Ended("interrupted")
        with self._cleanup:
            try:
                ledger.record(self._opening)
                self._recorder.withdraw_summary()
                self._resume() if self._resumed else self._start()
                self._record()
                if self._ending is not None:
                    self._ending.conclude()
            except RunInterruptedError:
                pass
            except TacError as error:
                ending = Ended("failed", str(error))
            ending = self._close(ending)
            if self._store.merger.is_stale:
                with suppress(TacError):
                    return conclude_anew(self._recorder, ending)
            ledger.close(ledger.score.rounds * ledger.spec.options.pace, ending)
            self._faults.tell()
            return self._recorder.write_summary()

    def rounds_used(self) -> int | None:
        """No job has begun after so many rounds. None if the run has to be resumed to tell."""
        return self._ending.rounds_used() if self._ending and self._ending.is_concluded else None

    def _start(self) -> None:
        ledger, hub, host = self._ledger, self.hub, self._host
        TeamStartup(hub, ledger, host).gather(self._tend_gathering)
        pace, round_trip = ledger.spec.options.pace, hub.seating.timeouts.round_trip
        lag, chosen = choose_lag(ledger.spec, round_trip), not ledger.spec.options.lag
        lead = LEAD_SECONDS + 2 * round_trip
        self._timer = timer = Timer(pace, lag, 1 - lead / pace, seconds())
        ledger.record(Started(lag, boot(), timer.origin))
        hub.begun = True
        self._admit_arrivals(under_way=False)
        host.progress(0)
        if chosen:
            host.note(
                f"chose --lag {lag}, from the pace and a round trip of {1_000 * round_trip:.1f} ms"
            )

    def _tend_gathering(self) -> None:
        self._check_stop()
        if self._host.reason_to_end():
            raise RunInterruptedError

    def _resume(self) -> None:
        ledger = self._ledger
        assert ledger.start is not None
        pace, lag = ledger.spec.options.pace, ledger.spec.options.lag
        position = position_since(ledger.start.boot, ledger.start.origin, pace)
        self._timer = Timer(pace, lag, max(position, *self._store.merger.covered), seconds())
        ledger.fault("world_resumed", None, "the world went on from its journal")
        self.hub.begun = True

    def _record(self) -> None:
        """Until every agent has handed in its records, or has had the time to."""
        hub, store, timer = self.hub, self._store, self._timer
        assert timer is not None
        last_round, looked_at, over_at = self._ledger.spec.scenario.rounds, 0.0, 0.0
        while store.awaited():
            self._take_records()
            if (now := hub.clock.advance()) - looked_at < TICK_SECONDS / 2:
                continue
            looked_at = now
            self._housekeeping(now)
            self._host.progress(min(timer.round(seconds()), last_round))
            if self._ending is not None:
                self._ending.tick(timer, now)
                if self._ending.has_waited(max(self._heard_at), now):
                    return
                continue
            if timer.round(seconds()) <= last_round:
                over_at = now
            wait = hub.seating.timeouts.wait_seconds if store.finished else self._host.patience
            if now - max(over_at, *self._heard_at) > wait:
                return

    def _take_records(self) -> None:
        hub, sent = self.hub, None
        try:
            if (sent := hub.receive()) is not None:
                agent, message = sent
                if type(message) is not Records or self._timer is None:
                    raise MalformedError(f"this world takes no {type(message).__name__}")
                hub.send(agent, self._store.receive(agent, message))
                self._heard_at[agent] = hub.clock.now
                if self._ending is not None:
                    self._ending.free_place(agent)
                # With member keys, no agent's word alone sets the timer.
                furthest = heapq.nlargest(2, self._store.merger.covered)
                self._timer.correct(furthest[-1 if hub.network.keyring else 0], seconds())
        except MalformedError as error:
            hub.refused.add(b"", error, describe_node(sent[0]) if sent else "")
        except zmq.Again:
            pass

    def _housekeeping(self, now: float) -> None:
        hub, covered = self.hub, self._store.merger.covered
        self._check_stop()
        while hub.departures:
            node, (cause, detail) = hub.departures.popitem()
            if node == COUNTER:
                self._ledger.fault("counter_lost", None, f"the counter {detail}")
            elif cause == "failed":
                self._host.note(printable(f"{describe_node(node)}: {detail}"))
        self._guard_seats(now)
        self._follow_page()
        hub.publish_roster()
        self._admit_arrivals(under_way=True)
        watching = hub.roster.watching
        period = hub.seating.timeouts.report_seconds(True) if watching else RECORDS_SECONDS
        silence = SILENT_REPORTS * period + hub.seating.timeouts.wait_seconds
        reporting = [a for a in self._store.players() if now - self._heard_at[a] <= silence]
        self._store.merger.merge(min([covered[agent] for agent in reporting], default=0) - 1)
        if watching or now - self._reported_at >= RECORDS_SECONDS:
            self._reported_at = now
            lost = self._store.merger.lost
            playing = [agent for agent in reporting if lost.get(agent, 0) <= covered[agent]]
            self._reporter.report(playing, at_once=not watching)
        hub.check_connections()

    def _guard_seats(self, now: float) -> None:
        """Agents send no pings, so they are asked whether they live when their place is wanted."""
        hub, seating = self.hub, self.hub.seating
        for token, (since, _) in list(seating.applicants.items()):
            if now - since > 3 * seating.timeouts.silence_seconds:
                del seating.applicants[token]
        if not seating.applicants:
            for seat in seating.seats.values():
                seat.heard_at = now
        elif now - self._probed_at > PROBE_SECONDS:
            self._probed_at, hub.liveness.probe = now, hub.liveness.probe + 1
            hub.deliver([(node, hub.liveness.alive()) for node in seating.seats])

    def _follow_page(self) -> None:
        """The roster tells the agents whether a live page is open."""
        hub, seat = self.hub, self.hub.seating.seats.get(COUNTER)
        watching = seat.status.watching if seat and seat.status else None
        if seat is not None and watching not in (None, seat.request.watching):
            seat.request = replace(seat.request, watching=bool(watching))
            hub.roster = replace(hub.roster, contacts=())
            self._reporter, self._reported_at = ProgressReporter(hub, self._ledger), -math.inf

    def _admit_arrivals(self, under_way: bool) -> None:
        hub, spec, timer = self.hub, self._ledger.spec, self._timer
        assert timer is not None
        seats = hub.seating.seats
        self._hosts |= {
            node: seat.request.host for node, seat in seats.items() if node < COORDINATOR
        }
        for node in [node for node in hub.arrivals if node in seats and seats[node].status]:
            seat = seats[node]
            assert seat.status is not None
            previous = seat.request.previous
            is_new = previous is None or previous.memory is not None  # Only a timer needs none.
            if previous is not None and not is_new:
                seat.author = previous.author  # With no world, an agent counts its lives itself.
            if node != COUNTER and is_new and under_way and not seat.status.roster:
                continue  # It has yet to learn where its peers are.
            if node != COUNTER and is_new and under_way and self._awaits_next_run():
                continue
            del hub.arrivals[node]
            if node == COUNTER:
                self._reported_at = -math.inf
                continue
            if seat.author not in self._ledger.authors:
                self._ledger.record(Seated(seat.author))
            if is_new:
                names = tuple(task.name for task in spec.scenario.tasks)
                stand_in = b"" if spec.options.outcomes else pack_spec(spec)
                timing = (timer.position(seconds()), timer.pace, timer.lag)
                timeout = spec.options.job_timeout
                hub.send(node, Start(*timing, names, self._hosts, under_way, timeout, stand_in))

    def _awaits_next_run(self) -> bool:
        """A newcomer with no peer to learn from gets all the trials in a service's next run."""
        store = self._store
        if self._ending and self._timer and all(map(store.has_left, store.players())):
            self._ending.end_early(self._timer)
        return store.last_round is not None

    def _close(self, ending: Ended) -> Ended:
        hub, ledger, store = self.hub, self._ledger, self._store
        status, reason, stop = ending.status, ending.reason, self._host.stop
        if self._timer is None:
            return close_run(hub, self._reporter, ledger, None, status, reason, stop)
        with suppress(RunError):  # The journal takes no more, and `ending` says so.
            merged = merge_the_rest(ledger, store, self._recorder.folder)
            failed = status == "failed" and not ledger.finished
            ending = replace(merged, status=status, reason=reason) if failed else merged
        if self._ending.is_concluded if self._ending else ending.status == "complete":
            for node in [n for n in hub.seating.seats if n < COORDINATOR]:
                if node not in store.finished or not self._heard_at[node]:
                    hub.drop(node)
            for author in set(store.lives()).difference(ledger.authors):
                ledger.record(Seated(author))
            closed = close_run(hub, self._reporter, ledger, None, ending.status, "", stop, True)
            if closed.tally is not None and (closed.tally.complete or not self._resumed):
                ending = replace(ending, tally=closed.tally)
        return replace(ending, round_trip_seconds=hub.liveness.round_trip)

    def _check_stop(self) -> None:
        if self._host.stop.failure:
            raise RunError(self._host.stop.failure)
        if self._host.stop:
            raise RunInterruptedError
        self._faults.tell()
