"""The barrier, driven one message at a time."""

import pytest

from scripted_team import scenario_of
from tac_agents import IDLE
from tac_agents.common.limits import DEADLINE_SECONDS
from tac_agents.wire.frames import MalformedError
from tac_agents.wire.messages.base import Repairs, SyncReport, Team
from tac_agents.wire.messages.rounds import Act, Hold, Notice, Turn
from tac_world.problem.spec import make_spec
from tac_world.results.accounting.ledger import Ledger
from tac_world.rounds.action_poll import MAX_NOTICES
from tac_world.rounds.barrier import Barrier


@pytest.fixture
def barrier():
    barrier = Barrier(Ledger(make_spec(scenario_of(2, (1, 1, 1), (2, 1, 5), (3, 1, 9)))))
    barrier.start([0, 1], now=0)
    barrier.outbox.clear()
    return barrier


def test_the_shortest_commitment_is_played_and_each_agent_sees_only_its_own_part(barrier):
    barrier.receive(0, Act(1, 0, (1, 2, 0, 50)), 0)
    assert not barrier.ready
    barrier.receive(1, Act(1, 0, (1, 2, 2, 1)), 0)
    barrier.play(0)
    assert barrier.outbox == [
        (0, Turn(4, (1, 2, 2, 0b11, 0, 1, 1, 1))),
        (1, Turn(4, (1, 2, 2, 0b11, 2, 1, 1, 0))),
    ]


def test_a_call_voids_the_actions_and_everyone_is_asked_again(barrier):
    barrier.receive(0, Act(1, 0, (0, 9)), 0)
    barrier.receive(1, Hold(1, 0, calling=True), 0)
    assert barrier.outbox == [(0, Notice(1, 1, (1,))), (1, Notice(1, 1, (1,)))]
    barrier.receive(0, Act(1, 0, (0, 9)), 0)  # A repeat of the old answer.
    barrier.receive(1, Act(1, 1, (1, 1)), 0)
    assert not barrier.ready
    barrier.receive(0, Act(1, 1, (1, 1)), 0)
    barrier.play(0)
    assert barrier.ledger.score.allocation.assignment == (1, 1)


def test_the_deadline_runs_from_the_latest_answer(barrier):
    barrier.receive(0, Act(1, 0, (0, 9)), 3)
    assert barrier.tick(2.9 + DEADLINE_SECONDS) == []
    assert barrier.tick(3 + DEADLINE_SECONDS) == [1]
    barrier.play(9)
    assert barrier.ledger.score.allocation.assignment == (0, IDLE)
    assert barrier.outbox == [(0, Turn(2, (0, 1, 1, 1), Team(2, (0,))))]


def test_an_agent_that_holds_for_ever_is_dropped(barrier):
    for step in range(MAX_NOTICES + 1):
        barrier.receive(0, Act(1, step, (0, 1)), step)
        barrier.receive(1, Hold(1, step, calling=False), step)
    assert barrier.tick(MAX_NOTICES + DEADLINE_SECONDS) == [1]
    assert barrier.ready


@pytest.mark.parametrize(
    "message",
    [
        Turn(1),
        Act(1, 0, ()),
        Act(1, 0, (3, 1)),
        Act(1, 0, (0, 0)),
        Act(1, 0, (0, 1, 1)),
        Act(1, 0, (0, 1), SyncReport(6, 0, 0)),
        Act(1, 0, (0, 1), SyncReport(0, 2**62, 0)),
        Act(1, 0, (0, 1), SyncReport(0, 0, 0, Repairs(answers=2**62))),
        Act(1, 0, (0, 1), SyncReport(0, 0, 0, unheard=(1,) * 1_000)),
    ],
    ids=lambda message: repr(message)[:70],
)
def test_an_answer_that_the_journal_could_not_hold_is_refused_and_still_owed(barrier, message):
    with pytest.raises(MalformedError):
        barrier.receive(0, message, 0)
    assert barrier.tick(DEADLINE_SECONDS) == [0, 1]
