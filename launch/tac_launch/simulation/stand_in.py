"""The stand-in for a worker: a child process that draws an agent's outcomes from the scenario.

With the agents' clock and no workers, no world is there to draw them. The truth stays in this
process, so the policy never sees it. A draw depends on the size of the coalition. Where the policy
can name its coalition, that is taken. Otherwise the stand-in simulates the whole run, and takes
each peer to do what it does there.
"""

import sys
from collections import deque
from contextlib import suppress

import msgspec

from tac_agents.common.children import Channel, parent_channel
from tac_agents.policies.registry import find_policy
from tac_agents.process.timers.stand_in_link import StandInSetup
from tac_agents.process.workers.pipe import Pipe
from tac_agents.protocol.jobs import AssignedJob, WorkerReady
from tac_launch.simulation.team import SimulatedTeam
from tac_world.hosting.timers.stand_in_spec import unpack_spec
from tac_world.problem.spec import RunSpec
from tac_world.problem.truth import Truth
from tac_world.results.accounting.ledger import Ledger
from tac_world.results.accounting.records import Played, Record
from tac_world.rounds.sensing import sensed

_WAIT_SECONDS = 60.0


class FaultFreeRun:
    """Each agent's task in each round, as `tac simulate` plays it. Rounds are asked in order."""

    def __init__(self, spec: RunSpec) -> None:
        options = msgspec.structs.replace(spec.options, clock="world", link=None, loss=0.0)
        self._ledger = Ledger(RunSpec(spec.scenario, options))
        self._ledger.sink = self._note
        self._team = SimulatedTeam(self._ledger, find_policy(options.policy))
        self._assignments: deque[tuple[int, ...]] = deque()
        self._first = 1

    def assignment_in(self, round: int) -> tuple[int, ...]:
        while self._first < round or not self._assignments:
            if self._assignments:
                self._assignments.popleft()
                self._first += 1
            else:
                self._team.advance(most_rounds=64)
        return self._assignments[0]

    def _note(self, record: Record) -> None:
        if isinstance(record, Played):
            for rounds, assignment, _ in record.pieces:
                self._assignments += [assignment] * rounds


def serve(channel: Channel) -> None:
    pipe = Pipe(channel)
    pipe.send(WorkerReady())
    while not (lines := channel.receive(_WAIT_SECONDS)):
        if channel.hung_up:
            return
    setup = msgspec.json.decode(lines[0], type=StandInSetup)
    spec = unpack_spec(setup.spec)
    truth = Truth(spec.scenario, spec.options.seed)
    simulated = None if setup.names_coalitions else FaultFreeRun(spec)
    pipe.send(WorkerReady())
    while not channel.hung_up:
        for job in pipe.receive(_WAIT_SECONDS):
            if not isinstance(job, AssignedJob):
                continue
            members = job.team
            if simulated is not None:
                tasks = enumerate(simulated.assignment_in(job.round))
                members = tuple(a for a, task in tasks if task == job.task or a in job.team)
            result = msgspec.json.encode(sensed(truth, job, members))
            channel.send(result + b"\n" + msgspec.json.encode(WorkerReady()))


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        serve(parent_channel() or sys.exit("tac agent starts this process itself."))
