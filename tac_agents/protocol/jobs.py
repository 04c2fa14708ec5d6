"""The jobs part of an agent: starts each job once, at its time, and collects its result.

Jobs come in a batch that covers some rounds in a row. With a pace, a `BatchTimer` says when each
round is due. After a job that overruns, each next one starts as soon as the worker is free, until
the agent is back on time.

Two rules here keep a job from running twice. No job starts in a round that this agent has worked
in or passed. And a job starts only under a lease, which each message from the world renews for one
deadline. So the world knows how far an agent that it cannot reach may have got, and plans only
later rounds anew.
"""

import math
from collections import deque
from collections.abc import Mapping

from msgspec import Struct, field
from msgspec.structs import replace

from tac_agents.policies.base import Problem
from tac_agents.protocol.world.pacing import BatchTimer, Promise
from tac_agents.wire.frames import MalformedError
from tac_agents.wire.messages.job_meter import JobMeter
from tac_agents.wire.messages.jobs import JobEnd, JobError, JobErrorKind, JobSpan

ABSENCE_SECONDS = 2.0
"""For a deadline and this long, an agent goes on with jobs that it shares with an absent one."""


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
    limit: int | None = None
    """The promise that the world has confirmed, or 0. None: it takes no promises."""
    absent: tuple[int, ...] = ()
    realigned: bool = False


class BatchReport(Struct, frozen=True):
    """What became of a batch. Bit i of `finished` and `successes` is for its round i."""

    round: int
    rounds: int
    """Every job that was started is in the first so many rounds."""
    finished: int
    successes: int
    late: int
    errors: tuple[JobError, ...]
    cut: int | None = None
    amounts: dict[int, float] = field(default_factory=dict)
    """By the round of the batch, for each success on a task of unknown value."""


class AssignedJob(Struct, frozen=True, tag=True):
    round: int
    task: int
    name: str
    team: tuple[int, ...]
    rank: int
    hosts: tuple[str, ...]
    kinds: tuple[str, ...] = ()
    pays_amount: bool = False


class JobWithdrawn(Struct, frozen=True, tag=True):
    """The running job's result is no longer wanted."""

    timed_out: bool = False


class WorkerReady(Struct, frozen=True, tag=True):
    """The worker waits for a job."""


class JobResult(Struct, frozen=True, tag=True):
    round: int
    success: bool
    raised: str = ""
    members: tuple[int, ...] = ()
    """Who really took part, where the worker knows."""
    amount: float = 0.0
    """What a success on a task of unknown value paid."""


ToWorker = AssignedJob | JobWithdrawn
FromWorker = WorkerReady | JobResult


