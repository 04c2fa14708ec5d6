"""The children of `tac run` are copies of it, unless a user's code is in play."""

import os
import sys

import pytest

from teams import customized, wait_for_round

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="nothing is forked elsewhere")

NOTE_STARTS = """
with open("starts", "a") as file:
    file.write("interpreter\\n")
"""
MINE = "from tac_agents.policies.dtac.policy import Dtac\nclass Mine(Dtac): pass\n"


@pytest.mark.parametrize(
    ("policy", "more", "interpreters"),
    [("dtac", {}, 1), ("dtac", {"FORCE_COLOR": "1", "TERM": "xterm"}, 1), ("mine:Mine", {}, 5)],
    ids=["piped", "terminal", "own-policy"],
)
def test_only_a_users_code_takes_new_interpreters(tac, policy, more, interpreters):
    (tac.folder / "sitecustomize.py").write_text(NOTE_STARTS)
    (tac.folder / "mine.py").write_text(MINE)
    environment = customized(tac.folder) | more
    summary = tac.summary(
        "run", "--agents=2", "--rounds=50", "--policy", policy, environment=environment
    )
    assert (summary["status"], summary["traffic_status"]) == ("complete", "measured")
    assert len((tac.folder / "starts").read_text().split()) == interpreters


def test_a_copy_has_its_own_session_and_none_of_the_launchers_variables_or_files(tac):
    options = ("--agents=2", "--rounds=1000000", "--pace=0.01", "--out=run")
    launcher = tac.start("run", *options, environment={"TAC_ID": "1", "TAC_SEED": "4"})
    wait_for_round(tac.folder / "run", 1)
    children = launcher.children()
    assert sorted(children) == ["agent 0", "agent 1", "counter", "world"]
    for name, child in children.items():
        assert os.getsid(child.pid) == child.pid
        assert len(child.net_connections("unix")) == 1, name  # Its link to the launcher.
