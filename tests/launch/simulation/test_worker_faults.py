"""Workers in the seeded fault simulation: whatever fails, no job runs twice."""

import pytest

from scripted_team import scenario_of
from tac_agents.protocol.jobs import JobSchedule
from working_team import play_with_faults

SCENARIO = scenario_of(3, (1, 1, 1), (1, 1, 5), (1, 1, 2), rounds=120)
POLICIES = ("dtac", "dtac-plus", "independent")


def played(seed):
    return play_with_faults(seed, SCENARIO, policy=POLICIES[seed % len(POLICIES)])


@pytest.mark.parametrize("seed", range(150))
def test_no_job_runs_twice_whoever_fails(seed):
    team = played(seed)
    assert not team.repeated_jobs()
    jobs = team.summary["jobs"]
    assert jobs["handed"] - jobs["lost"] <= len(team.started) <= jobs["handed"]


def test_the_simulation_finds_repeated_jobs_once_the_lease_is_taken_out(monkeypatch):
    monkeypatch.setattr(JobSchedule, "_holds_lease", lambda self, now: True)
    assert any(played(seed).repeated_jobs() for seed in range(150))