class JobSchedule:
    """It outlives an agent that the world tells to start afresh, since the jobs stay done.

    A driver that calls it at least every `longest_step` seconds says so. A longer gap is then taken
    for a freeze of the process, and counts neither against a job's timeout nor towards the pace.
    """

    def __init__(
        self,
        timeout: float | None = None,
        waits_for_worker: bool = False,
        longest_step: float = math.inf,
    ) -> None:
        self.to_worker: list[ToWorker] = []
        """The driver passes these on, and empties the list."""
        self.problem: Problem | None = None
        """It gives jobs their kinds, and says which pay amounts. The agent's core sets it."""
        self.running: AssignedJob | None = None
        self.last_result: JobResult | None = None
        """The result that finished the latest job. None while it runs, and if it timed out."""
        self.batch = JobBatch(0, 0, (), {}, {})
        self.cut: int | None = None
        """The number of rounds to which the batch has been cut, if it has."""
        self.next_round = 0
        """No job of an earlier round may start."""
        self.meter = JobMeter()
        self._own_timeout = timeout
        self._waits_for_worker = waits_for_worker
        self._longest_step = longest_step
        self._agent = 0
        self._waiting: deque[tuple[int, JobSpan]] = deque()  # (the round's offset, its span)
        self._timer = BatchTimer(0.0, 0.0, 0.0)
        self._seen_at = self._free_at = self._started_at = self._job_seconds = 0.0
        self._through = self._finished = self._successes = self._late = 0
        self._errors: dict[JobErrorKind, JobError] = {}
        self._amounts: dict[int, float] = {}
        self._paused = self._owes_report = self._worker_waits = self._worker_works = False
        self._heard_at = self._lease_seconds = self._lease_ends_at = self._distrust_until = 0.0
        self._abandon_at = math.inf  # Jobs that are shared with an absent agent.

    @property
    def busy(self) -> bool:
        return self.running is not None or bool(self._waiting)

    def renew_lease(self, now: float, seconds: float) -> None:
        """The world has been heard, so jobs may start for so many seconds more."""
        self._pass_time(now)
        if self.busy and now > self._heard_at + seconds:
            # Messages that queued up while this agent was frozen say nothing of the present.
            self._distrust_until = now + seconds / 4
        if now >= self._distrust_until:
            self._lease_ends_at = now + seconds
        self._heard_at, self._lease_seconds = now, seconds

    def assign(self, agent: int, batch: JobBatch, now: float) -> None:
        """Take a new batch, or the present one again. That may have fewer rounds, or none."""
        self._pass_time(now)
        if batch.round < self.batch.round and not batch.rounds:
            return
        if batch.round != self.batch.round or (batch.rounds and batch.spans != self.batch.spans):
            self._take_up(agent, batch, now)
        else:
            self._timer.confirm(batch.limit or None)
            if batch.realigned:
                self._timer.move_back(batch.elapsed or 0.0, now)
        if batch.rounds < self.batch.rounds:
            self.cut = batch.rounds
        if not set(batch.absent) <= set(self.batch.absent):
            self._abandon_at = now + self._lease_seconds + ABSENCE_SECONDS
        rounds = min(self.batch.rounds, batch.rounds)
        self.batch = replace(self.batch, rounds=rounds, absent=batch.absent)
        while self._waiting and self._waiting[-1][0] >= rounds:
            self._waiting.pop()
        if not batch.rounds:
            self.running = None
        self._paused, self._owes_report = False, True

    def pause(self) -> None:
        """Start no job until the batch is assigned again."""
        self._paused = True
        self._timer.hold(0.0)

    def leave(self) -> None:
        """Report what has been done, and do no more."""
        self._waiting.clear()
        self.running = None

    def drop(self) -> None:
        """Give up the batch, with no report."""
        if self._waiting:
            self.cut = self._waiting[0][0]
        self.leave()
        self._owes_report = False

    def from_worker(self, message: FromWorker, now: float) -> None:
        self._pass_time(now)
        if isinstance(message, WorkerReady):
            self._worker_waits = True
            return
        self._worker_works = False
        if self.running is not None and self.running.round == message.round:
            if message.raised:
                self._record_error("raised", message.raised)
            self.last_result = message
            if message.success and self.running.pays_amount:
                self._amounts[self._through - 1] = message.amount
            end: JobEnd = "succeeded" if message.success else "failed"
            self._finish("raised" if message.raised else end, now)

    def advance(self, now: float) -> None:
        """Fail a job that is out of time, and start the next if it is due."""
        self._pass_time(now)
        if now >= self._abandon_at:
            absent, self._abandon_at = set(self.batch.absent), math.inf
            self._waiting = deque(job for job in self._waiting if absent.isdisjoint(job[1].team))
        if (wake_at := self.wake_at(now)) is not None and now >= wake_at:
            if self.running is not None:
                self._record_error("timed_out", f"it took longer than {self._timeout:g} s")
                self._finish("timed_out", now)
                self._worker_works = False
                self.to_worker.append(JobWithdrawn(timed_out=True))
            elif self._worker_waits:
                self._start(now)
            else:  # The worker has not even taken this job up, so it is lost.
                self._take_next()
                self._free_at = now
        if self._worker_works and self.running is None:
            self._worker_works = False
            self.to_worker.append(JobWithdrawn())

    def wake_at(self, now: float) -> float | None:
        """When `advance` next has something to do, unless a message comes first."""
        timeout = self._timeout
        if self.running is not None:
            return timeout and self._started_at + timeout
        if not (self._may_work(now) and self._timer.allows(self._waiting[0][0])):
            return None
        due = self._timer.due(self._waiting[0][0])
        if self._worker_waits:
            return due
        return None if self._waits_for_worker else timeout and max(due, self._free_at) + timeout

    def take_report(self) -> BatchReport | None:
        """The batch's report, once for each time that it was assigned, when no job is left."""
        if not self._owes_report or self.busy:
            return None
        self._owes_report, errors = False, tuple(self._errors.values())
        results = self._through, self._finished, self._successes, self._late
        return BatchReport(self.batch.round, *results, errors, self.cut, dict(self._amounts))

    def take_promise(self, now: float) -> Promise | None:
        """What the world must hear from an agent that is behind. It covers about one deadline."""
        if not self.batch.pace or self.batch.limit is None or not self._may_work(now):
            return None
        window = int(self._lease_seconds / max(self.batch.pace, self._job_seconds))
        return self._timer.take_promise(self._waiting[0][0], max(window, 1), now)

    @property
    def _timeout(self) -> float | None:
        return min(filter(None, (self._own_timeout, self.batch.timeout)), default=None)

    def _holds_lease(self, now: float) -> bool:
        return now <= self._lease_ends_at

    def _may_work(self, now: float) -> bool:
        return bool(self._waiting) and not self._paused and self._holds_lease(now)

    def _pass_time(self, now: float) -> None:
        """Take the time since the last call off the schedule, if no job could start in it."""
        step, self._seen_at = now - self._seen_at, max(now, self._seen_at)
        if step <= 0 or not self.busy:
            return
        if step > self._longest_step:
            self._started_at += step
        elif not self._paused:
            step = 0.0 if self._holds_lease(now) else min(step, now - self._lease_ends_at)
        if step:
            self._free_at += step
            self._abandon_at += step
            self._timer.hold(step)

    def _take_up(self, agent: int, batch: JobBatch, now: float) -> None:
        jobs = _jobs_of(agent, batch)
        self.drop()
        self._waiting = deque(job for job in jobs if batch.round + job[0] >= self.next_round)
        self.batch, self.cut, self._agent = replace(batch, absent=()), None, agent
        if jobs and batch.rounds <= jobs[-1][0]:
            self.cut = batch.rounds
        self._timer = BatchTimer(batch.pace or 0.0, batch.elapsed or 0.0, now)
        self._through = self._finished = self._successes = self._late = 0
        self._errors, self._amounts, self._free_at = {}, {}, now

    def _take_next(self) -> tuple[int, JobSpan]:
        offset, span = self._waiting.popleft()
        self._through, self.next_round = offset + 1, self.batch.round + offset + 1
        return offset, span

    def _start(self, now: float) -> None:
        (offset, span), batch = self._take_next(), self.batch
        self._started_at, self.last_result = now, None
        self._late += bool(batch.pace and now >= self._timer.due(offset) + batch.pace)
        hosts = tuple(batch.hosts[agent] for agent in span.team)
        name, rank = batch.names[span.task], span.team.index(self._agent)
        job = batch.round + offset, span.task, name, span.team, rank, hosts
        self.running = AssignedJob(*job, *_kinds_and_payment(self.problem, span))
        self._worker_waits, self._worker_works = False, True
        self.to_worker.append(self.running)

    def _record_error(self, kind: JobErrorKind, detail: str) -> None:
        first = JobError(kind, 0, self.batch.round + self._through - 1, detail[:1_000])
        first = self._errors.get(kind, first)
        self._errors[kind] = replace(first, jobs=first.jobs + 1)

    def _finish(self, end: JobEnd, now: float) -> None:
        assert self.running is not None
        self.meter.add(self.running.task, end, now - self._started_at)
        self._finished |= 1 << self._through - 1
        self._successes |= (end == "succeeded") << self._through - 1
        self.running, self._free_at, self._job_seconds = None, now, now - self._started_at


def _kinds_and_payment(problem: Problem | None, span: JobSpan) -> tuple[tuple[str, ...], bool]:
    if problem is None:
        return (), False
    kinds = [problem.kinds[problem.kind_of(agent)][0] for agent in span.team if problem.kinds]
    return tuple(kinds), span.task in problem.unknown_values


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
