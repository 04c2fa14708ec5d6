"""`--lag`: what is said before round t is heard before round t + lag, while the team acts."""

import pytest

from scripted_team import ScriptedTeam, scenario_of, simulated
from tac_agents import IDLE, Policy
from tac_launch.simulation.direct import play_directly
from tac_world.problem.spec import make_spec
from tac_world.results.accounting.ledger import Ledger

SMALL = scenario_of(3, (1, 0.9, 1), (2, 0.8, 5), (3, 0.5, 2), rounds=300)


class Diarist(Policy):
    """Counts its rounds. Agent 0 wants to speak from round 10 until it has been heard."""

    causes = ("news",)

    def __init__(self, agent, problem, settings):
        super().__init__(agent, problem, settings)
        self.heard = {}

    def called_sync(self, round):
        return "news" if self.agent == 0 and round >= 10 and not self.heard else None

    def fuse(self, sync):
        self.heard[sync.round] = [self.evidence.total(agent) for agent in range(3)]

    def act(self, round):
        return 0

    def observe(self, outcome):
        self.evidence.add(self.agent, outcome.rounds)


class Answering(Diarist):
    answers_calls = True


class Impatient(Diarist):
    def called_sync(self, round):
        return "news" if self.agent == 0 and round in (10, 12) else None

    def news_sent(self, round):
        self.sent_in = round


@pytest.mark.parametrize(
    ("kind", "heard"),
    [
        (Diarist, {17: [9, 0, 0]}),
        (Answering, {17: [9, 0, 0], 24: [16, 16, 16]}),
        (Impatient, {17: [9, 0, 0], 19: [11, 0, 0]}),
    ],
)
def test_all_hear_what_was_said_a_lag_earlier(kind, heard):
    team = ScriptedTeam(SMALL, policy=kind, lag=7).run_to(60)
    assert [team.policy(agent).heard for agent in range(3)] == [heard] * 3
    assert set(team.syncs.values()) == {"news"}


@pytest.mark.parametrize("lag", [1, 7, 60])
@pytest.mark.parametrize("policy", ["dtac", "dtac-plus", "dtac-adaptive"])
def test_lookahead_loss_and_a_graph_change_no_choice(policy, lag):
    ways = [{}, {"lockstep": True}, {"loss": 0.3}, {"graph": "line"}]
    runs = [simulated(SMALL, policy=policy, lag=lag, **way) for way in ways]
    assert len({(run["trace_digest"], str(run["syncs"])) for run in runs}) == 1
    assert runs[0]["trace_digest"] != simulated(SMALL, policy=policy)["trace_digest"]


def test_dtac_warms_up_until_its_first_sync_arrives():
    team = ScriptedTeam(SMALL, lag=5).run_to(12)
    assert min(team.syncs.items()) == (9, "warmup")
    assert [team.assignments[round] for round in range(1, 9)] == [(n % 3,) * 3 for n in range(8)]
    assert set(team.assignments[9]) != {IDLE}


def test_ctac_orders_follow_reports_that_are_a_lag_old():
    hopeless = scenario_of(2, (3, 0.5, 1), rounds=40)
    team = ScriptedTeam(hopeless, policy="ctac", lag=6, settings={"n_max": 1})
    summary = team.finish()
    sizes = [allocation.count(0) for allocation in team.assignments.values()]
    assert sizes == [1] * 7 + [2] * 7 + [0] * 26
    ledger = Ledger(team.ledger.spec)
    play_directly(ledger)
    assert ledger.score.digest() == summary["trace_digest"]


def test_a_newcomer_is_not_awaited_at_a_sync_that_was_scheduled_before_it_came():
    team = ScriptedTeam(SMALL, lag=20).run_to(90)
    team.crash(1)
    team.run_to(105).bring_back(1)
    waited_until = team.run_to(107).now
    assert team.run_to(200).now == waited_until
    assert team.syncs[120] == "heartbeat"
    assert team.in_step()


def test_a_lag_of_none_is_no_option_at_all():
    assert make_spec(lag=0, graph="complete") == make_spec()
