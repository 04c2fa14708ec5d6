"""Gives the journal's trials to a resumed run's team, if none of its members has them.

The trials go into the briefing, as a warm start would. Every member must have the same briefing,
so all later worlds of the run give that one too. They find its round in the fault `RESTORED`.
"""

from msgspec.structs import replace

from tac_agents.common.errors import InputError
from tac_agents.policies.registry import BUILT_IN, find_policy
from tac_agents.wire.messages.base import COORDINATOR, COUNTER, REVISION
from tac_world.hosting.connections.hub import ConnectionHub
from tac_world.problem.spec import takes_warm_start
from tac_world.results.accounting.records import Faulted, Seated
from tac_world.results.past_trials import (
    attempts_in,
    history_after,
    trials_in,
    trials_of,
    warm_start_of,
)
from tac_world.results.recording import Recorder, stored_run

RESTORED = "beliefs_restored"


class JournalRecall:
    def __init__(self, recorder: Recorder, hub: ConnectionHub) -> None:
        self._folder = recorder.folder.absolute()
        self._ledger = recorder.ledger
        self._hub = hub
        self._outdated: set[int] = set()  # Authors whose evidence is in the briefing already.

    def load(self) -> None:
        """Brief the team as an earlier world of this run has."""
        if not self._ledger.fault_count:
            return
        authors, rounds = set(), 0
        with stored_run(self._folder) as stored:
            for record in stored.reader:
                if type(record) is Seated:
                    authors.add(record.author)
                elif type(record) is Faulted and record.fault.kind == RESTORED:
                    self._outdated, rounds = authors.copy(), record.fault.round - 1
        if rounds:
            self._brief(rounds)

    def restore(self, cause: str) -> bool:
        """False if the policy, a process or the tasks' names do not allow a warm start."""
        ledger, hub = self._ledger, self._hub
        policy, rounds = ledger.spec.options.policy, ledger.score.rounds
        players = [seat for node, seat in hub.seating.seats.items() if node != COUNTER]
        if (
            (policy in BUILT_IN and not takes_warm_start(find_policy(policy)))
            or any(seat.request.revision < REVISION for seat in players)
            or ledger.finished
        ):
            return False
        try:
            self._brief(rounds)
        except InputError:
            return False
        ledger.fault(RESTORED, None, f"{cause}, and is given the trials of {rounds:,} rounds")
        self._outdated = set(ledger.authors)
        for seat in players:
            if seat.node == COORDINATOR or not ledger.spec.coordinated:
                hub.seat(seat.node, seat.request, seat.route)
        return True

    def reseat_outdated(self) -> None:
        """An agent from before that comes back starts afresh, or its trials would count twice."""
        if self._outdated and not self._ledger.spec.coordinated:
            for seat in list(self._hub.seating.seats.values()):
                if seat.node < COORDINATOR and seat.author in self._outdated:
                    self._hub.seat(seat.node, seat.request, seat.route, afresh=True)

    def _brief(self, rounds: int) -> None:
        spec = self._ledger.spec
        scenario, earlier = spec.scenario, spec.options.warm_start
        with stored_run(self._folder) as stored:
            trials = trials_in(attempts_in(stored.reader, rounds), scenario)
        with stored_run(self._folder) as stored:
            dated = history_after(attempts_in(stored.reader, rounds), scenario, earlier, rounds, {})
        if earlier is not None:
            trials += trials_of(earlier, scenario)
        options = replace(spec.options, warm_start=warm_start_of("the journal", trials, *dated))
        self._hub.brief(replace(spec, options=options).briefing())
