"""Agents that ask to leave, in the fault simulation: no job is lost, and none is done twice."""

import random

import pytest

from tac_agents.wire.messages.base import WORLD
from tac_world.problem.scenario import Scenario, Task
from working_team import WorkingTeam

SCENARIO = Scenario(agents=4, rounds=150, tasks=[Task(value=5), Task(value=2), Task(value=1)])


@pytest.mark.parametrize("pace", [0, 1])
@pytest.mark.parametrize("policy", ["dtac", "dtac-adaptive"])
@pytest.mark.parametrize("seed", range(5))
def test_agents_leave_and_come_back_with_no_job_lost(seed, policy, pace):
    chance = random.Random(seed)

    def work(agent, job):
        return None if chance.random() < 0.2 else len(job.team) > 2 - job.task

    team, away, left = WorkingTeam(SCENARIO, work, policy=policy, pace=pace), [], 0
    while not team.ledger.finished:
        assert team.now < 2_000
        team.step()
        if len(team.barrier.present) > 1 and not away and chance.random() < 0.1:
            team.barrier.retire(chance.choice(team.barrier.present), team.now)
            team._collect(WORLD, team.barrier.outbox)
        while team.barrier.retired:
            away.append(agent := team.barrier.retired.pop())
            assert not team.nodes[agent].jobs.busy
            team.kill(agent)
            left += 1
        if away and chance.random() < 0.3:
            team.bring_back(away.pop())
    jobs, kinds = team.summary["jobs"], {fault.kind for fault in team.ledger.faults}
    assert left >= 3
    assert (jobs["lost"], jobs["handed"]) == (0, len(team.started))
    assert kinds == {"agent_left", "agent_joined"}
    assert not team.repeated_jobs()
