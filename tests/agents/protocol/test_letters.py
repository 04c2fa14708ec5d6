"""Policies that send their own bytes to their neighbours."""

import pytest

from gossips import Counting, Sporadic
from scripted_team import ScriptedTeam, scenario_of, simulated
from tac_agents import Gossip, InputError, RunError
from tac_agents.wire.messages.peers import Letter
from tac_launch import check_policy, simulate

FIVE = scenario_of(5, (1, 0.9, 1), (2, 0.8, 5), (3, 0.6, 9), rounds=60)


@pytest.mark.parametrize("lag", [0, 4])
def test_a_letter_reaches_neighbours_alone_and_is_charged_for_them(lag):
    team = ScriptedTeam(FIVE, policy=Counting, graph="ring", lag=lag)
    summary, rounds = team.finish(), range(1 + lag, 61)
    assert team.policy(0).heard == [(round, sender) for round in rounds for sender in (1, 4)]
    assert len(team.sent(Letter)) == summary["cost"]["unicast"] == 10 * len(rounds)
    assert summary["cost"]["broadcast"] == 5 * len(rounds)
    assert summary["cost_by_cause"]["letters"]["payload_bytes"] == 10 * len(rounds) * (2 + 8)


@pytest.mark.parametrize("lag", [0, 4])
def test_an_occasional_letter_is_heard_in_its_round_with_lookahead_too(lag):
    team = ScriptedTeam(FIVE, policy=Sporadic, graph="line", lag=lag)
    summary = team.finish()
    assert team.policy(0).heard == [(round + lag, 1) for round in range(4, 61 - lag, 4)]
    lockstep = simulated(FIVE, policy=Sporadic, graph="line", lag=lag, lockstep=True)
    assert (summary["trace_digest"], summary["cost"]) == (
        lockstep["trace_digest"],
        lockstep["cost"],
    )


def test_a_lost_letter_is_counted_and_never_repaired():
    team = ScriptedTeam(FIVE, policy=Counting, graph="ring", loss=0.25)
    repairs = team.finish()["repairs"]
    heard = sum(len(team.policy(agent).heard) for agent in range(5))
    assert repairs == {"dropped": 600 - heard, "requests": 0, "answers": 0}
    assert 110 < repairs["dropped"] < 190


def test_a_cut_link_costs_one_wait_and_is_reported():
    team = ScriptedTeam(FIVE, policy=Counting, graph="ring").run_to(10)
    team.cut({(1, 0)})
    waited_until = team.run_to(11).now
    assert team.run_to(30).now == waited_until > 0
    team.cut(())
    faults = team.finish()["faults"]
    assert [(each["kind"], each["agent"]) for each in faults] == [
        ("links_lost", 0),
        ("links_restored", 0),
    ]
    assert (60, 1) in team.policy(0).heard


@pytest.mark.parametrize("kind", [Counting, Sporadic])
def test_they_conform(kind):
    check_policy(kind)


@pytest.mark.parametrize(
    ("said", "message"),
    [("text", "must give bytes"), (bytes(2**20 + 1), "at most 1,048,576")],
    ids=["text", "long"],
)
def test_a_letter_that_cannot_be_sent_names_the_users_line(tmp_path, said, message):
    class Wrong(Sporadic):
        def say(self, round):
            return said

    with pytest.raises(RunError, match=rf"{message}.*test_letters.py:\d+"):
        simulate(FIVE, policy=Wrong, out=tmp_path)


def test_letters_and_evidence_do_not_mix():
    class Both(Gossip):
        causes = ("news",)

    with pytest.raises(InputError, match="Remove its `causes`"):
        simulate(FIVE, policy=Both)
