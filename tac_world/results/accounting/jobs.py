"""The accounts of jobs, in a run whose agents do the work."""

from dataclasses import dataclass

from tac_agents.planning.assignment import IDLE
from tac_agents.wire.messages.rounds import Results
from tac_world.results.accounting.records import HandedOut, Played, Reported
from tac_world.results.accounting.score import Score


@dataclass
class JobTotals:
    """`jobs` in a summary. A job is one agent's part in one attempt."""

    handed: int = 0
    lost: int = 0
    raised: int = 0
    timed_out: int = 0
    late: int = 0


class JobAccounts:
    def __init__(self) -> None:
        self.totals = JobTotals()
        self.handed: HandedOut | None = None
        """The stretch that is out, if any."""
        self.reports: dict[int, Results] = {}

    def hand_out(self, record: HandedOut) -> None:
        self.handed, self.reports = record, {}

    def take_report(self, record: Reported, score: Score | None = None, rule: str = "all") -> None:
        self.reports[record.agent] = record.results

    def close(self, played: Played) -> None:
        totals = self.totals
        jobs = sum(
            n * (len(allocation) - allocation.count(IDLE)) for n, allocation, _ in played.pieces
        )
        totals.handed += jobs
        totals.lost += jobs
        for results in self.reports.values():
            totals.lost -= int.from_bytes(results.finished).bit_count()
            totals.late += results.late
            for job_error in results.errors:
                setattr(totals, job_error.kind, getattr(totals, job_error.kind) + job_error.jobs)
        self.handed, self.reports = None, {}
