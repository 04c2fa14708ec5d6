"""Workers in the seeded fault simulation. `TAC_FAULT_SEEDS` sets the number of seeds."""

import os
from contextlib import suppress

import pytest

from tac_agents.protocol.jobs import JobSchedule
from tac_agents.wire.frames import MalformedError
from tac_world.rounds.worker_outcomes import WorkerOutcomes
from worker_faults import TeamWithFaults, check

SEEDS = int(os.environ.get("TAC_FAULT_SEEDS", "150"))


@pytest.mark.parametrize("seed", range(SEEDS))
def test_no_job_runs_twice_no_result_is_lost_and_the_team_never_idles(seed):
    check(TeamWithFaults(seed).play())


def test_the_simulation_finds_repeated_jobs_once_the_lease_is_taken_out(monkeypatch):
    def repeats(seed):
        team = TeamWithFaults(seed)
        with suppress(MalformedError):  # The world refuses the results of such jobs.
            team.play()
        return team.repeated_jobs()

    monkeypatch.setattr(JobSchedule, "_holds_lease", lambda self, now: True)
    assert any(map(repeats, range(150)))


@pytest.mark.parametrize(
    ("owner", "rule", "complaint"),
    [
        (JobSchedule, "_pass_time", "a pause was counted|in a burst"),
        (WorkerOutcomes, "welcome_back", "result was lost|is stuck"),
    ],
)
def test_the_simulation_fails_once_another_rule_is_taken_out(monkeypatch, owner, rule, complaint):
    monkeypatch.setattr(owner, rule, lambda *_: None)
    with pytest.raises(AssertionError, match=complaint):
        [check(TeamWithFaults(seed).play()) for seed in range(150)]
