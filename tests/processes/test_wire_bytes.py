"""The counter's bytes, held against a packet capture."""

import os
import shutil

import pytest

from capture import capture
from tac_launch.wording import total_wire_bytes


@pytest.mark.parametrize("keyed", [False, True], ids=["plain", "curve"])
@pytest.mark.parametrize(
    "options",
    [
        ("--rounds", 10_000),
        ("--rounds", 10_000, "--topology", "relay"),
        ("--rounds", 500, "--policy", "ctac"),
        ("--rounds", 20, "--agents", 2),  # Mostly set-up.
    ],
    ids=["mesh", "relay", "ctac", "short"],
)
def test_wire_bytes_are_those_that_tcpdump_sees(tac, options, keyed):
    if os.geteuid() or not all(map(shutil.which, ("ip", "tcpdump"))):
        pytest.skip("needs root, iproute2 and tcpdump")
    if keyed:
        tac("keygen", "team.key")
    with capture(tac.folder) as seen:
        summary = tac.summary("run", *options, *["--key=team.key"] * keyed, prefix=seen.prefix)
    print(f"counted {total_wire_bytes(summary)}, captured {seen}")
    assert summary["traffic_status"] == "measured"
    assert total_wire_bytes(summary) == pytest.approx(seen.payload_bytes, rel=0.01)
    assert summary["traffic_setup"]["connections"] == seen.connections
