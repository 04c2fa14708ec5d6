"""The counter's checks can fail, and say so."""

import pytest

from tac_agents.wire.messages.telemetry import Closing, MeterReport, Progress
from tac_agents.wire.transport.meter import Meter
from tac_world.counter.tally import MeterTotals


def tally(received=1, heard=1, unicast=1, answers=1, final=True, life=1):
    """Agent 0 has broadcast 20 bytes once to agent 1, and answered one turn."""
    world, speaker, listener = Meter(False), Meter(False), Meter(False)
    meter_totals = MeterTotals(encrypted=False, relayed=False, coordinated=False)
    speaker.broadcasts.add(20)
    for frame_counter, times in (
        (speaker.flows["to_peers"]["belief"], 1),
        (listener.flows["from_peers"]["belief"], received),
        (meter_totals.heard, heard),
        (speaker.flows["to_world"]["clock"], 1),
        (world.flows["to_world"]["clock"], answers),
    ):
        for _ in range(times):
            frame_counter.add(20)
    meter_totals.take_meter(0, MeterReport(0, speaker.reading(), final=True), 50)
    meter_totals.take_meter(1, MeterReport(1, listener.reading(), final=final), 50)
    closing = Closing("complete", ((0, 0), (1, 1)), (0, 1), 1)
    meter_totals.take_progress(
        Progress(1, 0, 0, (), (), {}, (1, unicast), (), world.reading(), life, closing)
    )
    assert meter_totals.awaited() == ([] if final else [1])
    return meter_totals.tally()


def test_meters_that_agree_give_a_complete_tally():
    found = tally()
    assert (found.complete, found.mismatches) == (True, ())
    belief, telemetry = found.classes["belief"], found.classes["telemetry"]
    assert (belief.sends, belief.messages, belief.payload_bytes, belief.wire_bytes) == (
        1,
        1,
        20,
        22,
    )
    assert (telemetry.messages, telemetry.wire_bytes) == (2, 104)


@pytest.mark.parametrize(
    ("change", "words", "complete"),
    [
        ({"heard": 0}, "the counter heard 0 broadcasts", True),
        ({"received": 0}, "0 belief messages arrived, and the unicast model gives 1", True),
        ({"unicast": 2}, "the unicast model gives 2", True),
        ({"answers": 2}, "the world metered 2 clock messages", True),
        ({"final": False}, "agent 1 sent no final meter", False),
        ({"life": 2}, "the world was resumed", False),
    ],
)
def test_each_disagreement_is_reported(change, words, complete):
    found = tally(**change)
    [mismatch] = found.mismatches
    assert words in mismatch
    assert found.complete == complete
