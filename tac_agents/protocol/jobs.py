"""The jobs part of an agent: starts each job once, at its time, and collects its result.

Jobs come in a batch that covers some rounds in a row. With a pace, round i of the batch is due i
paces after the batch began. After a job that overruns, each next one starts as soon as the worker
is free, until the agent is back on time.

Two rules here keep a job from running twice. A batch that comes again does not begin again. And a
job starts only under a lease, which each message from the world renews for one deadline. So the
world knows how far an agent that it cannot reach may have got, and plans only later rounds anew.
"""

from collections import deque
from collections.abc import Mapping

from msgspec import Struct
from msgspec.structs import replace

from tac_agents.wire.frames import MalformedError
from tac_agents.wire.messages.jobs import JobError, JobErrorKind, JobSpan


class JobBatch(Struct, frozen=True):
    """This agent's jobs in `rounds` rounds from `round` on. Times are in seconds."""

    round: int
    rounds: int
    spans: tuple[JobSpan, ...]
    names: Mapping[int, str]
    hosts: Mapping[int, str]
    pace: float | None = None
    elapsed: float | None = None
    timeout: float | None = None


class BatchReport(Struct, frozen=True):
    """What became of a batch. Bit i of `finished` and `successes` is for its round i."""

    round: int
    rounds: int
    """Every job that was started is in the first so many rounds."""
    finished: int
    successes: int
    late: int
    errors: tuple[JobError, ...]


class AssignedJob(Struct, frozen=True, tag=True):
    round: int
    task: int
    name: str
    team: tuple[int, ...]
    rank: int
    hosts: tuple[str, ...]


class JobWithdrawn(Struct, frozen=True, tag=True):
    """The running job's result is no longer wanted."""

    timed_out: bool = False


class WorkerReady(Struct, frozen=True, tag=True):
    """The worker waits for a job."""


class JobResult(Struct, frozen=True, tag=True):
    round: int
    success: bool
    raised: str = ""


ToWorker = AssignedJob | JobWithdrawn
FromWorker = WorkerReady | JobResult


