"""Jobs between the world's barrier and the agents' workers, in virtual time."""

import pytest

from scripted_team import scenario_of
from tac_agents import IDLE, Policy, RunError
from tac_agents.protocol.jobs import BatchReport, JobBatch, JobResult, JobSchedule
from tac_agents.wire.frames import MalformedError
from tac_agents.wire.messages.jobs import JobSpan
from tac_agents.wire.messages.rounds import Results
from tac_world.rounds.job_faults import MAX_RAISES
from working_team import WorkingTeam

SCENARIO = scenario_of(3, (1, 1, 1), (1, 1, 5), rounds=100)


class Fixed(Policy):
    """Agents 0 and 1 always take task 1, and agent 2 task 0, for 40 rounds at a time."""

    def __init__(self, agent, problem, settings):
        super().__init__(agent, problem, settings)
        self.seen = []

    def act(self, round):
        return int(self.agent < 2)

    def commit(self, round, limit):
        return [(self.act(round), min(limit, 40))]

    def observe(self, outcome):
        self.seen.append((outcome.task, outcome.rounds))


def team_of(work=lambda agent, job: True, **options):
    return WorkingTeam(SCENARIO, work, policy=Fixed, **options)


@pytest.mark.parametrize("pace", [0, 1])
@pytest.mark.parametrize(("rule", "successes"), [("all", 16), ("any", 67)])
def test_an_attempt_succeeds_by_the_rule(pace, rule, successes):
    team = team_of(
        lambda agent, job: job.round % (2 + job.rank) == 0, outcomes=rule, pace=pace
    ).run()
    assert team.ledger.score.trials() == {(0, 1): (50, 50), (1, 2): (100 - successes, successes)}
    assert team.summary["jobs"] == {
        "handed": 300,
        "lost": 0,
        "raised": 0,
        "timed_out": 0,
        "late": 0,
    }
    assert team.summary["timing"]["round_trips"] == (6 if pace else 200)


def test_jobs_begin_on_time_and_say_who_and_where():
    begun = {}
    team = team_of(
        lambda agent, job: bool(begun.setdefault((agent, job.round), (team.now, job))), pace=2
    )
    team.run(until=20)
    assert [begun[1, round][0] for round in (1, 2, 9)] == [0, 2, 16]
    job = begun[1, 9][1]
    assert (job.name, job.team, job.rank) == (SCENARIO.tasks[1].name, (0, 1), 1)
    assert job.hosts == ("host-0", "host-1")


def test_after_an_overrun_the_next_jobs_are_late_and_none_is_skipped():
    team = team_of(lambda agent, job: None if (agent, job.round) == (2, 3) else True, pace=1)
    team.run(until=7).finish_job(2)
    assert team.run().summary["jobs"] == {
        "handed": 300,
        "lost": 0,
        "raised": 0,
        "timed_out": 0,
        "late": 4,
    }


def test_a_job_out_of_time_has_failed_whatever_it_says_later():
    team = team_of(lambda agent, job: None if (agent, job.round) == (2, 3) else True, job_timeout=5)
    team.run(until=9).members[2].from_worker(JobResult(3, True), team.now)
    assert team.run().ledger.score.trials()[0, 1] == (1, 99)
    assert [(fault.kind, fault.round) for fault in team.ledger.faults] == [("job_timed_out", 3)]


def test_a_worker_that_never_comes_back_for_a_job_loses_it():
    jobs = JobSchedule(timeout=5)
    jobs.renew_lease(0, 10)
    jobs.assign(2, JobBatch(1, 1, (JobSpan(0, 1, 0, (2,)),), {0: "task"}, {2: "host"}), 0)
    jobs.advance(4.9)
    assert jobs.busy
    jobs.advance(5)
    assert jobs.take_report() == BatchReport(1, 1, 0, 0, 0, ())


@pytest.mark.parametrize(("rule", "reward"), [("all", 0), ("any", 5)])
def test_an_attempt_whose_member_died_is_reserved_as_made_and_teaches_nothing(rule, reward):
    team = team_of(lambda agent, job: None if agent == 1 else True, outcomes=rule)
    team.step()
    team.kill(1)
    team.deliver_all()
    assert team.ledger.last_played.pieces[0][:2] == (1, (1, 1, 0))
    assert team.ledger.score.trials() == {(0, 1): (0, 1)}
    assert team.ledger.score.reward() == 1 + reward
    assert [team.members[agent].policy.seen for agent in (0, 2)] == [[], [(0, 1)]]
    assert [fault.kind for fault in team.ledger.faults] == ["agent_lost", "job_lost"]


def test_a_death_cuts_a_stretch_where_the_dead_agent_must_have_stopped():
    team = team_of(pace=1).run(until=10)
    team.kill(1)
    team.run(until=15)
    assert team.ledger.team.since == 10 + 2 + 1 + 2  # The deadline, and the journal's second.
    assert team.summary["jobs"]["lost"] == 14


def test_a_leaver_and_a_stopping_world_keep_the_work_so_far():
    team = team_of(pace=1).run(until=10)
    team.members[1].jobs.leave()
    team.step(0)
    team.deliver_all()
    team.kill(1)
    team.run(until=20).barrier.outcomes.recall()
    team.deliver_all()
    assert team.ledger.score.trials() == {(0, 1): (0, 20), (1, 1): (0, 8), (1, 2): (0, 10)}
    assert team.summary["jobs"]["lost"] == 2


class NeedsAll(Policy):
    """It idles for as long as it may, unless the whole team is there."""

    def commit(self, round, limit):
        return [(0 if len(self.team) == 3 else IDLE, limit)]


def test_a_newcomer_does_not_wait_out_a_long_stretch_in_which_all_idle():
    team = WorkingTeam(SCENARIO, policy=NeedsAll, pace=1).run(until=10)
    team.kill(1)
    team.run(until=20).bring_back(1)
    team.run(until=26)
    assert team.ledger.team.members == (0, 1, 2)
    assert max(round for round, agent in team.started if agent == 1) in range(21, 30)


def test_a_worker_that_only_raises_ends_the_run_and_one_that_seldom_does_not():
    with pytest.raises(RunError, match=rf"agent 1 has raised in all {MAX_RAISES} .*: Oops"):
        team_of(lambda agent, job: "Oops" if agent == 1 else True).run()
    summary = team_of(lambda agent, job: "Oops" if job.round > 1 else False).run().summary
    assert (summary["jobs"]["raised"], summary["reward"]) == (297, 0)


@pytest.mark.parametrize(
    "results",
    [Results(1, 2, b"", b""), Results(1, 1, b"\2", b""), Results(1, 1, b"", b"\1")],
)
def test_results_of_other_jobs_are_refused(results):
    team = team_of(lambda agent, job: None)
    team.step()
    with pytest.raises(MalformedError):
        team.barrier.receive(0, results, 0)
