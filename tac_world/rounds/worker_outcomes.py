"""The outcomes of a run whose agents do the work.

This source hands a stretch out as jobs, and waits for the results. Three rules keep a job from
being done twice:

- A stretch is in the journal before it is handed out, and a resumed world hands out the same one.
- An agent that gets its jobs again goes on where it was, and a restarted one gets none of them.
- No round is planned anew in which some agent may have begun a job. Results say how far their agent
  got. One that gave none may have worked on until its lease ran out: see `protocol.jobs`.
"""

from collections import Counter
from collections.abc import Callable, Collection

from tac_agents.common.errors import RunError
from tac_agents.wire.frames import MalformedError
from tac_agents.wire.messages.jobs import JobSpan
from tac_agents.wire.messages.rounds import Jobs, Results
from tac_world.results.accounting.ledger import Ledger
from tac_world.results.accounting.records import HandedOut, Played, Reported
from tac_world.rounds.attempts import job_bits, rounds_in, settled, spans_in
from tac_world.rounds.outcomes import OutcomeSource, Stretch

MAX_RAISES = 25
"""A worker that has raised this often, and never given a result, is taken for broken."""
TIMING_SECONDS = 1.0
"""How often a world writes its time to the journal, and so how far a resumed one's is behind."""


class WorkerOutcomes(OutcomeSource):
    """`seconds` gives the real time spent in rounds, and `host_of` where an agent is."""

    def __init__(
        self, ledger: Ledger, seconds: Callable[[], float], host_of: Callable[[int], str]
    ) -> None:
        super().__init__(ledger)
        self._seconds = seconds
        self._host_of = host_of
        self._hosts: dict[int, str] = {}
        self._spans: dict[int, list[JobSpan]] = {}
        self._working: set[int] = set()
        self._round = 0
        self._until = 0  # The agents are asked for this many rounds of the stretch.
        self._spent = 0  # In this many, an agent that gave no results may have worked.
        self._raises: Counter[int] = Counter()
        self._answered: set[int] = set()
        self._last_raise = ""
        if ledger.jobs.handed is not None:
            self._take_up()

    def begin(self, stretch: Stretch, present: Collection[int]) -> None:
        trips = stretch.trips + 2  # The jobs, and their results.
        played = self.ledger.draw(*stretch._replace(trips=trips))
        self.ledger.record(HandedOut(played, self._seconds()))
        self._take_up()
        self._send_jobs(self._working)

    def take(self) -> Played | None:
        return self._settle() if self.pending and not self._working else None

    def resume(self, present: Collection[int]) -> None:
        for agent in self._working.difference(present):
            self._give_up_on(agent)
        self._send_jobs(self._working)

    def receive(self, agent: int, results: Results) -> None:
        if agent not in self._working or results.round != self._round:
            return
        finished = int.from_bytes(results.finished)
        if (
            results.rounds > rounds_in(self._handed.stretch)
            or finished & ~(job_bits(self._spans[agent]) & (1 << results.rounds) - 1)
            or int.from_bytes(results.successes) & ~finished
            or sum(error.jobs for error in results.errors) > finished.bit_count()
        ):
            raise MalformedError("results of jobs that were not handed out")
        self.ledger.record(Reported(agent, results))
        self._working.remove(agent)
        self._record_errors(agent, results)

    def repeat(self, agent: int) -> None:
        if agent in self._working:
            self._send_jobs([agent])

    def lose(self, agent: int) -> None:
        self._raises.pop(agent, None)
        if agent in self._working:
            self._give_up_on(agent)

    def cut_short(self) -> None:
        """All go on to the same round, so that no attempt is left half made."""
        if self.pending:
            until = max(self._spent, self._rounds_begun_within(self.ledger.spec.options.pace))
            if until < self._until:
                self._until = until
                self._send_jobs(self._working)

    def recall(self) -> None:
        if self.pending:
            self._until = 0
            self._send_jobs(self._working)

    def write_off(self) -> None:
        self._until = 0
        for agent in list(self._working):
            self._give_up_on(agent)

    @property
    def _handed(self) -> HandedOut:
        assert self.ledger.jobs.handed is not None
        return self.ledger.jobs.handed

    def _take_up(self) -> None:
        stretch = self._handed.stretch
        self._spans = spans_in(stretch)
        self._working = self._spans.keys() - self.ledger.jobs.reports
        self._until, self._spent = rounds_in(stretch), 0
        self._round, self.pending = stretch.round, True

    def _send_jobs(self, agents: Collection[int]) -> None:
        spec = self.ledger.spec
        pace = spec.options.pace or None
        elapsed = max(self._seconds() - self._handed.seconds, 0.0) if pace else None
        for agent in self._spans:
            self._hosts[agent] = self._host_of(agent) or self._hosts.get(agent, "")
        for agent in sorted(agents):
            spans = tuple(self._spans[agent])
            names = {span.task: spec.scenario.tasks[span.task].name for span in spans}
            hosts = {each: self._hosts.get(each, "") for span in spans for each in span.team}
            timeout = spec.options.job_timeout
            jobs = Jobs(self._round, self._until, spans, names, hosts, pace, elapsed, timeout)
            self.outbox.append((agent, jobs))

    def _rounds_begun_within(self, seconds: float) -> int:
        """How many of the stretch's rounds will have begun that long from now."""
        rounds, pace = rounds_in(self._handed.stretch), self.ledger.spec.options.pace
        elapsed = self._seconds() - self._handed.seconds + seconds
        return min(rounds, max(int(elapsed / pace), 0) + 1) if pace else rounds

    def _give_up_on(self, agent: int) -> None:
        self._working.remove(agent)
        self._spent = self._rounds_begun_within(self.ledger.spec.options.deadline + TIMING_SECONDS)

    def _settle(self) -> Played:
        ledger, stretch, reports = self.ledger, self._handed.stretch, self.ledger.jobs.reports
        length = max(1, self._until, self._spent, *(each.rounds for each in reports.values()))
        for agent, spans in sorted(self._spans.items()):
            finished = int.from_bytes(reports[agent].finished) if agent in reports else 0
            if lost := job_bits(spans) & ~finished & (1 << length) - 1:
                first = (lost & -lost).bit_length() - 1
                jobs = self._describe(agent, lost.bit_count(), self._round + first)
                ledger.fault("job_lost", agent, f"{jobs} gave no result")
        self.pending = False
        return settled(stretch, length, reports, ledger.spec.options.outcomes or "all")

    def _record_errors(self, agent: int, results: Results) -> None:
        raises = 0
        for error in results.errors:
            jobs = self._describe(agent, error.jobs, error.round)
            self.ledger.fault(f"job_{error.kind}", agent, f"{jobs} failed: {error.detail}")
            if error.kind == "raised":
                raises, self._last_raise = error.jobs, error.detail
        self._raises[agent] += raises
        if int.from_bytes(results.finished).bit_count() > raises:
            self._answered.add(agent)

    def check(self, agent: int) -> None:
        raises = self._raises[agent]
        if raises >= MAX_RAISES and agent not in self._answered:
            who = f"the worker of agent {agent} has raised in all {raises:,} of its jobs"
        elif self.ledger.finished and self._last_raise and not self._answered:
            who = "the workers have raised in all of their jobs"
        else:
            return
        raise RunError(f"{who}: {self._last_raise}. Mend it. A job that fails should give False.")

    def _describe(self, agent: int, jobs: int, round: int) -> str:
        spans, offset = self._spans[agent], round - self._round
        task = next((s.task for s in reversed(spans) if s.offset <= offset), spans[0].task)
        first = f"'{self.ledger.spec.scenario.tasks[task].name}' in round {round:,}"
        if jobs == 1:
            return f"agent {agent}'s job on {first}"
        return f"{jobs:,} of agent {agent}'s jobs, from {first} on,"
