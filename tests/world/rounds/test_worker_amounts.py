"""Workers that report amounts, in the fault simulation."""

import pytest
from msgspec.structs import replace

from tac_agents import Policy
from tac_agents.wire.frames import MalformedError
from tac_agents.wire.messages.rounds import Results
from tac_launch import Scenario, Task
from tac_world.results.accounting.ledger import Ledger
from tac_world.results.accounting.records import Played
from working_team import WorkingTeam

SCENARIO = Scenario(kinds={"drone": 1, "rover": 1}, cost=1, rounds=300, tasks=[Task(name="mine")])


class Miner(Policy):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.amounts = []

    def commit(self, round, limit):
        return [(0, limit)]

    def observe(self, outcome):
        self.amounts += outcome.amounts


def mine(agent, job):
    assert (job.kinds, job.pays_amount) == (("drone", "rover")[: len(job.team)], True)
    return 0.0 if agent and job.round % 2 else job.round + agent / 2


@pytest.mark.parametrize("pace", [0, 1])
@pytest.mark.parametrize("rule", ["all", "any"])
def test_an_attempt_pays_the_sum_of_its_members_amounts(rule, pace):
    team = WorkingTeam(SCENARIO, mine, policy=Miner, outcomes=rule, pace=pace).run()
    paid = [n if n % 2 else 2 * n + 0.5 for n in range(1, 301) if rule == "any" or not n % 2]
    assert team.nodes[1].policy.amounts == paid
    assert team.summary["reward"] == sum(paid) - 600
    replayed = Ledger(team.ledger.spec)
    for record in team.records:
        assert replayed.contradiction(record) is None
        if type(record) is Played:
            assert replayed.contradiction(replace(record, amounts=())) is not None
        replayed.apply(record)


@pytest.mark.parametrize("rule", ["all", "any"])
def test_amounts_that_come_after_their_stretch_are_added_to_the_reward(rule):
    team = WorkingTeam(SCENARIO, lambda a, job: 10.0**a, policy=Miner, outcomes=rule, pace=1)
    team.run(until=100).stall(1)
    team.run(until=150)
    before, done = team.summary["tasks"][0]["paid"], len(team.finished[1])
    team.bring_back(1)
    while "job_recovered" not in {fault.kind for fault in team.ledger.faults}:
        assert team.now < 160
        team.step()
    assert team.summary["tasks"][0]["paid"] - before >= (11 if rule == "all" else 10) * done > 900


@pytest.mark.parametrize("amounts", [{}, {1: 2.0}, {0: 2.0, 1: 2.0}])
def test_results_must_have_an_amount_for_just_their_successes(amounts):
    team = WorkingTeam(SCENARIO, lambda agent, job: None, policy=Miner).run(until=3)
    with pytest.raises(MalformedError):
        team.barrier.receive(0, Results(1, 1, b"\1", b"\1", amounts=amounts), team.now)
    team.barrier.receive(0, Results(1, 1, b"\1", b"\1", amounts={0: 2.0}), team.now)