class JobSchedule:
    """It outlives an agent that the world tells to start afresh, since the jobs stay done."""

    def __init__(self, timeout: float | None = None, waits_for_worker: bool = False) -> None:
        self._waits_for_worker = waits_for_worker
        self.to_worker: list[ToWorker] = []
        """The driver passes these on, and empties the list."""
        self.running: AssignedJob | None = None
        self._own_timeout = timeout
        self._batch = JobBatch(0, 0, (), {}, {})
        self._agent = 0
        self._waiting: deque[tuple[int, JobSpan]] = deque()  # (the round's offset, its span)
        self._began_at: float | None = None  # None: no job may start for now.
        self._free_at = self._started_at = 0.0
        self._through = self._finished = self._successes = self._late = 0
        self._errors: dict[JobErrorKind, JobError] = {}
        self._owes_report = self._worker_waits = self._worker_works = False
        self._heard_at = self._lease_ends_at = self._distrust_until = 0.0

    @property
    def busy(self) -> bool:
        return self.running is not None or bool(self._waiting)

    def renew_lease(self, now: float, seconds: float) -> None:
        """The world has been heard, so jobs may start for so many seconds more."""
        if self.busy and now > self._heard_at + seconds:
            # Messages that queued up while this agent was frozen say nothing of the present.
            self._distrust_until = now + seconds / 4
        if now >= self._distrust_until:
            self._lease_ends_at = now + seconds
        self._heard_at = now

    def assign(self, agent: int, batch: JobBatch, now: float) -> None:
        """Take a new batch, or the present one again. That may have fewer rounds, or none."""
        if batch.round < self._batch.round:
            return
        if batch.round > self._batch.round:
            waiting = _jobs_of(agent, batch)
            self.drop()
            self._waiting, self._batch, self._agent = waiting, batch, agent
            self._through = self._finished = self._successes = self._late = 0
            self._errors = {}
        self._batch = replace(self._batch, rounds=min(self._batch.rounds, batch.rounds))
        while self._waiting and self._waiting[-1][0] >= self._batch.rounds:
            self._waiting.pop()
        if not batch.rounds:
            self.running = None
        self._began_at, self._free_at = now - (batch.elapsed or 0.0), now
        self._owes_report = True

    def pause(self) -> None:
        """Start no job until the batch is assigned again."""
        self._began_at = None

    def leave(self) -> None:
        """Report what has been done, and do no more."""
        if self.busy:
            self.assign(self._agent, replace(self._batch, rounds=0), 0.0)

    def drop(self) -> None:
        """Give up the batch, with no report."""
        self._waiting.clear()
        self.running, self._owes_report = None, False

    def from_worker(self, message: FromWorker, now: float) -> None:
        if isinstance(message, WorkerReady):
            self._worker_waits = True
            return
        self._worker_works = False
        if self.running is not None and self.running.round == message.round:
            if message.raised:
                self._record_error("raised", message.raised)
            self._finish(message.success, now)

    def advance(self, now: float) -> None:
        """Fail a job that is out of time, and start the next if it is due."""
        if (wake_at := self.wake_at(now)) is not None and now >= wake_at:
            if self.running is not None:
                self._record_error("timed_out", f"it took longer than {self._timeout:g} s")
                self._finish(False, now)
                self._worker_works = False
                self.to_worker.append(JobWithdrawn(timed_out=True))
            elif self._worker_waits:
                self._start(now)
            else:  # The worker has not even taken this job up, so it is lost.
                self._through, self._free_at = self._waiting.popleft()[0] + 1, now
        if self._worker_works and self.running is None:
            self._worker_works = False
            self.to_worker.append(JobWithdrawn())

    def wake_at(self, now: float) -> float | None:
        """When `advance` next has something to do, unless a message comes first."""
        timeout = self._timeout
        if self.running is not None:
            return timeout and self._started_at + timeout
        if self._began_at is None or not self._waiting or not self._holds_lease(now):
            return None
        due = self._due(self._waiting[0][0])
        if self._worker_waits:
            return due
        return None if self._waits_for_worker else timeout and max(due, self._free_at) + timeout

    def take_report(self) -> BatchReport | None:
        """The batch's report, once for each time that it was assigned, when no job is left."""
        if not self._owes_report or self.busy:
            return None
        self._owes_report, errors = False, tuple(self._errors.values())
        return BatchReport(
            self._batch.round, self._through, self._finished, self._successes, self._late, errors
        )

    @property
    def _timeout(self) -> float | None:
        return min(filter(None, (self._own_timeout, self._batch.timeout)), default=None)

    def _holds_lease(self, now: float) -> bool:
        return now <= self._lease_ends_at

    def _due(self, offset: int) -> float:
        return (self._began_at or 0.0) + offset * (self._batch.pace or 0.0)

    def _start(self, now: float) -> None:
        (offset, span), batch = self._waiting.popleft(), self._batch
        self._through, self._started_at = offset + 1, now
        self._late += bool(batch.pace and now >= self._due(offset) + batch.pace)
        hosts = tuple(batch.hosts[agent] for agent in span.team)
        name, rank = batch.names[span.task], span.team.index(self._agent)
        self.running = AssignedJob(batch.round + offset, span.task, name, span.team, rank, hosts)
        self._worker_waits, self._worker_works = False, True
        self.to_worker.append(self.running)

    def _record_error(self, kind: JobErrorKind, detail: str) -> None:
        first = JobError(kind, 0, self._batch.round + self._through - 1, detail[:1_000])
        first = self._errors.get(kind, first)
        self._errors[kind] = replace(first, jobs=first.jobs + 1)

    def _finish(self, success: bool, now: float) -> None:
        self._finished |= 1 << self._through - 1
        self._successes |= success << self._through - 1
        self.running, self._free_at = None, now


def _jobs_of(agent: int, batch: JobBatch) -> deque[tuple[int, JobSpan]]:
    waiting: deque[tuple[int, JobSpan]] = deque()
    for span in batch.spans:
        if (
            (waiting and span.offset <= waiting[-1][0])
            or agent not in span.team
            or span.task not in batch.names
            or not batch.hosts.keys() >= set(span.team)
        ):
            raise MalformedError("jobs that this agent cannot do")
        waiting += [(span.offset + index, span) for index in range(span.rounds)]
    return waiting
