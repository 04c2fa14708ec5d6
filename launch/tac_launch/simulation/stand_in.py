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
from tac_agents.protocol.jobs import AssignedJob, JobResult, ToWorker, WorkerReady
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


class Draws:
    """The outcomes of one run."""

    def __init__(self, setup: StandInSetup) -> None:
        spec = unpack_spec(setup.spec)
        self._truth = Truth(spec.scenario, spec.options.seed)
        self._simulated = None if setup.names_coalitions else FaultFreeRun(spec)

    def result_of(self, job: AssignedJob) -> JobResult:
        members = job.team
        if self._simulated is not None:
            tasks = enumerate(self._simulated.assignment_in(job.round))
            members = tuple(a for a, task in tasks if task == job.task or a in job.team)
        return sensed(self._truth, job, members)


def serve(channel: Channel) -> None:
    """An agent of a service sets it up anew for each run."""
    decode = msgspec.json.Decoder(StandInSetup | ToWorker).decode
    ready, draws = msgspec.json.encode(WorkerReady()), None
    channel.send(ready)
    while not channel.hung_up:
        for message in map(decode, channel.receive(_WAIT_SECONDS)):
            if isinstance(message, StandInSetup):
                draws = Draws(message)
                channel.send(ready)
            elif isinstance(message, AssignedJob) and draws is not None:
                channel.send(msgspec.json.encode(draws.result_of(message)) + b"\n" + ready)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):
        serve(parent_channel() or sys.exit("tac agent starts this process itself."))
