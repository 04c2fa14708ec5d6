"""Paced stretches under freezes, overruns, cuts and resumes, in virtual time."""

from itertools import pairwise

import pytest

from scripted_team import scenario_of
from tac_agents import Policy
from tac_world.results.accounting.records import HandedOut
from working_team import WorkingTeam


class Pair(Policy):
    """Both agents take the one task, for 200 rounds at a time."""

    def act(self, round):
        return 0

    def commit(self, round, limit):
        return [(0, min(limit, 200))]

    def observe(self, outcome):
        pass


def paced_team(work=lambda agent, job: True, **options):
    scenario = scenario_of(2, (1, 1, 5), rounds=300)
    return WorkingTeam(scenario, work, policy=Pair, pace=1, **options)


def slow_team(slow_agents):
    """These agents take four paces over each job."""
    began = {}

    def work(agent, job):
        seconds = team.now - began.setdefault((agent, job.round), team.now)
        return True if seconds >= 4 * (agent in slow_agents) else None

    team = paced_team(work)
    return team


def gaps(team, agent):
    return [later - first for first, later in pairwise(team.start_times[agent])]


def jobs_of(team, agent):
    return [round for round, each in team.started if each == agent]


def test_a_pause_of_everything_is_neither_made_up_nor_counted_against_a_job():
    team = paced_team(lambda agent, job: None if team.now == 9 else True, job_timeout=5)
    team.run(until=10).freeze_all(3_600)
    jobs = team.run(until=5_000).summary["jobs"]
    assert (jobs["handed"], jobs["lost"], jobs["timed_out"]) == (600, 0, 0)
    assert gaps(team, 0).count(0) <= 1


def test_the_team_waits_for_an_agent_that_was_frozen_briefly_and_is_in_step_again():
    team = paced_team(deadline=10).run(until=10)
    team.stall(1)
    team.run(until=15).bring_back(1)
    team.run(until=50)
    assert jobs_of(team, 0) == jobs_of(team, 1)
    assert not team.ledger.faults


@pytest.mark.parametrize("back_at", [103, 150])
def test_a_frozen_agents_results_count_whether_it_is_back_within_the_stretch_or_not(back_at):
    team = paced_team().run(until=100)
    team.stall(1)
    team.run(until=back_at).bring_back(1)
    summary = team.run().summary
    assert summary["jobs"]["handed"] - summary["jobs"]["lost"] == len(team.started)
    assert team.ledger.score.trials()[0, 2] == (0, len(jobs_of(team, 1)))
    assert 100 <= team.ledger.faults[0].round <= 104
    assert ("job_recovered" in {fault.kind for fault in team.ledger.faults}) == (back_at == 150)


def test_a_late_team_gives_up_only_the_rounds_that_its_dead_member_can_have_reached():
    team = slow_team({0, 1}).run(until=160)
    team.kill(1)
    team.run(until=170)
    assert 40 <= team.ledger.team.since <= 43


def test_a_late_agent_leaves_out_the_jobs_of_a_dead_partner_that_was_far_ahead():
    team = slow_team({0}).run(until=160)
    team.kill(1)
    team.run(until=170)
    assert team.ledger.team.members == (0,)
    assert team.ledger.team.since > max(jobs_of(team, 1))


def test_a_newcomer_does_not_cost_a_late_agent_the_jobs_that_its_partner_has_done():
    team = slow_team({0}).run(until=160)
    team.barrier.outcomes.cut_short()
    assert not team.run(until=2_000).summary["jobs"]["lost"]


@pytest.mark.parametrize("comes_back", [True, False])
def test_a_resumed_world_keeps_its_cut(comes_back):
    team = paced_team().run(until=10)
    team.stall(1)
    team.run(until=13).kill_world()
    if comes_back:
        team.bring_back(1)
    team.run(until=20).resume_world()
    assert jobs_of(team.run(), 0) == list(range(1, 301))


def test_the_pace_holds_after_a_resume():
    team = paced_team().run(until=150)
    team.kill_world()
    team.resume_world()
    assert team.run().ledger.finished
    assert max(gaps(team, 0)) <= 2


def test_rounds_that_a_shortened_journal_lacks_are_not_worked_again():
    team = paced_team().run(until=250)
    team.kill_world()
    del team.records[next(i for i, r in enumerate(team.records) if type(r) is HandedOut) :]
    team.resume_world()
    assert jobs_of(team.run(until=310), 0) == list(range(1, 301))
    assert "lacks rounds 1 to 250" in team.ledger.faults[0].detail


def test_a_team_that_is_on_time_sends_nothing_within_a_stretch():
    team = paced_team().run()
    kinds = [type(record).__name__ for record in team.records]
    assert (kinds.count("Reported"), kinds.count("JobsLimited")) == (4, 0)
